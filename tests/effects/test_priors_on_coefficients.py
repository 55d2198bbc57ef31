"""Stated priors on coefficients, in every part of the program, against dense formulas."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from brute_force import LAYERS, BruteForce, assert_block_accuracy
from examples import layers_of, write_raster
from scipy.stats import norm

import geokrig as gk
from geokrig.likelihood.evaluation import STEP, evaluate, exact_plan
from geokrig.likelihood.sample import Sample
from geokrig.likelihood.vecchia import vecchia_plan
from geokrig.model.observations import subset
from geokrig.model.process import Process

sys.path.append(str(Path(__file__).parent))

from dense_effects import (
    FIELD,
    LENGTH,
    NUGGET,
    SILL,
    STATED,
    Dense,
    rows,
    survey,
    targets_of,
    with_priors,
)

pytestmark = pytest.mark.filterwarnings("ignore:In .* (lies beyond its range|has a class that no)")
TABLE, POINTS = survey(40)
MODEL, DENSE = with_priors(POINTS), Dense(TABLE, np.log(POINTS.values))
PLACES = rows(8, 1, soils=4)  # two of them on peat, which no observation has


def normals(field, places=PLACES):
    found = field.predict(targets_of(places), layers=["log_mean", "log_sd"])
    return np.array([found["log_mean"], found["log_sd"] ** 2])


@pytest.mark.filterwarnings("ignore:In .* the data say so little")
@pytest.mark.parametrize("count", [1, 3, 40])
def test_points_are_kriged_as_under_the_summed_covariance(count):
    table, points = survey(count)
    places = PLACES[PLACES[:, 4] <= count]  # the dense model tells unseen classes apart
    expected = Dense(table, np.log(points.values)).normals(places)
    np.testing.assert_allclose(normals(with_priors(points).condition(points), places), expected, rtol=1e-8)


def test_the_estimate_is_the_plain_one_averaged_over_the_coefficients():
    design, plain = DENSE.columns(TABLE), FIELD(TABLE[:, :2], TABLE[:, :2]) + NUGGET * np.eye(40)
    inverse = np.linalg.inv(plain)
    contrasts = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    covariance = np.linalg.inv(design.T @ contrasts @ design + np.diag(DENSE.sds**-2))
    mean = covariance @ (design.T @ contrasts @ DENSE.logs + DENSE.means / DENSE.sds**2)
    found = layers_of(MODEL.condition(POINTS).predict(targets_of(PLACES), layers=LAYERS))
    for place, layers in zip(PLACES[:, None], found, strict=True):
        given = BruteForce(
            TABLE,
            POINTS.values,
            lambda a, b: FIELD(a[:, :2], b[:, :2]),
            NUGGET,
            offset=lambda table: DENSE.columns(table) @ mean,
        )
        estimate, error, conditional_mean, _ = given.block(place, point=True)
        # The logarithms of the estimate and of the trend are linear in the coefficients, with these slopes.
        own = DENSE.columns(place)[0]
        slope, level = (
            own - given.weights(place)[2][:, 0] @ design,
            own - inverse.sum(0) @ design / inverse.sum(),
        )
        unsure = slope @ covariance @ slope
        assert layers[::2] == pytest.approx(np.array([estimate, conditional_mean]) * np.exp(unsure / 2), 1e-8)
        square = np.exp(
            2 * (own @ mean + inverse.sum(0) @ (DENSE.logs - design @ mean) / inverse.sum() + SILL + NUGGET)
        )
        missed = square - (square - error) * np.exp(-unsure)
        assert layers[1] == pytest.approx(missed * np.exp(2 * level @ covariance @ level), 1e-8)


@pytest.mark.parametrize("options", [{"transform": "log"}, {"transform": "none"}, {"power": 0.5}])
def test_a_prior_that_allows_nothing_gives_the_plain_map(options):
    plain, pinned = (
        gk.krige(POINTS, at=targets_of(PLACES), layers=LAYERS, **STATED, **options, **more)
        for more in ({}, {"covariate": "height", "prior_coefficient": "height=0,1e-20"})
    )
    np.testing.assert_allclose(layers_of(pinned), layers_of(plain), rtol=1e-6)


def test_without_a_closed_form_an_unseen_class_widens_the_error_too():
    """A power of 1 far above its floor is no transform, and with a known level both variances are one."""
    points = replace(POINTS, values=DENSE.logs + 50)
    found = [
        layers_of(
            with_priors(points, median=52, **options)
            .condition(points)
            .predict(targets_of(PLACES), layers=LAYERS)
        )
        for options in ({"power": 1}, {"transform": "none"})
    ]
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_likelihood_and_its_gradient(method):
    model = with_priors(POINTS, method=method)
    assert model.fit.log_likelihood == pytest.approx(DENSE.log_likelihood(method == "reml"), abs=1e-9)
    process = Process.around(model, POINTS)
    sample = Sample.of(process, POINTS)

    def at(logs):
        sill, length, nugget = np.array([SILL, LENGTH, NUGGET]) * np.exp(logs)
        return replace(
            process, model=replace(process.model, covariance=gk.Exponential(sill, length), nugget=nugget)
        )

    def found(logs, nudged=()):
        return evaluate(sample, exact_plan(40), at(logs), method == "reml", nudged)

    slopes = [(found(step).value - found(-step).value) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert found(0, [at(step) for step in STEP * np.eye(3)]).gradient == pytest.approx(slopes, abs=1e-4)


def test_vecchias_likelihood_takes_the_priors():
    table, points = survey(400)
    process = Process.around(with_priors(points), points)
    sample = Sample.of(process, points)
    found = evaluate(sample, vecchia_plan(sample.sites.position, sample.values), process, True)
    assert found.value == pytest.approx(Dense(table, np.log(points.values)).log_likelihood(True), abs=0.5)


def test_local_kriging_takes_the_priors(monkeypatch):
    _, points = survey(1200)
    model = with_priors(points, trend="linear")
    exact = normals(model.condition(points))
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", 500)
    local = normals(model.condition(points))
    assert np.abs(local[0] - exact[0]).max() < 0.03 * np.sqrt(exact[1].min())
    np.testing.assert_allclose(local[1], exact[1], rtol=0.01)


@pytest.mark.parametrize("soils", [3, 4])
def test_an_update_is_kriging_afresh_and_a_new_class_gets_its_own_coefficient(soils):
    table, new = survey(4, 7, soils)
    dense = Dense(np.vstack([TABLE, table]), np.log(np.append(POINTS.values, new.values)))
    dense.centre = DENSE.centre
    np.testing.assert_allclose(normals(MODEL.condition(POINTS).update(new)), dense.normals(PLACES), rtol=1e-8)


@pytest.mark.parametrize("folds", [None, 3])
def test_validation_is_kriging_without_the_points(folds):
    table = MODEL.condition(POINTS).cross_validate(folds=folds).table
    out = table["fold"].to_numpy() == table["fold"][0] if folds else np.arange(40) == 5
    found = MODEL.condition(subset(POINTS, ~out)).predict(targets_of(TABLE[out]))
    np.testing.assert_allclose(table["estimate"][out], found["estimate"], rtol=1e-8)


def test_realizations_vary_with_the_coefficients():
    drawn = MODEL.condition(POINTS).simulate(targets_of(PLACES), 4000, seed=1).filter(like="realization")
    centre, variance = DENSE.normals(PLACES)
    assert np.abs(np.log(drawn).mean(axis=1) - centre).max() < 4 * np.sqrt(variance.max() / 4000)
    np.testing.assert_allclose(np.log(drawn).var(axis=1), variance, rtol=0.09)


def test_one_limit_is_conditioned_on_exactly():
    """Expectation propagation is exact for one limit, which truncates what the others predict."""
    limit = np.arange(40) == 3
    others = Dense(TABLE[~limit], DENSE.logs[~limit])
    others.centre = DENSE.centre
    (centre,), (variance,) = others.normals(TABLE[limit])
    edge = (DENSE.logs[3] - centre) / variance**0.5
    filled = np.where(limit, centre - variance**0.5 * norm.pdf(edge) / norm.cdf(edge), DENSE.logs)
    found = normals(MODEL.condition(replace(POINTS, below=limit)))
    np.testing.assert_allclose(found[0], Dense(TABLE, filled).normals(PLACES)[0], atol=1e-4)


def test_bayesian_kriging_adds_its_prior_of_the_mean():
    model = replace(MODEL, priors=gk.Priors(mean=(1.0, 0.04)))
    design = DENSE.columns(TABLE).mean(axis=0)

    def covariance(a, b):  # the trend's average is the level, so the columns count from their own averages
        first, second = (DENSE.columns(each) - design for each in (a, b))
        return FIELD(a[:, :2], b[:, :2]) + 0.04 + first * DENSE.sds**2 @ second.T

    peer = BruteForce(
        TABLE,
        DENSE.logs,
        covariance,
        NUGGET,
        terms=lambda table: np.empty((len(table), 0)),
        offset=lambda table: 1.0 + DENSE.offset(table),
        lognormal=False,
    )
    expected = np.transpose([peer.block(row[None], point=True)[:2] for row in PLACES])
    np.testing.assert_allclose(normals(model.condition(POINTS)), expected, rtol=1e-7)


def test_priors_on_the_trend_and_on_a_drift():
    priors = {"constant": (2.0, 0.25), "x": (0.01, 1e-4), "HEIGHT": (0.004, 1e-6)}
    model = gk.fit(POINTS, trend="linear", drift=["height", "wet"], prior_coefficient=priors, **STATED)

    def columns(table):
        return np.column_stack([np.ones(len(table)), table[:, 0] - TABLE[:, 0].mean(), table[:, 2]])

    peer = BruteForce(
        TABLE,
        DENSE.logs,
        lambda a, b: FIELD(a[:, :2], b[:, :2]) + columns(a) * [0.25, 1e-4, 1e-6] @ columns(b).T,
        NUGGET,
        terms=lambda table: np.column_stack([table[:, 1] - TABLE[:, 1].mean(), table[:, 3]]),
        offset=lambda table: columns(table) @ [2.0, 0.01, 0.004],
        lognormal=False,
    )
    expected = np.transpose([peer.block(row[None], point=True)[:2] for row in PLACES])
    np.testing.assert_allclose(normals(model.condition(POINTS)), expected, rtol=1e-8)
    assert "x has the prior 0.01 ± 0.01" in str(model)


@pytest.mark.parametrize("transform", ["log", "none"])
def test_a_live_map_follows_effects(tmp_path, transform):
    height = write_raster(
        tmp_path / "h.tif", np.add.outer(np.arange(10.0), np.arange(10.0) % 3), (10, 0, 0, 0, -10, 100)
    )
    options = {"covariate": height, "prior_coefficient": "h.tif=0.1,0.01", "transform": transform}
    field, grid = gk.fit(POINTS, **STATED, **options).condition(POINTS), gk.Grid((0, 0, 100, 100), 2.5)
    live, new = field.live_map(grid, layers=LAYERS), gk.Observations(41.0, 52.0, 9.0)
    assert_block_accuracy(
        layers_of(live.update(new)), layers_of(field.update(new).predict(grid, layers=LAYERS))
    )
