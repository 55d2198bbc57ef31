"""Non-detects, zeros and bounds through every command, on synthetic data."""

import html
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
from command_line import run
from examples import ROOT
from scipy import stats

import geokrig as gk
from geokrig.engine.solver import Observed
from geokrig.io.state_file import read_state
from geokrig.model.observations import subset
from geokrig.report.plots import _cut_at_limits, _spread_over_tails

RANDOM = np.random.default_rng(5)
X, Y = RANDOM.uniform(0, 1000, (2, 70)).round(1)
FIELD = np.linalg.cholesky(np.exp(-np.hypot(X - X[:, None], Y - Y[:, None]) / 300) + 0.1 * np.eye(70))
Z = FIELD @ RANDOM.normal(size=70)
Z = (Z - Z.mean()) / Z.std()
TRUE = np.exp(Z).round(3)
BELOW, ABOVE = TRUE < 0.7, TRUE > 5
LIMITS = np.clip(TRUE, 0.7, 5)
WRITTEN = np.select([BELOW, ABOVE], [np.resize(["0.7 U", "ND", "<0.7"], 70), ">5"], TRUE.astype(str))
TABLE = pd.DataFrame(
    {
        **{"x": X, "y": Y, "arsenic": WRITTEN, "halves": np.where(BELOW, 0.35, LIMITS)},
        **{"rain": (4 * np.maximum(Z, 0) ** 2).round(2), "cover": np.clip(55 + 45 * Z, 0, 100).round(1)},
    }
)
FAMILY = ["--covariance", "exponential", "--anisotropy", "none"]
STATED = ["--covariance", "exponential", "--sill", 1, "--length", 300, "--nugget", 0.1]
GRID = ["--cell-size", 250, "--extent", 0, 0, 1000, 1000]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in {"all": slice(None), "first": slice(50), "later": slice(40, None)}.items():
        TABLE[rows].to_csv(f"{name}.csv", index=False)


def read(path):
    with rasterio.open(path) as raster:
        return dict(zip(raster.descriptions, raster.read(), strict=True))


def told(*arguments):
    """The result, and each line's message."""
    done = run(*arguments, "--json", "--progress", "json")
    return json.loads(done.stdout), [json.loads(line).get("message", "") for line in done.stderr.splitlines()]


def test_a_stated_model_halves_unless_told_to_censor():
    def mapped(value, *more):
        said = run("krige", "all.csv", "--value", value, *STATED, *GRID, *more, "-o", "m.tif").stderr
        return read("m.tif")["estimate"], said

    unset, said = mapped("arsenic")
    np.testing.assert_array_equal(unset, mapped("halves")[0])
    assert f"Taken as half the limit: {BELOW.sum()} non-detects" in said and "Censored" not in said
    censored, said = mapped("arsenic", "--below-limit", "censored")
    assert "Censored" in said and "half" not in said
    field = gk.Model(gk.Exponential(1, 300), 0.1).condition(
        gk.Observations(X, Y, LIMITS, below=BELOW, above=ABOVE)
    )
    np.testing.assert_allclose(censored, field.predict(gk.Grid.like("m.tif")).estimate, rtol=1e-5)
    assert np.abs(censored / unset - 1).max() > 0.05


def test_an_automatic_model_censors_in_every_later_step(tmp_path):
    arsenic = ["--value", "arsenic"]
    result, said = told(
        "krige", "first.csv", *arsenic, *FAMILY, *GRID, "-o", "m.tif", "--state", "s", "--report", "r.html"
    )
    assert result["model"]["censored"] and result["transform_choice"] in said
    assert result["self_check"] == {"verdict": "passed", "failures": []}
    (fate,) = (line for line in said if line.startswith(("Censored", "Taken as")))
    assert f"{BELOW[:50].sum()} non-detects and {ABOVE[:50].sum()} over-range" in fate
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert all(
        words in page
        for words in (result["transform_choice"], fate, "self-check finds no fault", "0.7 to 5;")
    )

    run("fit", "first.csv", *arsenic, *FAMILY, "-o", "model.json")
    given = [*arsenic, "--model", "model.json"]
    assert told("update", "s", "later.csv", "-o", "m.tif")[0]["added"] == 20
    run("krige", "all.csv", *given, "--below-limit", "censored", *GRID, "-o", "fresh.tif")
    for name, layer in read("fresh.tif").items():
        np.testing.assert_allclose(read("m.tif")[name], layer, rtol=1e-4)
    assert told("update", "s", "later.csv", "--refit", "-o", "m.tif")[0]["model"]["censored"]

    run("validate", "first.csv", *given, "--test", "later.csv", "-o", "left.csv")
    assert pd.read_csv("left.csv").censored.tolist() == (1 * ABOVE - BELOW)[40:].tolist()


@pytest.mark.parametrize(
    ("value", "options", "top"),
    [("rain", [], np.inf), ("cover", ["--bounds", 0, 100], 100)],
    ids=["zeros", "bounds"],
)
def test_no_result_passes_a_floor_or_a_bound(value, options, top):
    run("fit", "all.csv", "--value", value, *options, *FAMILY, "-o", "model.json")
    given = ["--value", value, "--model", "model.json"]
    quantiles = ["--quantile", 0.01, "--quantile", 0.99, "--layers", "estimate,median"]
    run("krige", "first.csv", *given, *GRID, *quantiles, "-o", "first.tif", "--state", "s")
    run("update", "s", "later.csv", "-o", "m.tif")
    run("simulate", "all.csv", *given, *GRID, "-n", 300, "--seed", 1, "-o", "drawn.tif")
    for name in ("first.tif", "m.tif", "drawn.tif"):
        assert all(layer.min() >= 0 and layer.max() <= top for layer in read(name).values())
    estimate, drawn = read("m.tif")["estimate"], np.array(list(read("drawn.tif").values()))
    assert estimate.mean() == pytest.approx(TABLE[value].mean(), rel=0.3)
    assert (
        np.abs(drawn.mean(axis=0) - estimate) < 4.5 * drawn.std(axis=0) / 300**0.5 + 0.01 * estimate.mean()
    ).all()
    assert 0.8 < told("validate", "all.csv", *given)[0]["coverage_90"] < 0.98


def test_a_failed_self_check_leads_the_report(tmp_path):
    wrong = [
        "--value",
        "halves",
        "--covariance",
        "exponential",
        "--sill",
        0.01,
        "--length",
        300,
        "--nugget",
        0,
    ]
    result, said = told("validate", "all.csv", *wrong, "--report", "r.html")
    failure = result["self_check"]["failures"][-1]
    assert (result["self_check"]["verdict"], result["transform_choice"]) == ("failed", None)
    assert "too sure" in failure and f"Self-check: {failure}" in said
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert page.count(failure) == 1 and page.index(failure) < page.index("70 observations of halves")
    TABLE[:5].to_csv("few.csv", index=False)
    assert told("validate", "few.csv", *wrong)[0]["self_check"]["verdict"] == "not made"


@pytest.mark.parametrize("side", [-1, 1])
def test_the_plotted_residuals_of_a_right_model_are_normal(side):
    scores, edges = np.random.default_rng(1).normal(size=(2, 4000))
    censored = scores < edges
    means = np.where(censored, -stats.norm.pdf(edges) / stats.norm.cdf(edges), scores)
    table = pd.DataFrame({"standardised": -side * means, "censored": side * censored})
    assert (
        stats.kstest(table.standardised, "norm").pvalue
        < 1e-6
        < 0.01
        < stats.kstest(_spread_over_tails(table), "norm").pvalue
    )


def test_the_plotted_variogram_of_values_that_are_cut_off():
    observations = gk.Observations(X, Y, LIMITS, below=BELOW, above=ABOVE)
    cut = _cut_at_limits([(1.0, Observed.under(gk.Model(gk.Exponential(1.5, 300), 0.5), observations))])
    ends = stats.norm.ppf([BELOW.mean(), 1 - ABOVE.mean()], scale=2**0.5)
    for semivariance in (0.3, 2):
        covariance = [[2, 2 - semivariance], [2 - semivariance, 2]]
        pairs = np.random.default_rng(2).multivariate_normal([0, 0], covariance, 200_000)
        assert cut(semivariance) == pytest.approx(np.mean(np.diff(pairs.clip(*ends)) ** 2) / 2, rel=0.02)


def test_a_live_map_takes_limits():
    with pytest.warns(gk.GeokrigWarning, match="limit"):
        first, later, whole = (
            gk.read_observations(f"{name}.csv", "arsenic") for name in ("first", "later", "all")
        )
    model, grid = gk.Model(gk.Exponential(1, 300), 0.1, censored=True), gk.Grid.around(whole, cell_size=50)
    live = model.condition(first).live_map(grid)
    for row in np.array_split(np.arange(len(later)), 6):
        live.update(subset(later, row))
    fresh = model.condition(gk.Observations(X, Y, LIMITS, below=BELOW, above=ABOVE)).predict(grid)
    np.testing.assert_allclose(live.result.estimate, fresh.estimate, rtol=2e-3)


def test_the_frozen_state_of_format_2_still_opens():
    """The sample stands for files that users have saved. It must never be made again."""
    shutil.copy(ROOT / "tests" / "samples" / "state-format-2-limits", "s")
    kept = read_state("s")
    held = kept.observations
    assert (kept.model.power, kept.model.bounds, kept.model.censored) == (0.5, (0, 50), True)
    assert (held.values.tolist(), held.records.tolist()) == ([0.5, 4, 20, 3, 6], [0, 0, 0, 0, 1])
    assert (np.flatnonzero(held.halved).tolist(), np.flatnonzero(held.capped).tolist()) == ([0], [2])
    pd.DataFrame({"x": [0, 50], "y": [0, 90], "v": ["1", None], "remark": "U"}).to_csv("new.csv", index=False)
    assert told("update", "s", "new.csv", "-o", "m.csv")[0]["added"] == 1
    below, above = np.isin(range(6), [0, 5]), np.isin(range(6), [2])
    whole = gk.Observations(
        [0, 100, 200, 90, 90, 50], [0, 0, 50, 200, 200, 90], [1, 4, 20, 3, 6, 2], below=below, above=above
    )
    field = gk.Model(gk.Exponential(2, 150), 0.2, transform="power", power=0.5, bounds=(0, 50)).condition(
        whole
    )
    assert pd.read_csv("m.csv").estimate.item() == pytest.approx(
        field.predict([[60, 60]]).estimate.item(), rel=1e-4
    )
