"""Conditional simulation: realizations of a field, their summaries, and the covariance between targets."""
