"""How closely a job's far field and quadrature follow exact kriging."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Accuracy:
    """`tolerance` is each observation's error, in standard deviations of the field.

    `degrees` are the polynomials' in 2-D and in 3-D. `looseness` multiplies the quadrature's tolerances.
    `precision` is the type that nodes are kriged in, where noise keeps the variances well above round-off.
    """

    tolerance: float
    degrees: tuple[int, ...]
    looseness: float
    precision: type = np.float64

    @property
    def share(self) -> float:
        """The most error in a covariance, over the variance that is left round its observation."""
        return 6e-4 * self.looseness


# The degrees are by judgement: higher ones leave fewer observations near, but cost more at every node.
EXACT = Accuracy(1e-5, (10, 7), 1)
LARGE = replace(EXACT, precision=np.float32)
"""For a job that is long enough to trade its last digits for time."""
LARGE_IN_DOUBLE = replace(EXACT, degrees=(11, 7))
"""For one with too little noise for that. A near observation then costs more, so fewer are kept."""
ROUGH = Accuracy(3e-4, (8, 5), 5, np.float32)
"""For a system that is itself an approximation."""
CLOSE = replace(ROUGH, degrees=EXACT.degrees, looseness=1)
"""For one that stands in for exact kriging. Its far field serves the variances alone."""

LITTLE_NOISE = 0.02  # of the sill; by judgement. With less, patches need more care to come near the exact map
