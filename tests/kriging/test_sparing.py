"""Interpolated cells of a fine grid, against kriging every one."""

import warnings

import numpy as np
import pytest
import shapely
from brute_force import LAYERS
from examples import synthetic

import geokrig as gk
from geokrig.engine import solver
from geokrig.targets import cells, districts

POINTS = synthetic(25)
GRID = gk.Grid((0, 0, 100, 90), 0.2)
MODELS = {
    "trend": gk.Model(gk.Exponential(0.5, 10), 0.05, trend="linear"),
    "kinks at the range": gk.Model(gk.Spherical(0.5, 20)),
    "peaks a cell wide": gk.Model(gk.Exponential(0.3, 20) + gk.Gaussian(0.3, 0.1)),
    "anisotropic": gk.Model(gk.Matern32(0.5, 20, minor_length=10, azimuth=30), 0.01),
    "no transform": gk.Model(gk.Exponential(2, 10), 0.1, transform="none"),
    "bounded": gk.Model(gk.Exponential(0.1, 10), 0.01, transform="power", power=0.5, bounds=(0, 50)),
}


def compare(field, grid, monkeypatch):
    monkeypatch.setenv("GEOKRIG_THREADS", "1")
    monkeypatch.setattr(cells.SmallCells, "of", lambda *_: None)  # so that both maps have one quadrature
    counts, kriged = [], cells.CellTile.one_by_one
    monkeypatch.setattr(cells.CellTile, "one_by_one", lambda *job: counts.append(len(job[0])) or kriged(*job))
    found, count = field.predict(grid, layers=LAYERS), sum(counts)
    monkeypatch.setattr(cells, "spared", lambda *_: None)
    expected = field.predict(grid, layers=LAYERS)
    assert count < 0.8 * expected.estimate.count()
    sd = np.sqrt(expected.conditional_variance)
    for name in LAYERS:
        np.testing.assert_array_equal(found[name].isnull(), expected[name].isnull())
        scale = expected[name] if "variance" in name else sd
        assert (abs(found[name] - expected[name]) / scale).max() < 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_interpolated_cells_are_the_kriged_ones(name, monkeypatch):
    compare(MODELS[name].condition(POINTS), GRID, monkeypatch)


def test_masked_and_in_degrees_across_the_date_line(monkeypatch):
    points = gk.Observations((POINTS.x / 10 + 355) % 360 - 180, POINTS.y / 10 + 50, POINTS.values, crs=4326)
    grid = gk.Grid((175, 50, 185, 60), 0.02, crs=4326).masked([shapely.Point(180, 55).buffer(5)])
    compare(gk.Model(gk.Exponential(0.5, 100_000), 0.05).condition(points), grid, monkeypatch)


@pytest.mark.parametrize(("level", "unit"), [(1e5, 1), (0, 1e-25), (0, 1e17)])
def test_values_that_single_precision_cannot_hold_keep_their_digits(level, unit, monkeypatch):
    points = gk.Observations(POINTS.x, POINTS.y, level + unit * POINTS.values)
    model = gk.Model(gk.Exponential(2, 10), 0.1, transform="none" if level else "log")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*to store")
        compare(model.condition(points), GRID, monkeypatch)


def test_a_lazy_fine_map_is_in_double_precision_like_the_others():
    field = MODELS["trend"].condition(POINTS)
    lazy = field.predict(gk.Grid((0, 0, 100, 90), 0.1), chunks=512).estimate
    assert lazy.data.blocks[0, 0].compute().dtype == lazy.dtype == np.float64


@pytest.mark.parametrize("name", MODELS)
def test_districts_change_no_cell_and_may_be_forgotten(name, monkeypatch):
    monkeypatch.setenv("GEOKRIG_THREADS", "1")
    field, sizes = MODELS[name].condition(synthetic(300)), []
    expected = field.predict(GRID, layers=LAYERS)
    monkeypatch.setattr(solver, "LEAST_IN_DISTRICTS", 0)
    monkeypatch.setattr(districts, "_SIDE", 128)
    round_ = districts.Districts.round
    monkeypatch.setattr(
        districts.Districts, "round", lambda *job: sizes.append(len((found := round_(*job)).near)) or found
    )
    found = field.predict(GRID, layers=LAYERS)
    assert min(sizes) < 300
    for layer in LAYERS:
        np.testing.assert_allclose(found[layer], expected[layer], rtol=1e-3)
    monkeypatch.setattr(districts, "_MOST_KEPT", 0)
    assert field.predict(GRID, layers=LAYERS).equals(found)
