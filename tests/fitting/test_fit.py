"""The fit against the reference optima, and against a plain likelihood maximised by SciPy."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import geokrig as gk
from geokrig import fit
from geokrig.api.model import as_public
from geokrig.fitting import selection
from geokrig.fitting.estimation import with_likelihood
from geokrig.fitting.fit import refit as refit_spec
from geokrig.likelihood.vecchia import vecchia_plan
from geokrig.model.covariance import FITTED_FAMILIES
from geokrig.model.model import transformed_values
from geokrig.model.observations import subset
from geokrig.model.process import Process

NAMED = {"covariance": "exponential", "anisotropy": "none"}


@pytest.fixture(scope="module")
def meuse():
    table = np.genfromtxt(Path(__file__).parents[2] / "data" / "meuse.csv", delimiter=",", names=True)
    return gk.Observations(table["x"], table["y"], table["zinc"])


def refit(model, observations):
    return as_public(refit_spec(model, observations))


def dense(model, observations):
    """The covariance matrix, the trend's columns, and the values less their known mean."""
    process = Process.around(model, observations)
    sites = process.observed_sites(observations)
    matrix = process.covariance(sites, sites) + np.diag(model.nugget + process.error_variances(observations))
    return matrix, sites.trend.T, transformed_values(model, observations) - sites.offset


def least_squares(model, observations):
    matrix, trend, values = dense(model, observations)
    solved = np.linalg.solve(matrix, trend)
    covariance = np.linalg.inv(trend.T @ solved)
    return covariance @ solved.T @ values, covariance


def likelihood(model, observations, method):
    """REML is the density of the contrasts that the trend cannot touch."""
    matrix, trend, values = dense(model, observations)
    if method == "ml":
        values = values - trend @ least_squares(model, observations)[0]
    else:
        contrasts = np.linalg.qr(trend, mode="complete")[0][:, trend.shape[1] :]
        values, matrix = contrasts.T @ values, contrasts.T @ matrix @ contrasts
    factor = np.linalg.cholesky(matrix)
    white = np.linalg.solve(factor, values)
    return -white @ white / 2 - np.log(factor.diagonal()).sum() - len(values) / 2 * np.log(2 * np.pi)


def parameters(model, names=None):
    names = names or model.fit["fitted"]
    return {name: getattr(model if hasattr(model, name) else model.covariance, name) for name in names}


def changed(model, values):
    own = {name: value for name, value in values.items() if hasattr(model, name)}
    shape = {name: value for name, value in values.items() if name not in own}
    return replace(model, covariance=replace(model.covariance, **shape), **own)


def synthetic(covariance, nugget=0.05, count=100, seed=0, axes=2, points=None):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (axes, count)) if points is None else points
    places = gk.Observations(*points[:2], np.ones(points.shape[1]), z=points[2] if axes == 3 else None)
    factor = np.linalg.cholesky(dense(gk.Model(covariance, nugget), places)[0])
    return replace(places, values=np.exp(1 + factor @ random.normal(size=len(places))))


def raster(path, values):
    transform = rasterio.Affine(10, 0, 0, 0, -10, 100)
    with rasterio.open(path, "w", "GTiff", 10, 10, 1, dtype="float64", transform=transform) as dataset:
        dataset.write(values, 1)
    return path


def assert_at_peak(model, observations):
    method, start = model.fit["method"], parameters(model)
    assert model.fit["log_likelihood"] == pytest.approx(likelihood(model, observations, method), abs=1e-7)

    def loss(logs):
        moved = {name: value * np.exp(log) for (name, value), log in zip(start.items(), logs, strict=True)}
        return -likelihood(changed(model, moved), observations, method)

    best = minimize(loss, np.full(len(start), 0.05), method="L-BFGS-B", bounds=[(-1, 1)] * len(start))
    assert -best.fun < model.fit["log_likelihood"] + 1e-5
    assert json.loads(json.dumps(model.fit, allow_nan=False)) == model.fit


@pytest.mark.parametrize(
    ("method", "expected"), [("ml", [1.414, 440.1, 0.0950]), ("reml", [2.312, 563.4, 0.0977])]
)
def test_reference_optima(meuse, method, expected):
    model = fit(meuse, covariance="matern32", anisotropy="none", method=method)
    assert list(parameters(model).values()) == pytest.approx(expected, rel=5e-4)
    objectives = [step["objective"] for step in model.fit["trace"]]
    assert objectives == sorted(objectives) and objectives[0] < objectives[-1]
    assert objectives[-1] == pytest.approx(model.fit["log_likelihood"])


def test_ml_is_the_density_of_the_logarithms(meuse):
    model = fit(meuse, covariance="matern32", anisotropy="none", method="ml")
    matrix, _, values = dense(model, meuse)
    density = multivariate_normal(cov=matrix).logpdf(values - model.fit["trend"][0]["coefficient"])
    assert model.fit["log_likelihood"] == pytest.approx(density) == pytest.approx(-97.3773, abs=5e-5)


@pytest.mark.parametrize(
    "options",
    [
        *({"covariance": family, "anisotropy": "fit"} for family in FITTED_FAMILIES),
        {"sill": 0.4},
        {"length": 12.0, "method": "ml"},
        {"nugget": 0.0},
        {"nugget": 0.1, "trend": "quadratic"},
        {"error_sd": "fit"},
        {"error_sd": 0.1, "transform": "none"},
        {"mean": 3.5},
        {"mean": 3.5, "trend": "linear", "shift": 0.2},
        {"median": 2.5},
        {"mean": 3.5, "natural_variance": 6.0},
        {"median": 2.5, "natural_variance": 6.0},
        {"anisotropy": "auto", "azimuth": 120.0},
        {"anisotropy": "auto", "minor_length": 6.0},
        {"anisotropy": "auto", "length": 20.0, "minor_length": 6.0},
        {"anisotropy": "fit", "length": 20.0},
    ],
    ids=str,
)
def test_given_is_fixed_and_the_rest_is_at_its_peak(options):
    observations = synthetic(gk.Exponential(0.5, 25, minor_length=10, azimuth=30), 0.15, seed=3)
    model = fit(observations, **NAMED | options)
    numbers = ("sill", "length", "minor_length", "azimuth", "nugget", "error_sd")
    for name in (name for name in numbers if isinstance(options.get(name), float)):
        assert parameters(model, [name]) == {name: options[name]} and name not in model.fit["fitted"]
    assert_at_peak(model, observations)
    assert refit(model, observations) == model


def test_rasters_own_errors_and_lon_lat(tmp_path):
    random = np.random.default_rng(1)
    plain = synthetic(gk.Exponential(0.5, 15), 0.15)
    observations = replace(plain, error_sd=random.uniform(0, 0.2, len(plain)))
    sd = raster(tmp_path / "sd.tif", random.uniform(0.6, 0.8, (10, 10)))
    drift = raster(tmp_path / "drift.tif", 1e4 + random.normal(size=(10, 10)))
    model = fit(observations, sd=sd, **NAMED)
    assert model.covariance.sill == 1 and refit(model, observations) == model
    assert_at_peak(model, observations)
    assert_at_peak(fit(observations, mean=sd, natural_variance=0.5, **NAMED), observations)
    assert fit(observations, drift=drift, **NAMED).fit["trend"][1]["term"] == "drift.tif"
    with pytest.raises(gk.GeokrigError, match="collinear"):
        fit(observations, drift=[drift, drift])

    degrees = gk.Observations((plain.x / 100 + 359.5) % 360 - 180, plain.y / 100, plain.values, crs=4326)
    on_earth = fit(degrees, **NAMED)
    assert on_earth.covariance.length == pytest.approx(1110 * fit(plain, **NAMED).covariance.length, rel=0.01)
    assert on_earth.fit["length_unit"] == "m" and " km in every direction" in str(on_earth)
    assert fit(degrees, length="15km", **NAMED).covariance.length == 15_000


def test_vertical_length_and_measurement_error_are_recovered():
    truth = gk.Gaussian(0.6, 40, vertical_length=0.8)
    random = np.random.default_rng(2)
    boreholes = np.vstack([random.uniform(0, 100, (2, 18)).repeat(10, axis=1), random.uniform(0, 6, 180)])
    observations = synthetic(truth, 0.04, axes=3, points=boreholes)
    model = fit(observations, covariance="gaussian", anisotropy="none", error_sd="fit")
    assert model.nugget == 0
    for name, value in {"sill": 0.6, "length": 40, "vertical_length": 0.8, "error_sd": 0.2}.items():
        error = model.fit["standard_errors"][name]
        assert abs(parameters(model)[name] - value) < 3 * error < value
    assert_at_peak(model, observations)


def test_spherical_finds_the_highest_of_its_peaks(meuse):
    model = fit(meuse, covariance="spherical", anisotropy="none", method="ml")
    for length in np.geomspace(500, 4000, 25):
        held = fit(meuse, covariance="spherical", length=length, method="ml")
        assert held.fit["log_likelihood"] < model.fit["log_likelihood"] + 1e-6


def test_standard_errors_are_those_of_the_hessian(meuse):
    model = fit(meuse, covariance="matern32", anisotropy="fit", method="ml")
    names, centre = model.fit["fitted"], np.array(list(parameters(model).values()))
    steps = np.diag(centre * 1e-3)

    def at(values):
        return likelihood(changed(model, dict(zip(names, values, strict=True))), meuse, "ml")

    hessian = [
        [at(centre + a + b) - at(centre + a - b) - at(centre - a + b) + at(centre - a - b) for a in steps]
        for b in steps
    ]
    expected = 2 * steps.diagonal() * np.sqrt(np.linalg.inv(-np.array(hessian)).diagonal())
    assert [model.fit["standard_errors"][name] for name in names] == pytest.approx(expected, rel=0.02)


def test_trend_is_reported_per_unit_of_length():
    plain = synthetic(gk.Exponential(1e-4, 10), 1e-5)
    values = np.log(plain.values) + 0.3 * plain.x - 0.1 * plain.y
    model = fit(gk.Observations(plain.x + 5e6, plain.y, values), transform="none", trend="linear")
    constant, east, north = model.fit["trend"]
    assert [east["coefficient"], north["coefficient"]] == pytest.approx([0.3, -0.1], abs=5e-4)
    x, y = model.fit["trend_origin"]
    assert constant["coefficient"] == pytest.approx(1 + 0.3 * (x - 5e6) - 0.1 * y, abs=0.02)


def test_automatic_choice_finds_direction_and_smoothness():
    rough = fit(synthetic(gk.Exponential(0.5, 10), count=400))
    assert rough.covariance.family == "exponential" and not rough.covariance.anisotropic
    assert len(rough.fit["candidates"]) == 10 and sum(one["chosen"] for one in rough.fit["candidates"]) == 1
    smooth = fit(synthetic(gk.Gaussian(0.5, 30, minor_length=8, azimuth=120), 0.01, count=300))
    assert smooth.covariance.family == "gaussian"
    expected = {"length": 30, "minor_length": 8, "azimuth": 120, "nugget": 0.01}
    assert parameters(smooth, expected) == pytest.approx(expected, rel=0.2)
    assert "along ESE-WNW" in str(smooth)


def test_sill_and_length_do_not_run_off_together(meuse):
    variance = np.log(meuse.values).var()
    assert fit(meuse).covariance.sill < 2 * variance
    with pytest.warns(gk.GeokrigWarning, match="far beyond the data"):
        assert fit(meuse, **NAMED).covariance.sill < 2 * variance


@settings(derandomize=True, deadline=None, max_examples=12, database=None)
@given(
    st.integers(0, 99),
    st.sampled_from([40, 90, 260]),
    st.booleans(),
    st.floats(0, 360),
    st.floats(-3, 3),
    st.floats(-6, 6),
)
def test_fit_ignores_order_position_and_units(seed, count, lattice, turn, log_unit, log_factor):
    side = int(count**0.5)
    points = np.mgrid[:side, :side].reshape(2, -1) * 100 / side if lattice else None
    first = synthetic(gk.Matern32(0.5, 12, minor_length=5, azimuth=seed), 0.1, count, seed, points=points)
    order, unit, factor = np.random.default_rng(seed).permutation(len(first)), 10**log_unit, 10**log_factor
    moved = ((first.x + 1j * first.y) * np.exp(1j * np.radians(turn)) + 3e5 - 4e6j) * unit
    second = subset(gk.Observations(moved.real, moved.imag, first.values * factor), order)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gk.GeokrigWarning)  # the smallest samples may show no correlation
        expected = dense(fit(first, transform="none"), first)[0][np.ix_(order, order)]
        found = dense(fit(second, transform="none"), second)[0] / factor**2
    assert np.abs(found - expected).max() < 1e-5 * expected.max()


def test_everything_given_needs_one_observation():
    one = gk.Observations([0], [0], [np.e**2])
    model = fit(one, covariance="gaussian", sill=0.75, length=5, nugget=0.25, median=1, method="ml")
    assert model == gk.Model(gk.Gaussian(0.75, 5), 0.25, median=1) and model.fit["fitted"] == []
    assert model.fit["log_likelihood"] == pytest.approx(-2 - np.log(2 * np.pi) / 2)
    assert "every parameter was given; 1 observation" in str(model)


def test_likelihood_of_a_given_model_is_added_on_request():
    observations = synthetic(gk.Exponential(0.5, 10), count=750)
    model = fit(observations, covariance="exponential", sill=0.5, length=10, nugget=0.05)
    assert "log_likelihood" not in model.fit
    assert with_likelihood(model, observations).fit["log_likelihood"] == pytest.approx(
        likelihood(model, observations, "reml")
    )


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (1, {}, "cannot be fitted to 1 observation"),
        (2, {}, "cannot be fitted to 2 observations"),
        (5, {"trend": "quadratic"}, "6 terms"),
        (30, {"sill": 1, "natural_variance": 1}, "Give one of them"),
        (30, {"anisotropy": "none", "azimuth": 3}, "describe anisotropy"),
        (30, {"vertical_length": 3}, "no z"),
        (30, {"covariance": "cubic"}, "Choose from"),
        (30, {"length": -1}, "above 0"),
        (30, {"error_sd": "column"}, "read already"),
        (30, {"sill": 0, "nugget": 0}, "not positive definite"),
    ],
)
def test_refusals(count, options, message):
    with pytest.raises(gk.GeokrigError, match=message):
        fit(synthetic(gk.Exponential(1, 10), count=count), **options)


def test_points_on_a_line_or_at_one_place():
    along = np.linspace(0, 100, 60)
    line = synthetic(gk.Exponential(0.5, 10), points=np.stack([along, 2 * along]))
    assert not fit(line).covariance.anisotropic
    with pytest.raises(gk.GeokrigError, match="collinear"):
        fit(line, trend="linear")
    with pytest.raises(gk.GeokrigError, match="one x and y"):
        fit(gk.Observations(0 * along + 0.1, 0 * along, line.values))


def test_a_stray_coordinate_does_not_set_the_scale():
    plain = synthetic(gk.Exponential(0.5, 15), 0.1)
    stray = replace(plain, x=np.append(plain.x[:-1], 1e9))
    assert parameters(fit(stray)) == pytest.approx(parameters(fit(subset(plain, np.arange(99)))), rel=0.1)


def test_three_points_fit_with_a_warning():
    with pytest.warns(gk.GeokrigWarning) as caught:
        model = fit(gk.Observations([0, 1, 9], [0, 0, 5], [1, 1.1, 3]))
    assert "fitted to 3 observations is uncertain" in str(caught[0].message)
    assert 0.05 < model.covariance.sill + model.nugget < 1


def test_pure_nugget_is_the_sample_variance():
    x, y = np.mgrid[:8, :8].reshape(2, -1)
    chessboard = gk.Observations(x, y, (x + y) % 2)
    with pytest.warns(gk.GeokrigWarning, match="pure nugget"):
        model = fit(chessboard, transform="none", anisotropy="none")
    assert model.covariance.sill == 0 and model.nugget == pytest.approx(
        np.var(chessboard.values, ddof=1), rel=1e-4
    )

    cells = model.condition(chessboard).predict(gk.Grid((0, 0, 7, 7), 1))
    assert cells.estimate.values == pytest.approx(0.5)
    assert cells.error_variance.values == pytest.approx(model.nugget / 64)


@pytest.mark.parametrize("options", [{}, {"transform": "none", "trend": "linear"}, {"mean": 3.3}], ids=str)
def test_constant_values_map_as_that_constant(options):
    constant = replace(synthetic(gk.Exponential(1, 10), count=30), values=np.full(30, 3.3))
    with pytest.warns(gk.GeokrigWarning, match="do not vary"):
        model = fit(constant, **options)
    cells = model.condition(constant).predict(gk.Grid((0, 0, 100, 100), 10))
    assert cells.estimate.values == pytest.approx(3.3, rel=1e-9)
    assert max(cells.error_variance.max(), cells.conditional_variance.max()) < 1e-20


def test_bound_and_jitter_are_reported():
    plain = synthetic(gk.Exponential(1, 10))
    with pytest.warns(gk.GeokrigWarning, match="length sits on its upper bound"):
        fit(replace(plain, values=np.exp(plain.x / 100)), sill=1, nugget=1e-4, **NAMED)
    with pytest.warns(gk.GeokrigWarning, match="jitter"):
        fit(replace(plain, values=np.exp(np.sin(plain.x / 30))), covariance="gaussian", length=80, nugget=0)


def test_no_noise_gives_a_nugget_of_exactly_zero():
    model = fit(synthetic(gk.Matern32(1, 4), 1e-9), **NAMED)
    assert model.nugget == 0 and set(model.fit["standard_errors"]) == {"sill", "length"}


def test_repeated_places():
    once = synthetic(gk.Exponential(0.5, 15), 0.1)
    twice = subset(once, np.tile(np.arange(len(once)), 2))
    assert fit(twice) == fit(once)
    replicates = replace(twice, values=twice.values * np.repeat([1.3, 1 / 1.3], len(once)))
    assert_at_peak(fit(replicates, **NAMED), replicates)
    with pytest.warns(gk.GeokrigWarning, match="merged"):
        merged = fit(replicates, nugget=0, **NAMED)
    assert parameters(merged) == pytest.approx(parameters(fit(once, nugget=0, **NAMED)))


def test_refit_scales_a_model_that_was_never_fitted():
    observations = synthetic(gk.Exponential(0.5, 15), 0.1)
    assert parameters(refit(gk.Model(gk.Exponential(9, 1)), observations)) == pytest.approx(
        parameters(fit(observations, **NAMED))
    )
    nested = gk.Matern(2, 4, 0.8, minor_length=2, azimuth=40) + gk.Spherical(1, 20) + gk.Constant(0.3)
    model = refit(gk.Model(nested), observations)
    first, second, constant = model.covariance.components
    assert [
        first.sill / second.sill,
        second.length / first.length,
        first.length / first.minor_length,
    ] == pytest.approx([2, 5, 2])
    assert (first.azimuth, first.nu, constant.sill) == (40, 0.8, 0.3)
    assert model.fit["log_likelihood"] == pytest.approx(likelihood(model, observations, "reml"))
    assert refit(model, observations).nugget == pytest.approx(model.nugget, rel=1e-4)


def test_progress_rises_to_one(meuse):
    seen = []
    fit(meuse, progress=seen.append)
    assert len(seen) > 10 and seen == sorted(seen) and seen[0] >= 0 and seen[-1] == 1


def test_words(meuse):
    model = fit(meuse, covariance="matern32", anisotropy="none", method="ml")
    # (1 + r) exp(-r) is 5% at r = 4.744, and 0.095 is 6.3% of 1.414 + 0.095.
    for words in (
        "length 440 ±",
        "related up to about 2,100",
        "6.3% of the variance",
        "log-likelihood -97.38",
    ):
        assert words in str(model)
    edited = replace(model, fit={"standard_errors": 3, "trend": [1, {}], "observations": 5, "fitted": "x"})
    assert "sill 1.41, length 440" in str(edited)
    assert refit(edited, meuse).covariance.length == pytest.approx(563.4, rel=5e-4)


@pytest.fixture(scope="module")
def clustered():
    random = np.random.default_rng(5)
    clusters = random.uniform(10, 90, (2, 10)).repeat(75, axis=1) + random.normal(0, 1.5, (2, 750))
    return synthetic(gk.Exponential(0.5, 10), points=np.hstack([random.uniform(0, 100, (2, 750)), clusters]))


@pytest.mark.parametrize("count", [1, 96, 119, 120, 121, 1000])
def test_vecchia_conditions_each_observation_once_on_earlier_ones(count):
    random = np.random.default_rng(count)
    position = random.integers(0, 12, (2, count)).astype(float)  # many at one place
    seen = set()
    for blocks in vecchia_plan(position, random.normal(size=count)):
        for row in blocks.index.tolist():
            assert len(set(row)) == len(row) and seen & set(row) == set(row[: blocks.known])
            seen |= set(row)
    assert seen == set(range(count))


def test_vecchia_fit_is_close_to_the_exact_one(clustered, monkeypatch):
    exact = fit(clustered, **NAMED)
    monkeypatch.setattr(selection, "EXACT_LIKELIHOOD", 300)
    approximate = fit(clustered)
    assert approximate.covariance.family == "exponential"
    for name, error in exact.fit["standard_errors"].items():
        assert parameters(approximate)[name] == pytest.approx(parameters(exact)[name], abs=0.5 * error)
        assert approximate.fit["standard_errors"][name] == pytest.approx(error, rel=0.15)
