"""Bayesian kriging: the posterior of a model's parameters, and a field that averages over it."""
