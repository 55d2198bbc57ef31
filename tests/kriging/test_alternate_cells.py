"""Maps of which only every second cell is kriged, against every cell kriged directly."""

import numpy as np
import pytest
import shapely
from examples import synthetic
from scipy.spatial.distance import cdist

import geokrig as gk
from geokrig.kriging.farfield import Expansion
from geokrig.targets import alternate_cells
from geokrig.targets.cells import CellTile
from geokrig.transforms.base import Row

pytestmark = pytest.mark.filterwarnings("ignore:The kriged surface swings")
POINTS, EXTENT = synthetic(60, side=12, noise=0.05), (0, 0, 12.1, 10.8)
GRID = gk.Grid(EXTENT, 0.05)
RING = shapely.box(*EXTENT).difference(shapely.Point(6, 5).buffer(2))


def both_ways(model, grid, monkeypatch, points=POINTS):
    """The moments as found and as expected, and the share of cells that were kriged."""
    field = model.condition(points)._field
    tile = field.tiling(grid, "block").tile(tuple(slice(0, size) for size in grid.shape))[1]
    expected = tile.one_by_one(Expansion.direct(field.system), "unbiased")
    counts, on_lattice = [], CellTile.on_lattice
    monkeypatch.setattr(
        CellTile, "on_lattice", lambda some, *rest: counts.append(len(some)) or on_lattice(some, *rest)
    )
    found = field.solvers[0].for_grid(10**6).moments(tile, "unbiased")
    return found[:4], expected[:4], sum(counts) / len(tile)


@pytest.mark.parametrize(
    ("model", "mask"),
    [
        (gk.Model(gk.Matern52(0.5, 1)), None),
        (gk.Model(gk.Matern32(0.5, 3, minor_length=1, azimuth=40), trend="linear"), RING),
        (gk.Model(gk.Exponential(0.5, 3), transform="none"), None),
        (gk.Model(gk.Gaussian(0.3, 2), 1e-4, transform="power", power=0.5), None),
    ],
    ids=["smooth", "masked", "cusps", "square root"],
)
def test_most_cells_are_spared_and_all_are_right(model, mask, monkeypatch):
    found, expected, kriged = both_ways(model, GRID.masked(mask) if mask else GRID, monkeypatch)
    assert 0.25 < kriged < 0.8
    assert np.abs((found - expected)[::2] / np.maximum(np.abs(expected[0]), 0.5)).max() < 4e-4
    np.testing.assert_allclose(found[1::2], expected[1::2], rtol=4e-3)


@pytest.mark.parametrize(
    "covariance",
    [gk.Spherical(0.5, 3), gk.Matern52(0.5, 1) + gk.Exponential(0.01, 0.05)],
    ids=["rims", "a peak narrower than a cell"],
)
def test_detail_that_could_hide_between_the_samples_gets_every_cell_kriged(covariance, monkeypatch):
    assert both_ways(gk.Model(covariance), GRID, monkeypatch)[2] == 1


def test_a_cell_keeps_some_variance_so_fewer_observations_stay_near(monkeypatch):
    model, near, krige = gk.Model(gk.Matern52(0.5, 0.5)), {}, Expansion.krige
    for floor in (0.0, alternate_cells._RARE):
        with monkeypatch.context() as patch:
            patch.setattr(alternate_cells, "_RARE", floor)
            counts = near[floor] = []

            def counted(local, sites, *rest, counts=counts):
                counts.append(len(local.near) * sites.offset.size * (local.basis is not None))
                return krige(local, sites, *rest)

            patch.setattr(Expansion, "krige", counted)
            found, expected, _ = both_ways(model, GRID, patch, synthetic(500, side=20, noise=0.05))
        np.testing.assert_allclose(found[1::2], expected[1::2], rtol=4e-3)
    without, with_floor = map(sum, near.values())
    assert 0 < with_floor < without


@pytest.mark.parametrize("transform", ["log", "none"])
def test_a_cell_centred_on_an_exact_observation_keeps_its_tiny_variance(transform):
    random, covariance = np.random.default_rng(7), gk.Matern52(1, 2.3)
    squares = np.indices((24, 24)).reshape(2, -1).T  # no close pairs, whose round-off would hide the fault
    cells = ((squares + random.uniform(0.15, 0.85, squares.shape)) * 500 / 24).astype(int)
    places = (cells + 0.5) / 10
    root = np.linalg.cholesky(covariance.correlation(cdist(places, places) / 2.3))
    points = gk.Observations(*places.T, np.exp(root @ random.normal(size=len(root))))
    field, grid = gk.Model(covariance, transform=transform).condition(points), gk.Grid((0, 0, 50, 50), 0.1)
    flat = np.sort((499 - cells[:, 1]) * 500 + cells[:, 0])
    tile = field._field.tiling(grid, "block").tile((slice(0, 500),) * 2)[1].take(flat)
    expected = tile.one_by_one(Expansion.direct(field._field.system), "unbiased")[Row.CONDITIONAL_VARIANCE]
    found = field.predict(grid)["conditional_variance"].values.ravel()[flat]
    np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize("transform", ["log", "none"])
def test_single_precision_serves_the_samples_in_gaps_but_no_cell_with_little_variance(transform, monkeypatch):
    model, kinds, krige = gk.Model(gk.Matern52(0.5, 0.5), transform=transform), set(), Expansion.krige
    points = synthetic(40, side=12, noise=0.05)
    with monkeypatch.context() as patch:
        patch.setattr(Expansion, "krige", lambda *job: kinds.add(job[0].accuracy.precision) or krige(*job))
        found = both_ways(model, GRID, patch, points)[0]
    monkeypatch.setattr(Expansion, "in_single", lambda _: None)
    in_double = both_ways(model, GRID, monkeypatch, points)[0]
    assert kinds == {np.float32, np.float64}
    np.testing.assert_allclose(found[1::2], in_double[1::2], rtol=3e-4)
    surest = np.argsort(in_double[1])[:100]
    np.testing.assert_allclose(found[:, surest], in_double[:, surest], rtol=1e-7)
