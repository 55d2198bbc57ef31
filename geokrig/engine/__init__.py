"""A conditioned field as weighted solvers, and the one loop over tiles."""
