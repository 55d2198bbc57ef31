"""Vecchia's approximation: small groups of observations, each conditioned on a few earlier neighbours.

The observations are dealt at random into levels that grow threefold, so that the first levels carry the
long distances and the last the short ones.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..numerics.spatial import bisection
from .evaluation import Blocks, Plan

_GROUP = 24  # observations that share a factorisation; chosen for speed
_KNOWN = 72  # three a member, chosen by judgement; tests hold the result to the exact likelihood
_FIRST_LEVEL = 96  # one whole block, so that the next level finds its neighbours
_NEAREST = 12  # searched for each member, enough to fill a group's list
_SPACING_NEIGHBOURS = 7  # by judgement: enough to see past a few replicates
_GROUPS_AT_ONCE = 2_000  # bounds the search's memory to tens of MB


def vecchia_plan(position: Array, values: Array) -> Plan:
    """The same groups whatever the order of the rows, and however the plane is shifted, turned or scaled."""
    position = _own_axes(position, values)
    order = _spread_order(position, values)
    done = min(len(order), _FIRST_LEVEL + (len(order) - _FIRST_LEVEL) % _GROUP)
    plan = [Blocks(order[None, :done])]
    while done < len(order):
        end = min(len(order), done + 2 * done // _GROUP * _GROUP)
        groups = np.array(bisection(position, (end - done) // _GROUP, order[done:end])[::-1])
        groups = groups[np.random.default_rng(0).permutation(len(groups))]  # in a scattered order
        order[done:end] = groups.ravel()
        known = order[_neighbours(position.T[order[:end]], done)]
        plan.append(Blocks(np.hstack([known, groups]), _KNOWN))
        done = end
    return plan


def thinned(plan: Plan, most: int, known: int = _KNOWN) -> Plan:
    """At most so many groups a level, and neighbours a group: a partial likelihood that sees every scale."""
    return [
        Blocks(np.delete(blocks.index[:most], slice(known, blocks.known), axis=1), min(known, blocks.known))
        for blocks in plan
    ]


def _own_axes(position: Array, values: Array) -> Array:
    """Axes set by the data themselves, slightly skewed so that points on a lattice have no ties."""
    centred = position - position.mean(axis=1, keepdims=True)
    ranks = np.unique(values, return_inverse=True)[1]
    east, north = centred[:2] @ np.sqrt(ranks)
    angle = np.arctan2(north, east) + 0.4
    turn = np.eye(len(position))
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    skew = np.eye(len(position)) + 0.01 * np.sin(np.arange(turn.size).reshape(turn.shape) ** 2)
    return skew @ turn @ centred


def _spread_order(position: Array, values: Array) -> Array:
    """A random order in which lonely points come early, so that clusters do not crowd the first levels."""
    from scipy.spatial import KDTree

    order = np.lexsort((position[0], values))
    tree = KDTree(position.T, balanced_tree=False)
    spacing = np.empty(len(order))
    spacing[tree.indices] = tree.query(position.T[tree.indices], [min(_SPACING_NEIGHBOURS, len(order))])[0][
        :, 0
    ]
    luck = np.random.default_rng(0).random(len(order))
    return order[np.lexsort((luck, -(spacing[order] ** 2) / luck))]


def _neighbours(points: Array, done: int) -> Array:
    """For each group among the points after `done`, the earlier points nearest to its members."""
    from scipy.spatial import KDTree

    coarser, level = KDTree(points[:done], balanced_tree=False), KDTree(points[done:], balanced_tree=False)
    chosen = []
    for start in range(done, len(points), _GROUPS_AT_ONCE * _GROUP):
        members = points[start : start + _GROUPS_AT_ONCE * _GROUP]
        found = np.stack(
            [coarser.query(members, _NEAREST)[1], level.query(members, _NEAREST + 1)[1][:, 1:] + done], -1
        )
        # Every member's nearest comes before any member's second nearest. The first level fills what is left.
        wishes = found.reshape(-1, _GROUP, 2 * _NEAREST).mT.reshape(len(members) // _GROUP, -1)
        wishes = np.hstack([wishes, np.tile(np.arange(_KNOWN), (len(wishes), 1))])
        by_point = np.argsort(wishes, axis=1, kind="stable")
        unwanted = np.empty(wishes.shape, bool)
        repeated = np.diff(np.take_along_axis(wishes, by_point, 1), axis=1, prepend=-1) == 0
        np.put_along_axis(unwanted, by_point, repeated, 1)
        unwanted |= wishes >= start + _GROUP * np.arange(len(wishes))[:, None]
        chosen.append(np.take_along_axis(wishes, np.argsort(unwanted, axis=1, kind="stable")[:, :_KNOWN], 1))
    return np.concatenate(chosen)
