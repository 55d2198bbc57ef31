"""Limits, zeros and outliers, against rejection sampling, closed forms and the truth of synthetic fields."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from shapely import box

import geokrig as gk
from geokrig import limits
from geokrig.fitting.estimation import with_likelihood
from geokrig.likelihood import propagation, stand_ins
from geokrig.messages import collecting
from geokrig.model.observations import subset

PLACES = np.array([[1, 1], [3, 2], [2, 4], [5, 5], [6, 2], [8, 6], [4, 7.0]])
Z = np.array([0.4, 0.1, 0.1, 0.6, 0.9, 1.1, 0.3])
SIDES = np.array([0, -1, -1, 0, 1, 0, -1])
TARGETS = np.array([[2.5, 3], [6.5, 2.5], [4, 6], [9, 9]])
CONDITIONAL = ["conditional_mean", "conditional_variance"]
NAMED = {"transform": "log", "covariance": "exponential", "anisotropy": "none"}


def covariance(first, second, sill=0.5, length=4.0):
    return sill * np.exp(-cdist(first, second) / length)


def small(values):
    return gk.Observations(*PLACES.T, values, below=SIDES < 0, above=SIDES > 0)


def by_rejection(targets, nugget, level_variance, level=0.0, z=Z, sides=SIDES, count=400_000):
    """Draws of Z at the targets, without the nugget, that honour every limit."""
    places, seen = np.vstack([PLACES, targets]), np.flatnonzero(sides == 0)
    prior = covariance(places, places) + level_variance + np.diag(nugget * (np.arange(len(places)) < len(z)))
    gain = np.linalg.solve(prior[np.ix_(seen, seen)], prior[seen]).T
    limited, random = np.flatnonzero(sides), np.random.default_rng(1)
    rest = np.setdiff1d(np.arange(len(places)), seen)  # the limits, then the targets
    root = np.linalg.cholesky((prior - gain @ prior[seen])[np.ix_(rest, rest)])
    centre, size = (level + gain @ (z[seen] - level))[rest], len(limited)
    normals = random.standard_normal((count, size))
    kept = (sides[limited] * (centre[:size] + normals @ root[:size, :size].T - z[limited]) >= 0).all(axis=1)
    # Few are kept, so each serves many draws of the targets.
    normals = np.hstack(
        [np.resize(normals[kept], (200_000, size)), random.normal(size=(200_000, len(targets)))]
    )
    return (centre + normals @ root.T)[:, size:]


def survey(count, seed=0, nugget=0.1, length=10.0, axes=2):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, axes))
    root = np.linalg.cholesky(covariance(places, places, 1.0, length) + nugget * np.eye(count))
    return places, 1 + root @ random.standard_normal(count)


def censor(places, z, share=0.4):
    limit = np.quantile(z, share)
    height = {"z": places[:, 2]} if places.shape[1] == 3 else {}
    return gk.Observations(*places.T[:2], np.exp(np.maximum(z, limit)), below=z < limit, **height)


def at(field, targets=TARGETS, layers=CONDITIONAL):
    return field.predict(targets, layers=layers)[layers].to_numpy().T


@pytest.mark.parametrize("nugget", [0.0, 0.1])
def test_points_agree_with_rejection_sampling(nugget):
    draws = by_rejection(TARGETS, nugget, 1e4, count=1_500_000)
    mean, variance = at(gk.Model(gk.Exponential(0.5, 4), nugget, transform="none").condition(small(Z)))
    np.testing.assert_allclose(mean, draws.mean(axis=0), atol=0.012)
    np.testing.assert_allclose(variance, draws.var(axis=0) + nugget, rtol=0.025)


def test_a_lognormal_block_agrees_with_rejection_sampling():
    nodes = np.stack(np.meshgrid(*[np.linspace(1.25, 3.75, 6)] * 2), -1).reshape(-1, 2) + np.array([0, 0.1])
    draws = np.exp(by_rejection(nodes, 0.1, 0.0) + 0.05).mean(axis=1)
    field = gk.Model(gk.Exponential(0.5, 4), 0.1, median=1.0).condition(small(np.exp(Z)))
    (mean,), (variance,) = at(field, [box(1, 1.1, 4, 4.1)])
    assert mean == pytest.approx(draws.mean(), rel=0.01)
    assert variance == pytest.approx(draws.var(), rel=0.08)


def test_zeros_under_a_floor_are_limits_on_the_field_with_its_nugget():
    sides = np.minimum(SIDES, 0)
    z = np.where(sides, 0, Z)
    draws = by_rejection(TARGETS, 0.1, 0.0, 0.5, z, sides, 1_000_000)
    draws = (draws + np.random.default_rng(2).normal(0, 0.1**0.5, draws.shape)).clip(0) ** 2
    model = gk.Model(gk.Exponential(0.5, 4), 0.1, transform="power", power=0.5, median=0.25)
    mean, _ = at(model.condition(gk.Observations(*PLACES.T, z**2)))
    np.testing.assert_allclose(mean, draws.mean(axis=0), rtol=0.02, atol=0.002)


def test_a_point_on_a_non_detect_has_the_truncated_moments():
    model = gk.Model(gk.Exponential(0.5, 4), 0.1, transform="none", mean=1.0)
    found = at(model.condition(gk.Observations([0], [0], [0.7], below=[True])), [[0.0, 0.0]])
    truncated = stats.truncnorm(-np.inf, -0.3 / 0.6**0.5, 1, 0.6**0.5)
    np.testing.assert_allclose(found.ravel(), truncated.stats(), rtol=1e-3)


def test_the_recorded_likelihood_is_that_of_the_limits():
    seen, matrix = SIDES == 0, covariance(PLACES, PLACES) + 0.1 * np.eye(7)
    gain = np.linalg.solve(matrix[seen][:, seen], matrix[seen][:, ~seen]).T
    sign, rest = -SIDES[~seen], matrix[~seen][:, ~seen] - gain @ matrix[seen][:, ~seen]
    chance = stats.multivariate_normal(sign * (gain @ Z[seen]), rest * np.outer(sign, sign), seed=0)
    exact = stats.multivariate_normal(cov=matrix[seen][:, seen]).logpdf(Z[seen]) + chance.logcdf(
        sign * Z[~seen]
    )
    model = gk.fit(small(Z), **NAMED | {"transform": "none"}, sill=0.5, length=4, nugget=0.1, mean=0)
    assert model.fit["log_likelihood"] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("share", [0.4, 0.8])
def test_the_fit_is_the_peak_of_the_censored_likelihood(share):
    points = censor(*survey(100, seed=3, nugget=0.3, length=20), share)
    model = gk.fit(points, **NAMED)

    def loss(logs):
        sill, length, nugget = np.exp(logs)
        return -with_likelihood(gk.Model(gk.Exponential(sill, length), nugget), points).fit.log_likelihood

    start = np.log([model.covariance.sill, model.covariance.length, model.nugget])
    assert loss(start) == pytest.approx(-model.fit["log_likelihood"], abs=0.01)
    assert loss(start) - optimize.minimize(loss, start, options={"maxiter": 8, "eps": 1e-3}).fun < 0.02


def test_a_fit_recovers_the_truth_where_half_the_limit_does_not():
    def estimates(points):
        model = gk.fit(points, **NAMED)
        return model.covariance.sill, model.fit["trend"][0]["coefficient"]

    censored, halved = [], []
    for seed in range(16):
        points = censor(*survey(180, seed, length=6))
        censored.append(estimates(points))
        with collecting():
            halved.append(estimates(gk.Observations(points.x, points.y, points.values / (1 + points.below))))
    errors = [np.abs(np.mean(each, axis=0) - 1) / stats.sem(each) for each in (censored, halved)]
    assert errors[0].max() < 2.5 < errors[1].max()


def test_halved_values_are_limits_only_to_a_censored_model():
    points, model = censor(*survey(40)), gk.Model(gk.Exponential(1, 10), 0.1)
    plain = gk.Observations(points.x, points.y, points.values / (1 + points.below))
    halved = replace(plain, halved=points.below)
    np.testing.assert_array_equal(at(model.condition(halved)), at(model.condition(plain)))
    np.testing.assert_array_equal(
        at(replace(model, censored=True).condition(halved)), at(model.condition(points))
    )


@pytest.mark.parametrize(("axes", "nugget"), [(2, 0.0), (3, 0.1)])
def test_local_kriging_agrees_with_exact(monkeypatch, axes, nugget):
    points = censor(*survey(1200, nugget=nugget, axes=axes))
    model = gk.Model(gk.Exponential(1, 10, **{"vertical_length": 10} if axes == 3 else {}), nugget)
    targets, layers = np.random.default_rng(5).uniform(0, 100, (200, axes)), ["log_mean", "log_sd"]
    mean, sd = at(model.condition(points), targets, layers)
    monkeypatch.setattr(limits, "EXACT_OBSERVATIONS", 500)
    monkeypatch.setattr(stand_ins, "EXACT_STAND_INS", 500)
    local_mean, local_sd = at(model.condition(points), targets, layers)
    assert 0 < np.abs((local_mean - mean) / sd).max() < 0.1
    np.testing.assert_allclose(local_sd, sd, rtol=0.02)


def test_a_bayesian_field_agrees_with_weighted_draws_from_the_prior():
    random, seen, count = np.random.default_rng(0), SIDES == 0, 1_000_000
    places = np.vstack([PLACES, TARGETS])
    sill, unit = random.gamma(4, 0.125, count), covariance(places, places, 1.0)
    there = np.flatnonzero(seen)
    gain = np.linalg.solve(unit[np.ix_(there, there)], unit[there]).T
    spectrum, axes = np.linalg.eigh(unit - gain @ unit[there])
    draws = gain @ Z[seen] + np.sqrt(sill)[:, None] * (
        random.normal(size=(count, 11)) @ (axes * spectrum.clip(0) ** 0.5).T
    )
    weights = sill**-1.5 * np.exp(-Z[seen] @ np.linalg.solve(unit[np.ix_(there, there)], Z[seen]) / sill / 2)
    weights *= (SIDES * (draws[:, :7] - Z) >= 0).all(axis=1)
    mean = np.average(draws[:, 7:], 0, weights)
    options = NAMED | {"transform": "none", "length": 4, "nugget": 0, "mean": 0, "prior_sill": (0.5, 0.0625)}
    field = gk.fit(small(Z), bayesian=True, **options).condition(small(Z))
    assert field.posterior["sill"]["mean"] == pytest.approx(np.average(sill, 0, weights), rel=0.02)
    np.testing.assert_allclose(at(field)[0], mean, atol=0.015)
    np.testing.assert_allclose(at(field)[1], np.average((draws[:, 7:] - mean) ** 2, 0, weights), rtol=0.04)


@pytest.mark.parametrize("first", [np.arange(37), "measured"])
def test_an_update_equals_kriging_afresh(first):
    points, model = censor(*survey(40)), gk.Model(gk.Exponential(1, 10), 0.1)
    first = np.flatnonzero(~points.below) if isinstance(first, str) else first
    old, new = subset(points, first), subset(points, np.setdiff1d(np.arange(40), first))
    grid, fresh = gk.Grid.around(points, 4), model.condition(points)
    np.testing.assert_allclose(at(model.condition(old).update(new)), at(fresh), rtol=1e-8)
    live = model.condition(old).live_map(grid)
    np.testing.assert_allclose(live.update(new)["estimate"], fresh.predict(grid)["estimate"], rtol=1e-6)


@pytest.mark.parametrize("cell", [20, 1.4])  # the exact method, and that of residuals
def test_realizations_average_to_the_map(cell):
    points = censor(*survey(60, length=25))
    field, grid = gk.Model(gk.Exponential(1, 25), 0.1).condition(points), gk.Grid.around(points, cell)
    drawn = field.simulate(grid, 300, seed=1, support="point")
    drawn = np.log(
        drawn if not hasattr(drawn, "data_vars") else next(iter(drawn.data_vars.values()))
    ).to_numpy()
    mapped = field.predict(grid, layers=["log_mean", "log_sd"], support="point")
    scores = (drawn - mapped["log_mean"].to_numpy()) / mapped["log_sd"].to_numpy()
    assert np.sqrt(np.mean(scores.mean(axis=0) ** 2)) < 1.5 / np.sqrt(300)
    assert scores.std() == pytest.approx(1, abs=0.03)


def test_repeats_at_one_place_never_average_a_limit():
    model, below = gk.Model(gk.Exponential(0.5, 4)), [False, True, True, True, False]
    repeated = gk.Observations([0, 0, 3, 3, 6], [0, 0, 1, 1, 0], [2, 5, 1, 0.5, 3], below=below)
    with pytest.warns(gk.GeokrigWarning, match="then the tightest"):
        found = at(model.condition(repeated))
    single = gk.Observations([0, 3, 6], [0, 1, 0], [2, 0.5, 3], below=[False, True, False])
    np.testing.assert_allclose(found, at(model.condition(single)))
    with pytest.raises(gk.GeokrigError, match="Rows 3, 4 put one place both"):
        model.condition(replace(repeated, below=np.arange(5) == 2, above=np.arange(5) == 3))


def test_limits_that_settle_no_mean_are_refused():
    model, points = (
        gk.Model(gk.Exponential(0.5, 4), 0.1),
        replace(small(np.exp(Z)), above=None, below=[True] * 7),
    )
    for attempt in (model.condition, gk.fit):
        with pytest.raises(gk.GeokrigError, match="Every value is censored"):
            attempt(points)
    with pytest.raises(gk.GeokrigError, match="Only 1 value of 7"):
        replace(model, trend="linear").condition(replace(points, below=np.arange(7) > 0))


def test_a_dry_day_is_a_map_of_zeros():
    points = gk.Observations(*PLACES.T, np.zeros(7))
    with pytest.warns(gk.GeokrigWarning, match="do not vary"):
        model = gk.fit(points, power=0.5)
    np.testing.assert_allclose(at(model.condition(points)), 0, atol=1e-12)


def test_a_limit_that_says_nothing_changes_nothing():
    places, z = survey(30)
    model, z[0] = gk.Model(gk.Matern52(1, 10)), 40
    with collecting():
        others = at(model.condition(gk.Observations(*places[1:].T, np.exp(z[1:]))), places + 1)
        field = model.condition(gk.Observations(*places.T, np.exp(z), below=z == 40))
    np.testing.assert_allclose(at(field, places + 1), others, rtol=1e-4)


def test_stand_ins_that_do_not_settle_are_reported(monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_SWEEPS", 2)
    with pytest.warns(gk.GeokrigWarning, match="did not settle"):
        gk.Model(gk.Exponential(0.5, 4), transform="none").condition(small(Z))


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 999),
    st.sampled_from([0, 0.2]),
    st.floats(0.1, 0.8),
    st.sampled_from(["report", "downweight"]),
)
def test_mirrored_and_shuffled_values_give_the_mirrored_map(seed, nugget, share, outliers):
    places, z = survey(25, seed, nugget, 30)
    limit, order = np.quantile(z, share), np.random.default_rng(seed).permutation(25)
    model = gk.Model(gk.Exponential(1, 30), nugget, transform="none", outliers=outliers)
    points = gk.Observations(*places.T, np.maximum(z, limit), below=z < limit)
    mirrored = gk.Observations(*places[order].T, -points.values[order], above=points.below[order])
    with collecting():
        one, other = (at(model.condition(each), places[:8] + 2) for each in (points, mirrored))
    np.testing.assert_allclose(one, other * [[-1], [1]], atol=1e-8)


def test_gross_outliers_are_named_and_leave_the_fit_and_map_alone(caplog):
    places, z = survey(150, seed=1, length=20)
    clean = gk.Observations(*places.T, np.exp(z))
    z[[11, 40, 77]] += np.log(1000) * np.array([-1, 1, -1])
    dirty, targets = gk.Observations(*places.T, np.exp(z)), places + 1

    def mapped(points, **options):
        return at(gk.fit(points, **NAMED, **options).condition(points), targets, ["log_mean", "log_sd"])

    mean, sd = mapped(clean)
    np.testing.assert_allclose(mapped(clean, outliers="downweight"), [mean, sd], atol=0.03)
    with caplog.at_level(logging.INFO, "geokrig"):
        robust_mean, robust_sd = mapped(dirty, outliers="downweight")
    assert all(f"row {row} to 0.0" in caplog.text for row in (12, 41, 78))
    assert np.sqrt(np.mean(((robust_mean - mean) / sd) ** 2)) < 0.15
    assert np.median(robust_sd / sd) == pytest.approx(1, abs=0.05)
    with collecting():
        assert np.median(mapped(dirty)[1] / sd) > 1.5


def test_a_limit_can_be_the_outlier():
    places, z = survey(80, length=30)
    model, rest = gk.Model(gk.Exponential(1, 30), 0.1, outliers="downweight"), np.arange(1, 80)
    points = gk.Observations(*places.T, np.exp(z - 12 * (z == z[0])), below=z == z[0])
    found, without = (at(model.condition(each), places + 1) for each in (points, subset(points, rest)))
    np.testing.assert_allclose(found[0], without[0], rtol=0.06)
