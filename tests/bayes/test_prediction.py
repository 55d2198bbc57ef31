"""Bayesian layers against the reference table, a dense grid of parameters, and plain kriging."""

from dataclasses import replace

import geopandas
import numpy as np
import pytest
import shapely
from bayes.dense import Dense
from brute_force import LAYERS
from examples import FAMILIES, REFERENCE, one_cell, places_of, synthetic
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import geokrig as gk
from geokrig.model.observations import subset

pytestmark = pytest.mark.filterwarnings(
    "ignore:The grid .* extrapolated", "ignore:The observations leave room"
)
TARGETS = np.random.default_rng(0).uniform(-20, 120, (10, 2))
PRIORS = {"mean": (1, 2), "sill": (0.5, 0.1), "length": (15, 150)}
FEW = synthetic(15, seed=15)


def at(field, places=TARGETS, **options):
    targets = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*np.transpose(places)))
    return field.predict(targets, **{"layers": LAYERS, **options}).drop(columns="geometry").to_numpy()


def transformed(observations, transform):
    return np.log(observations.values) if transform == "log" else observations.values


def test_the_reference_table():
    observations = gk.read_observations(REFERENCE / "bayes_observations.csv", "value")
    table = np.loadtxt(REFERENCE / "bayes_points.csv", delimiter=",", skiprows=1)
    priors = gk.Priors(mean=(1, 0.5), sill=(1, 1), length=(5, 25))
    field = gk.Model(gk.Exponential(77, 77), transform="none", priors=priors).condition(observations)
    np.testing.assert_allclose(at(field, table[:, :2], layers=None), table[:, 2:], rtol=5e-3)
    weights = [weight for weight, _ in field._field.members]
    assert len(weights) <= 22
    assert min(weights) > 0
    assert sum(weights) == pytest.approx(1)


@pytest.fixture(
    scope="module",
    params=[
        ("none", "exponential", (0.1, 0.01)),
        ("log", "matern32", (0.1, 0.01)),
        ("log", "spherical", 0.05),
    ],
    ids=str,
)
def pair(request):
    transform, family, nugget = request.param
    known = np.isscalar(nugget)
    priors = gk.Priors(**PRIORS, nugget=None if known else nugget)
    model = gk.Model(FAMILIES[family](1, 1), nugget if known else 0, transform=transform, priors=priors)
    values = transformed(FEW, transform)
    dense = Dense(places_of(FEW), values, **PRIORS, nugget=nugget, family=family, count=70 if known else 24)
    return model.condition(FEW), dense, transform == "log"


def test_moments_at_points(pair):
    field, dense, lognormal = pair
    expected = np.array([dense.layers(place, lognormal=lognormal) for place in TARGETS])
    np.testing.assert_allclose(at(field)[:, ::2], expected[:, ::2], rtol=5e-3)
    np.testing.assert_allclose(at(field)[:, 1::2], expected[:, 1::2], rtol=2e-2 if lognormal else 5e-3)


def test_quantiles_exceedance_and_density(pair):
    field, dense, lognormal = pair
    found = at(field, layers=["median"], exceed=4, quantile=[0.05, 0.99], density=2)
    scale, weights = (np.log, dense.credible(0.999)) if lognormal else (np.asarray, dense.weights)
    for place, (median, exceedance, low, high, density) in zip(TARGETS, found, strict=True):
        normals = dense.predictive(place)
        below = [weights @ normals.cdf(scale(value)) for value in (median, 4, low, high)]
        np.testing.assert_allclose(below, [0.5, 1 - exceedance, 0.05, 0.99], atol=2e-3)
        expected = weights @ normals.pdf(scale(2)) / (2 if lognormal else 1)
        assert density == pytest.approx(expected, abs=3e-3)


def test_posterior_means_and_standard_deviations(pair):
    field, dense, _ = pair
    for name, values, within in [
        ("mean", dense.level, dense.level_variance),
        ("sill", dense.sills, 0),
        ("length", dense.lengths, 0),
    ]:
        mean = dense.weights @ values
        sd = np.sqrt(dense.weights @ (within + (values - mean) ** 2))
        assert [field.posterior[name][key] for key in ("mean", "sd")] == pytest.approx([mean, sd], rel=5e-3)


def test_an_observation_is_returned_exactly(pair):
    found = at(pair[0], places_of(FEW)[:3], quantile=0.05)
    np.testing.assert_allclose(found, FEW.values[:3, None] * [1, 0, 1, 0, 1], atol=1e-12)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_cells_and_polygons(transform):
    model = gk.Model(gk.Matern32(1, 1), 0.05, transform=transform, priors=gk.Priors(**PRIORS))
    field, (x, y), size = model.condition(FEW), (40, 55), 14
    dense = Dense(
        places_of(FEW), transformed(FEW, transform), **PRIORS, nugget=0.05, family="matern32", count=30
    )
    steps = ((np.arange(10) + 0.5) / 10 - 0.5) * size
    nodes = np.stack(np.meshgrid(x + steps, y + steps), axis=-1).reshape(-1, 2)
    expected = dense.layers(nodes, point=False, lognormal=transform == "log")
    square = geopandas.GeoDataFrame(geometry=[shapely.box(x - 7, y - 7, x + 7, y + 7)])
    for found in (one_cell(field, x, y, size), field.predict(square, layers=LAYERS)[LAYERS].to_numpy()[0]):
        np.testing.assert_allclose(found[::2], expected[::2], rtol=3e-3)
        np.testing.assert_allclose(found[1::2], expected[1::2], rtol=1.5e-2)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_tight_priors_give_simple_kriging(transform):
    plain = gk.Model(gk.Exponential(0.5, 15), 0.1, transform=transform)
    tight = {"mean": 1.0, "sill": 0.5, "length": 15, "nugget": 0.1}
    field = replace(plain, priors=gk.Priors(**{k: (v, 1e-12) for k, v in tight.items()})).condition(FEW)
    simple = replace(plain, trend="none", median=np.e if transform == "log" else 1).condition(FEW)
    np.testing.assert_allclose(at(field, quantile=0.9), at(simple, quantile=0.9), rtol=1e-5)
    assert len(field._field.members) == 1


@pytest.mark.parametrize("mean", [(0, 1e10), None])
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_a_vague_mean_gives_universal_kriging(mean, trend):
    plain = gk.Model(gk.Exponential(0.5, 15), 0.1, transform="none", trend=trend)
    found, universal = (
        at(replace(plain, priors=gk.Priors(mean=mean)).condition(FEW)),
        at(plain.condition(FEW)),
    )
    np.testing.assert_allclose(found[:, [0, 3]], universal[:, :2], rtol=1e-7)
    simple = at(replace(plain, trend="none").condition(FEW))
    np.testing.assert_allclose(found[:, 1], simple[:, 1], rtol=1e-9)


def test_with_a_slope_the_prior_is_on_the_trends_average():
    model = gk.Model(gk.Exponential(0.5, 15), 0.1, trend="quadratic", priors=gk.Priors(mean=(0.7, 1e-12)))
    system = model.condition(FEW)._field.solvers[0].system
    assert (system.trend.coefficients @ system.data.sites.trend).mean() == pytest.approx(0.7)


def test_distributions_taken_as_the_posterior():
    """One observation of 3 at a distance of 4, by quadrature over the length alone."""
    priors = gk.Priors(mean=(1, 0.5), sill=(2, 1), length=(5, 25), as_posterior=True)
    field = gk.Model(gk.Exponential(1, 1), transform="none", priors=priors).condition(
        gk.Observations(0, 0, 3)
    )
    rho, square = (
        integrate.quad(lambda s, k=k: np.exp(-k * 4 / s - s / 5) / 5, 0, np.inf)[0] for k in (1, 2)
    )
    error = 2 * (1 - square)
    variance = error + 0.5 * (1 - 2 * rho + square) + 4 * (square - rho**2)
    np.testing.assert_allclose(at(field, [[4, 0]])[0], [1 + 2 * rho, error, 1 + 2 * rho, variance], rtol=3e-3)
    for name, law in [("mean", stats.norm(1, 0.5**0.5)), ("sill", stats.gamma(4, scale=0.5))]:
        expected = [law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95])]
        np.testing.assert_allclose(list(field.posterior[name].values()), expected, rtol=3e-3)


def test_an_update_reweights_the_posterior():
    model = gk.Model(gk.Exponential(1, 1), 0.05, priors=gk.Priors(**PRIORS))
    early = model.condition(subset(FEW, np.arange(5)))
    updated, afresh = early.update(subset(FEW, np.arange(3, 15))), model.condition(FEW)
    np.testing.assert_allclose(at(updated), at(afresh), rtol=1e-8)
    assert updated.posterior["sill"] == pytest.approx(afresh.posterior["sill"])
    assert updated.posterior["length"]["mean"] != pytest.approx(early.posterior["length"]["mean"], rel=0.05)
    assert "after 15 observations" in str(updated.model)


def test_many_observations_need_few_nodes_and_match_the_dense_grid():
    """More observations than the probes use."""
    observations, sill = synthetic(320), (0.6, 0.1)
    model = gk.Model(gk.Matern52(1, 9), 0.04, transform="log", priors=gk.Priors(mean=(1, 2), sill=sill))
    field = model.condition(observations)
    dense = Dense(places_of(observations), np.log(observations.values), (1, 2), sill, 9, 0.04, "matern52", 60)
    expected = [dense.layers(place, lognormal=True) for place in TARGETS]
    np.testing.assert_allclose(at(field), expected, rtol=5e-3)
    assert len(field._field.members) <= 5


@settings(derandomize=True, max_examples=3, deadline=None, database=None, phases=[Phase.generate])
@given(st.integers(0, 99), st.floats(0.1, 6), st.sampled_from([1e-3, 40.0]), st.sampled_from([1e-4, 300.0]))
def test_default_priors_ignore_units_turns_and_row_order(seed, angle, stretch, factor):
    first = synthetic(12, seed=seed)
    turn = stretch * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    second = gk.Observations(*(places_of(first) @ turn + 500)[::-1].T, factor * first.values[::-1])
    options = {"transform": "none", "covariance": "exponential", "anisotropy": "none", "nugget": 0}
    one, other = (gk.fit(each, bayesian=True, **options).condition(each) for each in (first, second))
    scaled = at(other, TARGETS @ turn + 500) / factor ** np.array([1, 2, 1, 2])
    np.testing.assert_allclose(scaled, at(one), rtol=1e-5)
