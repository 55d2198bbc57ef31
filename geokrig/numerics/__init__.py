"""Numerical tools that know nothing of kriging."""
