"""Rules for cells that are needles as the covariance measures length, like most voxels.

Nodes across a needle nearly repeat each other. So each rule is Gauss's along it, with one or two across.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..arrays import Array
from ..kriging.near import gauss_rule
from ..model.covariance import Component
from ..model.process import Process
from .cusp import grams_of
from .roughness import REACH, missed_correlation

# Of the length, by judgement. A thinner cell is near too many observations, and a thicker one needs pieces.
_THINNEST, _THICKEST = 0.005, 0.2
_LONGEST = 1.0  # in lengths. By judgement: a longer cell has more detail than one cusp can make up for
# Nodes along and across, from the cheapest. Few, because each costs its own calls.
_ORDERS = ((2, 1), (2, 2), (4, 2), (10, 2), (24, 2))
# Where the table's bins begin, in diagonals from the centre.
_ALONG = np.array([0, 0.45, 0.55, 0.7, 0.9, 1.2, REACH])
_ACROSS = np.append(0, REACH * 2 ** np.arange(-7, 0.1, 0.5))


class CellRule(NamedTuple):
    """`nodes` are steps from a unit cell's centre."""

    nodes: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Needle:
    """`axes` turn a step in cells into diagonals, along the needle and then across it.

    `diagonals` are in each component's lengths.
    `table` is the most that each rule misses of the correlation, by an observation's bins.
    """

    axes: Array
    diagonals: Array
    rules: list[CellRule]
    table: Array

    @staticmethod
    def of(process: Process, sides: Array) -> Needle | None:
        """For a cell with these sides in the frame, if every component sees the same needle."""
        grams = grams_of(process, sides[..., None])[:, 0]
        diagonals = np.sqrt(np.abs(grams).sum(axis=(1, 2)))
        if not 0 < diagonals.max() <= _LONGEST:
            return None
        shapes = grams[diagonals > 0] / diagonals[diagonals > 0, None, None] ** 2
        squared, directions = np.linalg.eigh(shapes[0])
        thin = squared[0] > _THINNEST**2 and squared[-2] < _THICKEST**2 * squared[-1]
        if not (thin and np.ptp(shapes, axis=0).max() < squared[0] / 4):
            return None
        axes = (directions * np.sqrt(squared)).T[::-1]
        return _measured(
            tuple(map(tuple, axes)), tuple(process.model.covariance.components), tuple(diagonals)
        )

    def errors(self, steps: Array) -> Array:
        """(rules, pairs), for observations at these steps from cells' centres, turned by `axes`."""
        along, *across = steps
        row = np.searchsorted(_ALONG[1:-1], np.abs(along))
        column = np.searchsorted(_ACROSS[1:-1] ** 2, sum(each * each for each in across))
        return self.table.reshape(len(self.rules), -1).take(row * (len(_ACROSS) - 1) + column, axis=1)

    @property
    def beyond_reach(self) -> float:
        """What the first rule misses for the nearest observations that are taken to be smooth."""
        return max(self.table[0, -1].max(), self.table[0, :, -1].max())

    @property
    def orders(self) -> list[int]:
        """Each rule's nodes along the needle."""
        return [max(len(rule.weights) // 2, 2) for rule in self.rules]

    def starting_with(self, across: int) -> Needle:
        """With only one of the rules that have two nodes along it."""
        kept = [across - 1, *range(2, len(self.rules))]
        return replace(self, rules=[self.rules[at] for at in kept], table=self.table[kept])


@lru_cache(maxsize=64)
def _measured(
    rows: tuple[tuple[float, ...], ...], parts: tuple[Component, ...], diagonals: tuple[float, ...]
) -> Needle:
    axes = np.array(rows)
    directions = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    rules = [_rule(directions, *orders) for orders in _ORDERS]
    shares = np.array([0.03, 0.2, 0.45, 0.6, 0.85])[:, None]  # uneven, as an error changes sign evenly
    along = (_ALONG[:-1] + shares * np.diff(_ALONG))[:, None, :, None]
    turns = np.array([0.1, 0.8, 1.5, 2.4])
    bearings = np.stack([np.cos(turns), np.sin(turns)]) if len(axes) == 3 else np.array([[-1.0, 1.0]])
    places = np.stack(np.broadcast_arrays(along, *(bearings[..., None, None] * _ACROSS[:-1])))
    places = places.reshape(len(axes), -1, *places.shape[-2:])
    turned = [(axes @ rule.nodes, rule.weights) for rule in (_rule(directions, 60, 2), *rules)]
    table = sum(
        part.sill * missed_correlation(part, size * places, [(size * at, weights) for at, weights in turned])
        for part, size in zip(parts, diagonals, strict=True)
    )
    return Needle(axes, np.array(diagonals), rules, np.max(table, axis=1) / sum(part.sill for part in parts))


def _rule(directions: Array, along: int, across: int) -> CellRule:
    """Gauss's nodes for the cell's density along the first direction, with its mean and spread across."""
    lines = [gauss_rule(1, along + 1 if abs(share) > 1e-3 else 3) for share in directions[0]]
    places = np.reshape(np.meshgrid(*(at for at, _ in lines), indexing="ij"), (len(lines), -1))
    weights = reduce(np.multiply.outer, (each for _, each in lines)).ravel()
    first, *others = directions @ places
    root = np.sqrt(weights)
    polynomials = np.linalg.qr(root[:, None] * legvander(first / np.abs(first).max(), along - 1))[0]
    at, vectors = np.linalg.eigh(polynomials.T @ (first[:, None] * polynomials))
    masses = root @ polynomials @ vectors
    lagrange = (polynomials @ vectors) * root[:, None] / masses  # each column averages at its node
    means = np.array(others) @ lagrange
    spreads = np.sqrt(np.maximum(np.square(others) @ lagrange - means**2, 0))
    spreads[1:] *= (-1) ** np.arange(along)  # the two diagonals in turn
    signs = (-1, 1) if across == 2 else (0,)
    nodes = np.hstack([np.vstack([at, means + sign * spreads]) for sign in signs])
    return CellRule(directions.T @ nodes, np.tile(masses**2, across) / across)
