"""Averaging over blocks: where the nodes go, and what they cannot resolve."""
