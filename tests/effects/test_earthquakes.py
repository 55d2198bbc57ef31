"""Maps of a synthetic earthquake, from its first station on."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
from brute_force import BruteForce
from command_line import run
from pyproj import Transformer
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import geokrig as gk
from geokrig.model.observations import subset

# Any map from one station is extrapolated.
pytestmark = pytest.mark.filterwarnings("ignore:Every target is far", "ignore:The grid lies outside")
HYPOCENTRE = (139.0, 35.0, 12.0)
GEOCENTRIC = Transformer.from_crs(4979, 4978, always_xy=True)


def in_km(lon, lat, depth=0.0):
    return np.column_stack(GEOCENTRIC.transform(lon, lat, -1000 * depth + 0 * lon)) / 1000


def terms(table):
    """`table` has the rows (lon, lat, vs30)."""
    r = np.hypot(cdist(in_km(*table.T[:2]), in_km(*np.array(HYPOCENTRE)[:, None]))[:, 0], 6)
    return np.column_stack([np.log(r / 50), r / 100, np.log(np.clip(table[:, 2], 150, 1500) / 500)])


def covariance(first, second, sill=0.2, length=30.0, sds=(0.35, 0.35, 0.2)):
    gaps = cdist(in_km(*first.T[:2]), in_km(*second.T[:2]))
    return sill * np.exp(-gaps / length) + terms(first) * np.square(sds) @ terms(second).T


RANDOM = np.random.default_rng(3)
TABLE = np.column_stack([RANDOM.normal(HYPOCENTRE[:2], 0.4, (36, 2)), RANDOM.uniform(120, 900, 36)])
LOGS = RANDOM.multivariate_normal(
    -3 + terms(TABLE) @ [-1.1, -0.4, -0.45], covariance(TABLE, TABLE) + 0.17 * np.eye(36)
)
FRAME = pd.DataFrame(TABLE, columns=["lon", "lat", "vs30"]).assign(
    pga=np.exp(LOGS), gmm=np.exp(-3 - terms(TABLE)[:, 0])
)
STATIONS = gk.Observations(
    FRAME.lon, FRAME.lat, FRAME.pga, crs=4326, name="pga", columns={"vs30": FRAME.vs30}
)
QUAKE = {"earthquake": HYPOCENTRE, "vs30": "vs30"}


def normals(count, **options):
    found = gk.krige(FRAME[:count], "pga", at=FRAME[30:], layers=["log_mean", "log_sd"], **QUAKE, **options)
    return np.array([found["log_mean"], found["log_sd"] ** 2])


SILL, NUGGET = 0.2 * np.exp(0.6**2 / 2), 0.17 * np.exp(0.5**2 / 2)  # the means of their lognormal priors


def test_one_station_gives_the_priors_map():
    peer = BruteForce(
        TABLE[:1],
        LOGS[:1],
        lambda first, second: covariance(first, second, SILL),
        NUGGET,
        offset=lambda rows: terms(rows) @ [-1.1, -0.4, -0.45],
        lognormal=False,
    )
    expected = np.transpose([peer.block(row[None], point=True)[:2] for row in TABLE[30:]])
    np.testing.assert_allclose(normals(1), expected, rtol=1e-3)


def test_about_a_models_median_the_priors_are_centred_on_nothing():
    def about(first, second):
        return covariance(first, second, 0.3, 20.0, (0.15, 0.25, 0.15)) + 0.25

    peer = BruteForce(
        TABLE[:2],
        LOGS[:2],
        about,
        0.1,
        terms=lambda rows: np.empty((len(rows), 0)),
        offset=lambda rows: -3 - terms(rows)[:, 0],
        lognormal=False,
    )
    expected = np.transpose([peer.block(row[None], point=True)[:2] for row in TABLE[30:]])
    np.testing.assert_allclose(
        normals(2, median="gmm", sill=0.3, length="20km", nugget=0.1), expected, rtol=1e-3
    )


@pytest.mark.parametrize("count", [3, 36])
def test_the_fitted_variances_move_from_the_peak_toward_their_posterior_means(count):
    table, medians = TABLE[:count], np.array([0.2, 30, 0.17])
    contrasts = np.linalg.svd(np.ones((1, count)))[2][1:]
    values = contrasts @ (LOGS[:count] - terms(table) @ [-1.1, -0.4, -0.45])

    def loss(scores):
        sill, length, nugget = medians * np.exp(scores * [0.6, 0.8, 0.5])
        matrix = contrasts @ (covariance(table, table, sill, length) + nugget * np.eye(count)) @ contrasts.T
        return values @ np.linalg.solve(matrix, values) + np.linalg.slogdet(matrix)[1] + scores @ scores

    model = gk.fit(FRAME[:count], "pga", **QUAKE)
    found = [model.covariance.sill, model.covariance.length / 1000, model.nugget]
    tilted = minimize(lambda scores: loss(scores) - scores @ [0.6, 0, 0.5], np.zeros(3)).x
    assert found == pytest.approx(medians * np.exp(tilted * [0.6, 0.8, 0.5]), rel=2e-3)
    lattice = np.mgrid[-4:4.1:0.5, -4:4.1:1, -4:4.1:0.5].reshape(3, -1).T
    weights = np.exp(-np.array([loss(scores) for scores in lattice]) / 2)
    means = np.average(medians * np.exp(lattice * [0.6, 0.8, 0.5]), axis=0, weights=weights)
    peak = medians * np.exp(minimize(loss, np.zeros(3)).x * [0.6, 0.8, 0.5])
    assert (np.abs(found - means) < np.abs(peak - means))[::2].all()


def test_a_live_map_that_refits_is_the_map_of_all_its_stations():
    first, grid = subset(STATIONS, np.arange(1)), gk.Grid((138.5, 34.5, 139.5, 35.5), 0.1, crs=4326)
    live = gk.fit(first, earthquake=HYPOCENTRE).condition(first).live_map(grid)
    live.update(subset(STATIONS, np.arange(5)), refit=True)
    found = live.update(subset(STATIONS, np.arange(5, 36)), refit=True)
    model = gk.fit(STATIONS, earthquake=HYPOCENTRE)
    assert live.field.model.nugget == pytest.approx(model.nugget, rel=1e-6)
    np.testing.assert_allclose(
        found["estimate"], model.condition(STATIONS).predict(grid)["estimate"], rtol=1e-5
    )


def test_the_command_maps_one_station_round_the_source_and_updates(tmp_path):
    FRAME[:1].to_csv(tmp_path / "first.csv", index=False)
    FRAME[1:].to_csv(tmp_path / "more.csv", index=False)
    flags = ["--value", "pga", "--earthquake", "139,35,12", "--cell-size", "8km", "-o", tmp_path / "m.tif"]
    run("krige", tmp_path / "first.csv", *flags, "--state", tmp_path / "s")
    with rasterio.open(tmp_path / "m.tif") as first:
        estimate = first.read(1)
        peak = Transformer.from_crs(first.crs, 4326, always_xy=True).transform(
            *first.xy(*np.unravel_index(estimate.argmax(), estimate.shape))
        )
    assert peak == pytest.approx(HYPOCENTRE[:2], abs=0.08) and estimate.max() > 4 * estimate.min()
    said = run("update", tmp_path / "s", tmp_path / "more.csv", "--refit", "-o", tmp_path / "m.tif").stderr
    assert f"sill {gk.fit(STATIONS, earthquake=HYPOCENTRE).covariance.sill:.3g}" in said


def test_realizations_of_cells_average_to_the_map_of_two_stations():
    two, grid = subset(STATIONS, np.arange(2)), gk.Grid((138.8, 34.8, 139.2, 35.2), 0.1, crs=4326)
    field = gk.fit(two, earthquake=HYPOCENTRE).condition(two)
    kriged = field.predict(grid, layers=["conditional_mean", "conditional_variance"])
    drawn = field.simulate(grid, 3000, seed=0)["value"]
    gaps = (drawn.mean("realization") - kriged["conditional_mean"]) / np.sqrt(
        kriged["conditional_variance"] / 3000
    )
    assert np.abs(gaps).max() < 4


def test_bayesian_kriging_starts_from_the_earthquakes_priors():
    plain, bayesian = normals(1), normals(1, bayesian=True)
    np.testing.assert_allclose(bayesian[0], plain[0], atol=0.01)
    np.testing.assert_allclose(bayesian[1], plain[1], rtol=0.05)  # both rest on the priors' means


@pytest.mark.parametrize(
    ("name", "spreading", "warned"),
    [("PGA (g)", (-1.1, 0.35), False), ("max_pgv_cms", (-1.0, 0.35), False), ("sa_1s", (-1.0, 0.45), True)],
)
def test_the_measure_is_told_by_its_name(name, spreading, warned):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        effect = gk.fit(replace(subset(STATIONS, np.arange(2)), name=name), **QUAKE).effects[0]
    assert (effect.mean, effect.variance**0.5) == pytest.approx(spreading)
    assert any("gets wide priors" in str(each.message) for each in said) == warned


@pytest.mark.filterwarnings("ignore:.*gets wide priors", "ignore:In .* the data say so little")
@pytest.mark.parametrize("name", ["pga", "pgv", "other"])
def test_the_first_map_falls_with_distance_however_far(name):
    station = gk.Observations(139.1, 35.0, 0.3, crs=4326, name=name)
    line = np.column_stack([np.full(40, 139.0), np.linspace(36, 50, 40)])
    assert (np.diff(gk.krige(station, earthquake=HYPOCENTRE, at=line)["estimate"]) < 0).all()


def test_a_source_with_the_wrong_sign_is_noticed():
    with pytest.warns(gk.GeokrigWarning, match="km from the earthquake"):
        gk.fit(FRAME[:1], "pga", earthquake="139,-35,12")


def test_a_users_prior_replaces_the_published_one():
    model = gk.fit(STATIONS, prior_coefficient="spreading=-2,1e-8", **QUAKE)
    assert model.fit.effects[0]["coefficients"] == pytest.approx([-2], abs=1e-4)


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (FRAME.assign(vs30=FRAME.vs30 / 1000), {}, "Give it in m/s"),
        (FRAME, {"transform": "scores"}, "does not suit pga"),
        (FRAME.assign(pga=FRAME.pga * (FRAME.index != 2)), {}, "silent station"),
        (FRAME, {"power": 0.5}, "does not suit pga"),
        (FRAME.assign(pga=FRAME.pga * 981), {"transform": "none"}, "does not suit pga"),
    ],
)
def test_what_the_priors_do_not_suit_is_refused(frame, options, words):
    with pytest.raises(gk.GeokrigError, match=words):
        gk.fit(frame, "pga", **QUAKE, **options)
