"""Covariances, mean, transform; observations and their coordinate frame."""
