"""Districts: squares of many windows, which share the first and dearest step of narrowing a far field."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..kriging.farfield import Expansion
from .alternate_cells import MARGIN
from .cells import CellTile
from .tiles import Tile

_SIDE = 2048  # cells, or four windows; by judgement
_MOST_KEPT = 10_000_000  # values of their inverses, or 80 MB
LEAST_IN_DISTRICTS = 4 * _SIDE**2
"""Cells of a grid. In a smaller one, each district has most of the observations near."""


@dataclass(frozen=True, eq=False)
class Districts:
    """For the tiles of one chart."""

    whole: Expansion
    _kept: dict[bytes, Expansion] = field(default_factory=dict)

    def round(self, tile: Tile) -> Expansion:
        """It depends on the tile alone, whichever came before."""
        if not isinstance(tile, CellTile) or len(tile.low) > 2:
            return self.whole
        first, last = tile.box
        low, high = np.floor(first / _SIDE) * _SIDE - MARGIN, np.ceil(last / _SIDE) * _SIDE + MARGIN
        if (found := self._kept.get(key := np.append(low, high).tobytes())) is None:
            found = replace(tile, low=low, high=high).narrow(self.whole)
            if sum(len(each.near) ** 2 for each in list(self._kept.values())) > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = found
        return found
