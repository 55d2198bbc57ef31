"""How far an anisotropy, which is fixed in space, departs from the stated one on the curved Earth."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..messages import warn
from .covariance import Component
from .frame import Frame

_MOST_TURN = 5.0  # degrees. Grid north, which a plane takes without a word, is up to 3° off in a UTM zone
_MOST_STRETCH = 0.1  # about what that turn does to the length along an axis at 5:1


def warn_of_departure(part: Component, frame: Frame, x: Array, y: Array) -> None:
    """Compare the ellipse that the component makes on the ground at each place with the stated one."""
    stated = part.metric(False, False)
    longer = np.linalg.svd(stated)[2][1]
    faults = []
    for north, steps in frame.compasses(x, y).items():
        _, sizes, axes = np.linalg.svd(part.metric(True, False) @ steps[np.isfinite(steps).all(axis=(1, 2))])
        turn = (np.degrees(np.arctan2(*axes[:, 1].T) - np.arctan2(*longer)) + 90) % 180 - 90
        if np.abs(turn).max() > _MOST_TURN:
            faults.append(f"its azimuth from {north} is off by {turn.min():+.0f}° to {turn.max():+.0f}°")
    stretch = np.abs(np.linalg.svd(stated, compute_uv=False) / sizes - 1).max()
    if stretch > _MOST_STRETCH:
        faults.append(f"its lengths are off by up to {stretch:.0%}")
    if faults:
        warn(
            "On the curved Earth, the anisotropy is as stated only from true north at the middle of the "
            f"data. At the observations {', and '.join(faults)}. To hold a direction, map smaller regions, "
            "each in a projected CRS that suits it."
        )
