"""Evidence that a map can be trusted: held-back predictions, their scores, and the empirical variogram."""
