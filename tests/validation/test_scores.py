"""Scores, suspects and the advice on transforms, on synthetic fields whose law is known."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from brute_force import stationary
from examples import meuse
from scipy import integrate, stats

import geokrig as gk
from geokrig.model.model import transform_of
from geokrig.model.observations import subset
from geokrig.validation.advice import better_transform
from geokrig.validation.forecast import Forecast

MODEL = gk.Model(gk.Exponential(0.6, 15), 0.1)


def drawn(count, seed, change=np.exp, error_sd=0.0):
    """A draw from MODEL."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, 2))
    covariance = stationary("exponential", 0.6, 15)(places, places) + (0.1 + error_sd**2) * np.eye(count)
    values = change(np.linalg.cholesky(covariance) @ random.normal(size=count))
    return gk.Observations(*places.T, values, error_sd=error_sd)


@pytest.mark.parametrize(("transform", "shift"), [("none", 0), ("log", 0), ("log", 1.5)])
@pytest.mark.parametrize("weights", [[1.0], [0.2, 0.5, 0.3]])
@pytest.mark.parametrize("value", [-2.0, 0.4, 3.0])
def test_crps_and_the_standardised_residual_match_their_definitions(transform, shift, weights, value):
    parts = [(0.3, 0.5), (-0.4, 0.1), (1.0, 0.9)][: len(weights)]
    laws = [
        stats.lognorm(np.sqrt(variance), -shift, np.exp(centre))
        if transform == "log"
        else stats.norm(centre, np.sqrt(variance))
        for centre, variance in parts
    ]

    def below(level):
        return sum(weight * law.cdf(level) for weight, law in zip(weights, laws, strict=True))

    left, right = np.linspace(-12, value, 20_001), value + np.geomspace(1, 2000, 20_001) - 1
    crps = integrate.simpson(below(left) ** 2, x=left) + integrate.simpson((1 - below(right)) ** 2, x=right)
    model = replace(MODEL, transform=transform, shift=shift)
    forecast = Forecast.of(
        transform_of(model), weights, [np.array([[centre], [variance], [0]]) for centre, variance in parts]
    )
    assert forecast.crps(np.array([value])) == pytest.approx(crps, rel=1e-6)
    assert below(forecast.quantile(0.95)) == pytest.approx(0.95)
    if below(value) > 0:
        assert forecast.standardised(np.array([value])) == pytest.approx(stats.norm.ppf(below(value)))


def test_scores_are_what_their_names_say():
    found = MODEL.condition(drawn(80, 0)).cross_validate()
    table, scores = found.table, found.scores
    error = table["estimate"] - table["observed"]
    assert scores["count"] == 80
    assert scores["rmse"] == pytest.approx(np.sqrt((error**2).mean()))
    assert scores["mae"] == pytest.approx(error.abs().mean())
    assert scores["bias"] == pytest.approx(error.mean())
    assert scores["r_squared"] == pytest.approx(1 - (error**2).mean() / table["observed"].var(ddof=0))
    assert scores["coverage_90"] == table["observed"].between(table["lower_90"], table["upper_90"]).mean()
    scores["rmse"], table["estimate"] = 0, 0
    assert found.scores["rmse"] > 0 and found.table["estimate"].min() > 0


def test_the_true_model_covers_what_it_states_even_with_noisy_test_values():
    sizes = []
    for seed in range(12):
        points = drawn(400, seed, error_sd=0.5)
        field = MODEL.condition(subset(points, np.arange(100)))
        sizes.append(field.cross_validate(test=subset(points, np.arange(100, 400))).scores)
    for level in (50, 80, 90, 95):
        assert np.mean([scores[f"coverage_{level}"] for scores in sizes]) == pytest.approx(
            level / 100, abs=0.025
        )


def test_a_held_out_zero_counts_as_an_error_and_a_miss():
    points = drawn(60, 1)
    field, held = MODEL.condition(subset(points, np.arange(50))), subset(points, np.arange(50, 60))
    with pytest.warns(gk.GeokrigWarning, match=r"1 test point \(rows 51\)"):
        found = field.cross_validate(test=replace(held, values=np.r_[0, held.values[1:]]))
    rest = field.cross_validate(test=subset(held, np.arange(1, 10))).scores
    estimate = found.table["estimate"][0]
    assert found.scores["mae"] == pytest.approx((9 * rest["mae"] + estimate) / 10)
    assert found.scores["coverage_90"] == pytest.approx(0.9 * rest["coverage_90"])
    assert found.scores["log_rmse"] == pytest.approx(rest["log_rmse"])


@pytest.mark.filterwarnings("ignore:The values are not")
def test_a_slipped_decimal_is_named_by_row_and_place():
    points = drawn(200, 2)
    assert MODEL.condition(points).cross_validate().suspects.empty
    spoiled = replace(points, values=points.values * np.where(np.arange(200) == 41, 100, 1))
    found = gk.fit(spoiled).condition(spoiled).cross_validate()
    assert list(found.suspects["row"]) == [42]
    assert f"row 42 at ({points.x[41]:.9g}, {points.y[41]:.9g})" in str(found)
    assert "Large errors are commoner" in " ".join(str(found).split())
    assert "fitted on all the points" in " ".join(str(found).split())


@pytest.mark.parametrize(("scale", "words"), [(0.1, "understates"), (1, "agrees"), (10, "overstates")])
def test_wrong_variances_are_blamed_on_the_model_and_not_on_the_points(scale, words):
    found = gk.Model(gk.Exponential(0.6 * scale, 15), 0.1 * scale).condition(drawn(200, 2)).cross_validate()
    assert words in str(found)
    assert found.suspects.empty


def advice(points, **options):
    field = replace(MODEL, **options).condition(points)
    return better_transform(field._field.process, field._field.data)


def test_the_right_transform_is_left_alone():
    for seed in range(15):
        assert advice(drawn(30 + 10 * seed, seed)) is None
        assert advice(drawn(30 + 10 * seed, seed, lambda z: 5 + z), transform="none") is None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gk.fit(meuse()).condition(meuse()).cross_validate()


def test_the_wrong_transform_is_told_the_right_one():
    assert advice(drawn(200, 0), transform="none").options == "`transform=log`"
    assert advice(drawn(300, 0, lambda z: z - z.min() + 0.2)).options == "`transform=none`"
    shifted = advice(drawn(300, 0, lambda z: 100 * np.exp(z) - 50), transform="none")
    assert (shifted.transform, shifted.shift) == ("log", 50)
    with pytest.warns(gk.GeokrigWarning, match="not Gaussian: transform=.log. describes them better"):
        gk.fit(meuse(), transform="none").condition(meuse()).cross_validate()


def test_the_gain_is_that_of_refitting_with_the_jacobian():
    points = drawn(150, 3)
    fits = [
        gk.fit(points, transform=name, covariance="exponential", anisotropy="none")
        for name in ("log", "none")
    ]
    # The restricted likelihood is a density of one value fewer than there are.
    jacobian = -149 * np.log(points.values).mean()
    expected = fits[0].fit["log_likelihood"] + jacobian - fits[1].fit["log_likelihood"]
    field = fits[1].condition(points)
    assert better_transform(field._field.process, field._field.data).gain == pytest.approx(expected, abs=0.5)
