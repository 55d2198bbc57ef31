"""Dividing cells into groups and observations into rings, against plain searches."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrig.engine.partition import Rings, patch_boxes
from geokrig.targets.cells import CellTile

seeded = settings(max_examples=40, deadline=None, derandomize=True)


@seeded
@given(st.lists(st.integers(1, 20), min_size=2, max_size=3), st.integers(1, 300), st.booleans())
def test_groups_hold_each_cell_once_and_are_rectangles_if_they_can_be(shape, most, holed):
    cells = np.indices(shape).reshape(len(shape), -1)[::-1] + 5.0
    cells = np.delete(cells, slice(1, None, 7), axis=1) if holed else cells
    groups = CellTile(None, cells, cells + 1).groups(most)
    assert sorted(np.concatenate(groups)) == list(range(cells.shape[1]))
    for group in groups:
        assert 0 < len(group) <= most
        assert (np.diff(group) > 0).all()
        if not holed and np.prod(shape[:-2]) <= most:
            assert np.prod(np.ptp(cells[:, group], axis=1) + 1) == len(group)


@seeded
@given(st.integers(0, 99), st.sampled_from([2, 3]), st.sampled_from([1, 2.5]), st.sampled_from([None, 0, 3]))
def test_a_ring_has_every_observation_that_reaches_its_box(seed, dimensions, widening, before):
    random = np.random.default_rng(seed)
    places, reach = random.normal(size=(dimensions, 1500)) ** 3, random.lognormal(-2, 1.5, 1500)
    members, (low, high) = patch_boxes(places)[3], np.sort(random.normal(size=(2, dimensions)), axis=0)
    gaps = np.linalg.norm(places.T - places.T.clip(low, high), axis=1)
    expected = [at for own in members[:before] for at in own if gaps[at] <= widening * reach[at]]
    assert sorted(Rings.of(places, reach, members).reaching(low, high, widening, before)) == sorted(expected)
