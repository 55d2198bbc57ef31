"""A model's check against its own observations, on synthetic surveys."""

import logging
import warnings
from dataclasses import replace

import numpy as np
import pytest
from command_line import run
from synthetic_surveys import survey, tracks, two_populations

import geokrig as gk
from geokrig.fitting.predictions import Predictions
from geokrig.fitting.self_check import between
from geokrig.model.observations import subset
from geokrig.request import condition

TRUE = gk.Model(gk.Exponential(1, 20), 0.1)


def failures(work, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **options)
    return [str(each.message) for each in caught]


def spoiled(points, factors):
    values = points.values.copy()
    for row, factor in factors.items():
        values[row - 1] *= factor
    return replace(points, values=values)


def test_the_verdict_and_the_fate_of_limits_are_noted(caplog):
    points = survey(40, 0)
    points = replace(points, capped=points.values == points.values.max())
    with caplog.at_level(logging.INFO, "geokrig"):
        TRUE.condition(survey(10, 0))
        TRUE.condition(points)
        replace(TRUE, censored=True).condition(points)
    starts = [
        "Self-check: not made",
        "Taken as the limit",
        "Self-check: passed",
        "Censored",
        "Self-check: passed",
    ]
    assert all(said.startswith(start) for said, start in zip(caplog.messages, starts, strict=True))


def test_data_from_the_model_rarely_fail():
    said = [failures(TRUE.condition, survey(20 + seed % 80, seed)) for seed in range(300)]
    assert sum(map(bool, said)) <= 3


@pytest.mark.parametrize("power", [1 / 3, 1])
def test_data_from_a_power_rarely_fail(power):
    model = replace(TRUE, transform="power", power=power)
    samples = (survey(60, seed, lambda z: np.maximum(z + 1.5, 0) ** (1 / power)) for seed in range(50))
    assert sum(bool(failures(model.condition, each)) for each in samples) <= 1


def test_censored_data_from_the_model_rarely_fail():
    def censored(points):
        limit = np.quantile(points.values, 0.6)
        return replace(points, values=np.maximum(points.values, limit), below=points.values < limit)

    assert sum(bool(failures(TRUE.condition, censored(survey(80, seed)))) for seed in range(40)) <= 1


@pytest.mark.parametrize("call", [gk.fit, gk.krige, gk.simulate])
def test_a_wrong_level_is_told_once_and_first(call):
    options = {} if call is gk.fit else {"at": [[50, 50]]}
    said = failures(call, two_populations(), transform="log", anisotropy="none", **options)
    assert said[0].startswith("Self-check: the map's level is too high")
    assert 'transform="auto"' in said[0]
    assert len(said) == len(set(said))


@pytest.mark.parametrize(("scale", "words"), [(0.2, "too sure"), (5, "too unsure")])
def test_a_wrong_variance_is_not_blamed_on_the_points(scale, words):
    model = gk.Model(gk.Exponential(scale, 20), 0.1 * scale, transform="none")
    (said,) = failures(model.condition, survey(150, 0, lambda z: z))
    assert words in said


def test_slips_are_named_by_row_and_their_neighbours_are_not():
    points = replace(spoiled(survey(100, 0), {12: 1e-4, 40: 1e-3}), rows=np.arange(1, 101) + 200)
    said = failures(TRUE.condition, points)[0]
    assert "contradict 2 observations: row 212 is" in said
    assert "row 240 is" in said
    assert not failures(replace(TRUE, outliers="downweight").condition, points)


def test_a_slip_among_many_is_found_in_the_sample():
    (said,) = failures(TRUE.condition, spoiled(survey(1600, 0), dict.fromkeys((3, 700, 1500), 1e-05)))
    assert all(f"row {row} is" in said for row in (3, 700, 1500))


@pytest.mark.parametrize("factor", [1e3, 1e-4, -50])
@pytest.mark.parametrize("transform", ["auto", "scores"])
def test_no_transform_hides_a_slip(transform, factor):
    points = spoiled(survey(80, 0, sill=0.3), {12: factor})
    assert "row 12 is" in failures(gk.fit, points, transform=transform, anisotropy="none")[0]


def test_a_down_weighted_slip_steers_neither_the_choice_nor_the_check():
    points = spoiled(survey(80, 0), {12: 1e5})
    assert not failures(gk.fit, points, outliers="downweight", anisotropy="none")
    assert gk.fit(points, outliers="downweight", anisotropy="none").transform == "log"


def test_a_pile_of_values_that_the_model_passes_is_told():
    rain = survey(100, 2, lambda z: np.maximum(z - np.quantile(z, 0.4), 0) ** 2)
    assert any("40% of the values are exactly 0" in each for each in failures(gk.fit, rain, shift=1))
    assert not failures(gk.fit, rain)
    cover = survey(100, 2, lambda z: np.minimum(100 + 20 * (z - np.quantile(z, 0.7)), 100))
    assert "give bounds=" in failures(gk.fit, cover)[0]
    assert not failures(gk.fit, cover, bounds=(0, 100))


def test_a_surface_that_swings_between_tracks_is_told():
    said = failures(gk.Model(gk.Matern52(6, 3), 0.002).condition, tracks())
    assert any("the map overshoots" in each for each in said)


def test_a_map_beyond_a_limit_is_no_overshoot():
    points = survey(100, 1)
    low, high = np.quantile(points.values, [0.95, 0.6])
    assert not failures(
        TRUE.condition, replace(points, values=points.values.clip(low), below=points.values < low)
    )
    capped = replace(points, values=points.values.clip(0, high), above=points.values > high)
    assert not failures(TRUE.condition, capped)


def test_the_probes_are_the_conditional_mean(monkeypatch):
    points, probed = survey(30, 0), []
    field = condition(replace(TRUE, trend="linear"), points)
    covariance = type(field.process).covariance
    monkeypatch.setattr(
        type(field.process), "covariance", lambda *both: probed.append(both[2]) or covariance(*both)
    )
    found = between(field.system)
    monkeypatch.undo()
    places = probed[0].position.T + field.process.frame.origin
    exact = replace(TRUE, trend="linear").condition(points).predict(places, layers="conditional_mean")
    assert found == pytest.approx(exact["conditional_mean"].to_numpy())


def test_a_command_tells_a_failure_before_the_model(tmp_path):
    points = spoiled(survey(80, 0), {12: 1e-4})
    table = np.column_stack([points.x, points.y, points.values])
    np.savetxt(tmp_path / "in.csv", table, delimiter=",", header="x,y,v", comments="")
    words = [tmp_path / "in.csv", "--value", "v", "--cell-size", 20, "-o", tmp_path / "map.tif"]
    said = run("krige", "--transform", "log", *words).stderr
    assert said.count("row 13 is") == 1  # the header is row 1
    assert said.index("Self-check") < said.index("Covariance")


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_setting_rows_aside_predicts_as_solving_without_them_does(trend):
    model, points = replace(TRUE, trend=trend), survey(60, 0)
    found = Predictions.of(model, points).without([points.rows[4], points.rows[31]])
    expected = Predictions.of(model, subset(points, np.delete(np.arange(60), [4, 31])))
    np.testing.assert_array_equal(found.rows, expected.rows)
    np.testing.assert_allclose(
        [found.centre, found.variance], [expected.centre, expected.variance], rtol=1e-9
    )
