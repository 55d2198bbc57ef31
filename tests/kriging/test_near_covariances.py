"""The quick ways to a leaf's covariances and polynomials, against the plain ones."""

import numpy as np
import pytest
from brute_force import stationary
from examples import FAMILIES, synthetic

import geokrig as gk
from geokrig.kriging.near import SmallCell, covariances
from geokrig.numerics.chebyshev import Basis, on_places
from geokrig.targets.gauss_nodes import on_divided_cells

POINTS = synthetic(200, side=20)


def system_of(family, length):
    return gk.Model(FAMILIES[family](1, length), 0.1).condition(POINTS)._field.system


@pytest.mark.parametrize(("precision", "margin"), [(np.float32, 5e-6), (np.float64, 2e-13)])
@pytest.mark.parametrize("length", [2, 30, 3000])
@pytest.mark.parametrize("family", FAMILIES)
def test_places_on_and_beside_observations_lose_no_digits(family, length, precision, margin):
    system = system_of(family, length)
    observed = system.data.sites.position
    places = np.hstack([observed + step for step in (0, 1e-7, 1e-4, 1e-2, 1)])
    found = covariances(system.process, system.data.sites, places, precision)
    np.testing.assert_allclose(
        found, stationary(family, 1, length)(observed.T, places.T), atol=margin, rtol=0
    )


@pytest.mark.parametrize("side", [1e-4, 1e-2, 0.1])
def test_small_cells_that_lie_far_apart_lose_none(side):
    system = system_of("exponential", 10)
    process, sites = system.process, system.data.sites
    cell = SmallCell.of(process, side * np.eye(2), 4)
    places = np.hstack([sites.position + cells * side for cells in (0.3, 1.4, 1.7, 5)])
    single, double = (covariances(process, sites, places, each, cell) for each in (np.float32, np.float64))
    np.testing.assert_allclose(single, double, atol=5e-6, rtol=0)


@pytest.mark.parametrize("kept", [1, 0.6, 0.1])
@pytest.mark.parametrize("divisions", [(2, 2), (3, 2), (2, 5), (2, 3, 4)])
def test_polynomials_in_divided_cells_are_those_at_the_listed_nodes(divisions, kept):
    random, count = np.random.default_rng(0), len(divisions)
    cells = np.indices((7, 9, 8)[:count]).reshape(count, -1)[::-1] + 3.0
    cells = cells[:, random.random(cells.shape[1]) < kept]
    basis = Basis(np.full(count, 3.0), np.full(count, 12.0), 6)
    coefficients = random.normal(size=(4, basis.size))
    nodes = [cell + (np.array(part) + 0.5) / divisions for cell in cells.T for part in np.ndindex(divisions)]
    found = on_divided_cells(np.array(divisions), cells, basis, coefficients)
    np.testing.assert_allclose(found, on_places(np.transpose(nodes), basis, coefficients), atol=1e-12)


@pytest.mark.parametrize("length", [0.01, 3, 3000])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_matrix_in_single_precision_keeps_its_diagonal(family, length):
    system = system_of(family, length)
    observed = system.data.sites.position.T
    found = system.process.among(system.data.sites, 0.1, np.float32)
    expected = stationary(family, 1, length)(observed, observed) + 0.1 * np.eye(len(observed))
    compared = np.triu if length > 1 else np.diagonal  # single precision holds no places so far apart
    np.testing.assert_allclose(compared(found), compared(expected), atol=1e-6, rtol=0)
