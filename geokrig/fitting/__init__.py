"""Choosing a model from data, and checking it against them."""
