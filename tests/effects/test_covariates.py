"""What a fit makes of covariates, and what it says of them."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import MEUSE, run
from examples import DATA, layers_of
from scipy.optimize import minimize

import geokrig as gk
from geokrig.model.observations import subset

sys.path.append(str(Path(__file__).parent))

from dense_effects import STATED, Dense, columns_of, rows, survey, targets_of

TABLE, POINTS = survey(80)
NAMES = ["height", "wet", "soil"]
MODEL = gk.fit(POINTS, covariate=NAMES, **STATED)


def with_columns(**columns):
    return replace(POINTS, columns={**columns_of(TABLE), **columns})


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_each_variance_is_the_likeliest(method):
    model, dense = (
        gk.fit(POINTS, covariate=NAMES, method=method, **STATED),
        Dense(TABLE, np.log(POINTS.values)),
    )
    dense.means = np.zeros(6)

    def loss(logs):
        dense.sds = np.exp(logs)[[0, 1, 2, 2, 2, 2]]
        return -dense.log_likelihood(method == "reml")

    best = minimize(loss, np.log([0.003, 0.5, 0.5]))
    assert [each.scale for each in model.effects] == ["linear", "log", "classes"]
    assert [each.variance**0.5 for each in model.effects] == pytest.approx(np.exp(best.x), rel=1e-3)
    assert model.fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_the_fit_recovers_the_effects_in_any_unit_and_order():
    options = {"covariate": NAMES, "transform": "log", "covariance": "exponential", "anisotropy": "none"}
    model = gk.fit(POINTS, **options)
    for entry, truth in zip(model.fit.effects, (0.005, -0.8), strict=False):
        assert abs(entry["coefficients"][0] - truth) < 3 * entry["standard_errors"][0]
    other = with_columns(height=TABLE[:, 2] * 1e6, wet=TABLE[:, 3] / 1e6)
    again = gk.fit(subset(other, np.arange(80)[::-1]), **options | {"covariate": NAMES[::-1]})
    assert again.fit.log_likelihood == pytest.approx(model.fit.log_likelihood, abs=1e-4)


def test_a_covariate_that_says_nothing_is_not_used():
    points = with_columns(same=np.full(80, 3.7), one=np.full(80, "a"))
    model = gk.fit(points, covariate=["same", "one"], **STATED)
    assert str(model).count("no effect was found") == 2
    found, plain = (each.condition(points).predict([[30, 40]]) for each in (model, gk.fit(points, **STATED)))
    assert found.equals(plain)


def test_one_observation_says_nothing_of_a_covariate():
    assert not any(
        each.variance for each in gk.fit(subset(POINTS, np.arange(1)), covariate=NAMES, **STATED).effects
    )


def test_noise_is_seldom_used():
    """One column of noise in 30 gains Akaike's price by chance."""
    noise = {f"noise{at}": each for at, each in enumerate(np.random.default_rng(0).normal(size=(12, 80)))}
    model = gk.fit(with_columns(**noise), covariate=[*NAMES, *noise], **STATED)
    used = {each.source for each in model.effects if each.variance}
    assert used >= set(NAMES) and len(used) <= 5


def test_the_words_are_those_of_the_coefficients_and_the_gain_is_leave_one_outs():
    height, wet, _ = MODEL.fit.effects
    words = str(MODEL)
    assert (
        f"height: the value doubles for every {round(np.log(2) / height['coefficients'][0], -1):.0f} more"
        in words
    )
    assert f"wet: the value is multiplied by {2 ** wet['coefficients'][0]:.2g} for each doubling" in words
    assert " in class clay to " in words
    errors = [
        replace(MODEL, effects=effects).condition(POINTS).cross_validate().scores["log_rmse"]
        for effects in (MODEL.effects, MODEL.effects[1:])
    ]
    assert height["gain"] == pytest.approx(1 - errors[0] / errors[1], abs=1e-6)
    assert f"{height['gain']:.0%} smaller" in words


def test_the_words_name_the_values_and_tell_of_limits_only_where_there_are_some():
    options = {"covariate": ["wet", "soil"], "covariance": "exponential", "anisotropy": "none"}
    zinc = replace(POINTS, name="zinc")
    model = gk.fit(zinc, **options, transform="auto")
    assert model.censored and "non-detect" not in str(model)
    for words in ("describes ln(zinc)", "wet: zinc is multiplied by", "soil: the typical zinc goes from"):
        assert words in str(model)
    limited = replace(zinc, below=zinc.values == zinc.values.min())
    assert "a non-detect is censored" in str(gk.fit(limited, covariance="exponential", anisotropy="none"))


def test_codes_that_are_given_as_an_amount_get_a_warning():
    coded = replace(POINTS, columns={"use": np.arange(len(POINTS)) % 3 * 10.0})
    gk.fit(coded, classes="use", **STATED)
    with pytest.warns(gk.GeokrigWarning, match="use has only 3 whole numbers.*classes"):
        gk.fit(coded, covariate="use", **STATED)


def test_targets_beyond_the_observations_are_counted():
    places = np.tile([50, 50, 300, 1, 0.0], (5, 1))
    places[:2, 2], places[2, 4], places[3, 3] = (90, 900), 3, 0
    with pytest.warns(gk.GeokrigWarning) as said:
        found = MODEL.condition(POINTS).predict(targets_of(places), layers="log_sd")
    assert [str(each.message).split(" is ")[0][:44] for each in said] == [
        "In 2 of 5 targets height lies beyond its ran",
        "In 1 of 5 targets wet lies beyond its range ",
        "In 1 of 5 targets soil has a class that no o",
    ]
    assert found["log_sd"].notna().all() and found["log_sd"][2] > 1.3 * found["log_sd"][4]


def test_the_transform_is_chosen_with_limits_and_covariates():
    root = np.log(POINTS.values) + 1.5
    limit = np.quantile(root, 0.2) ** 2
    points = replace(POINTS, values=np.maximum(root**2, limit), below=root**2 < limit)
    model = gk.fit(points, covariate=NAMES, covariance="exponential", anisotropy="none")
    assert len(model.fit.transforms) == 5 and all(each["gain"] > 0.1 for each in model.fit.effects)


def test_a_bayesian_model_keeps_its_effects():
    model = gk.fit(POINTS, covariate="wet", covariance="exponential", length=20, nugget=0.05, bayesian=True)
    assert "for each doubling" in str(model.condition(POINTS).model)


def test_a_model_file_holds_it_all(tmp_path):
    model = gk.fit(POINTS, covariate=NAMES, prior_coefficient="constant=2,1", **STATED)
    gk.write_model(model, tmp_path / "m.json")
    again = gk.read_model(tmp_path / "m.json")
    assert again == model and str(again) == str(model)
    data = json.loads((tmp_path / "m.json").read_text())
    for change, words in [
        ({"variance": -1}, "Give 0 or more"),
        ({"scale": "cubic"}, "Choose from"),
        ({"observed": [1]}, "two numbers"),
        ({"varaince": 1}, 'Did you mean "variance"'),
        ({"scale": "classes", "classes": ["a"]}, "finite number"),
    ]:
        (tmp_path / "m.json").write_text(json.dumps(data | {"effects": [data["effects"][0] | change]}))
        with pytest.raises(gk.GeokrigError, match=words):
            gk.read_model(tmp_path / "m.json")


@pytest.mark.filterwarnings("ignore:In .* lies beyond its range")
def test_a_state_is_updated_and_refitted_with_text_columns(tmp_path):
    table = pd.DataFrame({"x": POINTS.x, "y": POINTS.y, "v": POINTS.values, **columns_of(TABLE)})
    first = table.soil != "sand"
    for name, part in (("a", table[first]), ("b", table[~first]), ("at", table[:6].assign(x=50.0))):
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    flags = [word for name, value in STATED.items() for word in (f"--{name}", value)]
    flags += [word for name in NAMES for word in ("--covariate", name)]
    out, state = tmp_path / "out.csv", tmp_path / "s"
    run(
        "krige",
        tmp_path / "a.csv",
        "--value",
        "v",
        *flags,
        "--at",
        tmp_path / "at.csv",
        "-o",
        out,
        "--state",
        state,
    )
    run("update", state, tmp_path / "b.csv", "--refit", "-o", out)
    expected = MODEL.condition(POINTS).predict(table[:6].assign(x=50.0))
    names = ["estimate", "error_variance"]
    np.testing.assert_allclose(layers_of(pd.read_csv(out), names), layers_of(expected, names), rtol=1e-5)


def test_a_raster_and_a_distance_reach_the_map_and_the_report(tmp_path):
    flags = ["--covariate", DATA / "meuse_dist.tif", "--distance-to", "179000,332000", "--transform", "log"]
    flags += ["--covariance", "exponential", "--sill", 0.25, "--length", 260, "--nugget", 0.03]
    flags += ["--cell-size", "200m", "--support", "point", "--layers", "estimate"]
    run("krige", *MEUSE, *flags, "-o", tmp_path / "m.tif", "--report", tmp_path / "r.html")
    assert "meuse_dist.tif: zinc halves" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariate": "hieght"}, "Did you mean 'height'"),
        ({"drift": "soil"}, "holds text"),
        ({"covariate": "wet", "drift": "wet"}, "both covariate= and drift="),
        ({"covariate": "gaps"}, "gaps has no value at 1 observation"),
        ({"prior_coefficient": "depth=0,1"}, "no term of this model. Its terms are: constant"),
        ({"prior_coefficient": "constant=1"}, "NAME=MEAN,VARIANCE"),
        ({"prior_coefficient": {"constant": (1, 0)}}, "above 0"),
        ({"covariate": "soil", "prior_coefficient": "soil=1,1"}, "prior mean of 0"),
        ({"covariate": "signed", "prior_coefficient": "ln(signed)=1,1"}, "zero or negative"),
        ({"prior_coefficient": "constant=1,1", "transform": "auto"}, "ties the model to one transform"),
        ({"prior_coefficient": "constant=1,1", "estimator": "loglinear", **STATED}, "no place for a prior"),
        ({"vs30": "height"}, "Add earthquake="),
    ],
)
def test_what_cannot_be_used_is_refused(options, words):
    points = with_columns(gaps=np.append(np.nan, np.ones(79)), signed=np.arange(80) - 5.0)
    with pytest.raises(gk.GeokrigError, match=words):
        gk.krige(points, at=targets_of(rows(2)), **options)


def test_a_column_cannot_fill_a_grid():
    with pytest.raises(gk.GeokrigError, match="Give it as a raster"):
        gk.krige(with_columns(same=np.ones(80)), covariate="same")
