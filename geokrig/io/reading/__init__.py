"""The parts that the readers share: from bytes to cells, from cells to numbers, from columns to places."""
