"""Maps of thousands of observations without the dense factor, forced on at a size where that is quick."""

import numpy as np
import pytest
from brute_force import LAYERS
from examples import layers_of, part_of, synthetic

import geokrig as gk

GRID = gk.Grid((-10, -10, 110, 110), 1.2)


def deferred(model, points, monkeypatch):
    monkeypatch.setattr("geokrig.engine.deferred.LEAST_DEFERRED", 1000)
    field = model.condition(points)
    assert field._field.solvers[0].at_hand is None
    return field


def assert_alike(found, expected):
    found, expected = layers_of(found), layers_of(expected)
    np.testing.assert_allclose(found[..., ::2], expected[..., ::2], rtol=1e-3)
    np.testing.assert_allclose(found[..., 1::2], expected[..., 1::2], rtol=1e-2)


def in_strips():
    points, random = synthetic(2000), np.random.default_rng(0)
    return gk.Observations(points.x, random.normal(10 + np.arange(2000) % 5 * 20, 0.3), points.values)


@pytest.mark.parametrize(
    ("model", "points", "support"),
    [
        (gk.Model(gk.Exponential(0.5, 100), 0.05, trend="linear"), synthetic(2000), "block"),
        (gk.Model(gk.Exponential(1, 8, minor_length=1.6, azimuth=30), error_sd=0.15), in_strips(), "point"),
        (gk.Model(gk.Exponential(1, 1000), error_sd=1.4), synthetic(2000), "point"),
    ],
    ids=["small cells", "gaps that need wider rings", "little variance left"],
)
def test_the_map_holds_the_tolerances_of_the_dense_one(model, points, support, monkeypatch):
    expected = model.condition(points).predict(GRID, layers=LAYERS, support=support)
    field = deferred(model, points, monkeypatch)
    assert_alike(field.predict(GRID, layers=LAYERS, support=support), expected)
    assert field._field.solvers[0].at_hand is None


def rough_survey(layout, seed, sd):
    """4,000 values with no spatial pattern, so that a model with a small nugget gives them large weights."""
    random, each = np.random.default_rng(seed), np.arange(4000)
    if layout == "clusters":
        places = random.normal(random.uniform(0, 100, (2, 12))[:, each % 12], 2)
    else:
        start, end = random.uniform(0, 100, (2, 2, 10))[:, :, each % 10]
        places = start + (end - start) * random.uniform(size=4000) + random.normal(0, 0.1, (2, 4000))
    return gk.Observations(*places, random.lognormal(0, sd, 4000))


@pytest.mark.parametrize(
    ("model", "points"),
    [
        (gk.Model(gk.Exponential(0.6, 60), 0.03), rough_survey("clusters", 2, 2)),
        (gk.Model(gk.Exponential(0.6, 11), 0.17), rough_survey("tracks", 275, 0.4)),
        (gk.Model(gk.Exponential(2, 7), 0.2), rough_survey("tracks", 547, 0.3)),
    ],
    ids=["weights that cancel", "along tracks", "a large sill"],
)
@pytest.mark.filterwarnings("ignore:Self-check")
def test_the_tolerances_hold_where_the_errors_of_patches_are_magnified(model, points, monkeypatch):
    field, options = model.condition(points), {"layers": LAYERS, "support": "point"}
    found = field.predict(GRID, **options)
    assert field._field.solvers[0].at_hand is None
    monkeypatch.setattr("geokrig.engine.deferred.LEAST_DEFERRED", 10**6)
    assert_alike(found, model.condition(points).predict(GRID, **options))


@pytest.mark.parametrize(
    "model",
    [
        gk.Model(gk.Exponential(4, 30), 0.1),
        gk.Model(gk.Exponential(1, 30), 0.1, transform="power", power=0.5),
    ],
    ids=["a very large sill", "a floor"],
)
@pytest.mark.filterwarnings("ignore:In .* cells the data say so little")
def test_models_that_magnify_them_too_much_get_the_dense_map(model, monkeypatch):
    points, options = in_strips(), {"layers": LAYERS, "support": "point"}
    expected = model.condition(points).predict(GRID, **options)
    monkeypatch.setattr("geokrig.engine.deferred.LEAST_DEFERRED", 1000)
    found = model.condition(points).predict(GRID, **options)
    np.testing.assert_allclose(layers_of(found), layers_of(expected), rtol=1e-6)


@pytest.mark.parametrize("extent", [(104, 0, 124, 20), (40, 17, 47, 24)], ids=["beyond the data", "in a gap"])
@pytest.mark.filterwarnings("ignore:The grid lies outside")
def test_windows_that_hold_no_observation_are_kriged_from_the_nearest(extent, monkeypatch):
    model, points = gk.Model(gk.Exponential(1, 30), 0.03), in_strips()
    grid = gk.Grid(extent, (extent[2] - extent[0]) / 100)
    expected = model.condition(points).predict(grid, layers=LAYERS)
    assert_alike(deferred(model, points, monkeypatch).predict(grid, layers=LAYERS), expected)


@pytest.mark.parametrize(
    "terms",
    [{"trend": "quadratic"}, {"trend": "linear", "coefficient_priors": {"constant": (1, 0.5), "x": (0, 1)}}],
    ids=["quadratic", "with priors"],
)
def test_every_term_of_a_trend_adds_the_variance_that_it_does_in_the_dense_map(terms, monkeypatch):
    model, points = gk.Model(gk.Exponential(0.5, 5), 0.05, **terms), synthetic(1500)
    options = {"layers": LAYERS, "support": "point"}
    expected = model.condition(points).predict(GRID, **options)
    assert_alike(deferred(model, points, monkeypatch).predict(GRID, **options), expected)


def test_everything_else_gets_the_factor_when_it_asks(monkeypatch):
    model, points, places = gk.Model(gk.Exponential(0.5, 10), 0.05), synthetic(1600), [[5, 5], [50, 60]]
    dense = model.condition(points)
    field = deferred(model, part_of(points, slice(1599)), monkeypatch).update(part_of(points, [1599]))
    np.testing.assert_allclose(
        layers_of(field.predict(places, layers=LAYERS)), layers_of(dense.predict(places, layers=LAYERS))
    )
    np.testing.assert_allclose(field.weights(places), dense.weights(places), atol=1e-12)
    assert field.cross_validate().scores["rmse"] == pytest.approx(dense.cross_validate().scores["rmse"])


def test_a_trend_that_the_data_cannot_fix_is_still_refused_at_once(monkeypatch):
    points = synthetic(1200)
    points = gk.Observations(points.x, np.round(points.y / 100), points.values)  # two rows fix no bend
    with pytest.raises(gk.GeokrigError, match="trend"):
        deferred(gk.Model(gk.Exponential(0.5, 10), 0.05, trend="quadratic"), points, monkeypatch)
