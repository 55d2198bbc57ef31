"""What turns a tile into moments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array
from ..kriging.farfield import EXACT, Accuracy, Expansion
from ..kriging.moments import clip_round_off
from ..kriging.system import System
from ..targets.tiles import Tile

# Multiply-adds up to which the direct path is quick enough. Listed points stay exact for longer.
_DIRECT_WORK = 3e8
_DIRECT_WORK_FOR_POINTS = 2e10


class Solver(Protocol):
    def moments(self, tile: Tile, estimator: str) -> Array: ...


@dataclass(frozen=True, eq=False)
class ExactSolver:
    """Every observation counts for every block."""

    expansion: Expansion

    @classmethod
    def for_job(
        cls, system: System, count: int, listed_points: bool, accuracy: Accuracy = EXACT
    ) -> ExactSolver:
        nodes, size = count * (1 if listed_points else 16), len(system.data)
        direct = nodes < size or nodes * size**2 < (
            _DIRECT_WORK_FOR_POINTS if listed_points and accuracy == EXACT else _DIRECT_WORK
        )
        return cls(Expansion.direct(system) if direct else Expansion.fast(system, accuracy=accuracy))

    def moments(self, tile: Tile, estimator: str) -> Array:
        system = self.expansion.system
        return clip_round_off(tile.moments(self.expansion, estimator), system.process.lognormal, system.sill)
