"""A model in words that an analyst can read."""

from .model import Model


def describe(model: Model) -> str:
    return repr(model)
