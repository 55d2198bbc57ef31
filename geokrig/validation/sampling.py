"""A random share of the points that is the same on every run, whatever the order of the rows."""

import numpy as np

from ..arrays import Array


def thinned(position: Array, values: Array, most: int) -> Array:
    """At most `most` indices, in random order, so that any start of the list is a fair sample too."""
    return np.random.default_rng(0).permutation(np.lexsort([values, *position]))[:most]
