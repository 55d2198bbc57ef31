"""Running solvers over the tiles of a target: on threads, in forked workers or on a cluster."""
