"""Many maps of one table on one target: one for each column of values, and for each label of `by`."""
