"""The posterior itself, the options that set it up, and the commands that show it."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from bayes.dense import Dense
from click.testing import CliRunner
from examples import REFERENCE, places_of, synthetic
from PIL import Image
from scipy import stats
from scipy.spatial.distance import cdist

import geokrig as gk
from geokrig.bayes import marginal_likelihood, reduction
from geokrig.bayes.lattice import explore
from geokrig.bayes.parameters import with_parameters
from geokrig.bayes.posterior import Posterior
from geokrig.cli import geokrig
from geokrig.model.priors import stated_priors

FEW = synthetic(15, seed=15)
SHAPE = {"covariance": "exponential", "anisotropy": "none"}
PAPER = [
    str(REFERENCE / "bayes_observations.csv"),
    *["--value", "value", "--transform", "none", "--covariance", "exponential", "--nugget", "0"],
    *["--prior-mean", "1", "0.5", "--prior-sill", "1", "1", "--prior-length", "5", "25"],
]


def run(*words, status=0):
    result = CliRunner().invoke(geokrig, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.mark.parametrize("guess", [1e-4, 1.0, 400.0])
def test_the_lattice_follows_a_curved_ridge_from_a_poor_guess(guess):
    def density(point):
        return (-(point[0] ** 2) / 2 - (point[1] - 0.3 * point[0] ** 2) ** 2 / 2,)

    lattice = explore(density, np.array([3.0, -2.0]), guess * np.eye(2), 0.5, 10, None)
    np.testing.assert_allclose(lattice.mean, [0, 0.3], atol=2e-3)
    np.testing.assert_allclose(lattice.covariance, [[1, 0], [0, 1.18]], atol=5e-3)


def test_credible_intervals():
    priors = {"mean": (1, 2), "sill": (0.5, 0.1), "length": (15, 150)}
    found = Posterior.of(gk.Model(gk.Exponential(1, 1), 0.05, priors=gk.Priors(**priors)), FEW).summary()
    dense = Dense(places_of(FEW), np.log(FEW.values), **priors, nugget=0.05, count=120)
    ends = {
        name: [row[key] for key in ("quantile_0.05", "median", "quantile_0.95")]
        for name, row in found.items()
    }
    levels = stats.norm(dense.level, np.sqrt(dense.level_variance))
    np.testing.assert_allclose(
        [dense.weights @ levels.cdf(end) for end in ends["mean"]], [0.05, 0.5, 0.95], atol=1e-3
    )
    for name, values in (("sill", dense.sills), ("length", dense.lengths)):
        grid, index = np.unique(values, return_inverse=True)
        weights = np.bincount(index, dense.weights)
        below = np.interp(ends[name], grid, np.cumsum(weights) - weights / 2)
        np.testing.assert_allclose(below, [0.05, 0.5, 0.95], atol=3e-3)


def test_a_known_lognormal_mean_moves_the_median_with_the_sill():
    posterior = Posterior.of(gk.Model(gk.Exponential(1, 15), mean=3, priors=gk.Priors(sill=(0.5, 0.1))), FEW)
    sills, correlation = np.linspace(0.02, 4, 400), np.exp(-cdist(places_of(FEW), places_of(FEW)) / 15)
    weights = stats.gamma(2.5, scale=0.2).pdf(sills) * [
        stats.multivariate_normal(cov=sill * correlation).pdf(np.log(FEW.values / 3) + sill / 2)
        for sill in sills
    ]
    assert posterior.summary()["sill"]["mean"] == pytest.approx(np.average(sills, weights=weights), rel=1e-3)


def test_the_approximate_likelihood_gives_nearly_the_exact_posterior(monkeypatch):
    model = gk.Model(gk.Exponential(1, 1), 0.04, priors=gk.Priors(sill=(1, 1), length=(20, 400)))
    exact = Posterior.of(model, synthetic(400)).summary()
    monkeypatch.setattr(marginal_likelihood, "_EXACT_LIKELIHOOD", 100)
    for name, row in Posterior.of(model, synthetic(400)).summary().items():
        assert row != exact[name]
        assert row == pytest.approx(exact[name], abs=0.2 * exact[name]["sd"])


def test_the_parameters_keep_a_sums_proportions():
    parts = gk.Spherical(1, 10) + gk.Exponential(4, 100, minor_length=50) + gk.Constant(9)
    moved = with_parameters(gk.Model(parts), {"sill": 2, "length": 300, "error_variance": 4})
    expected = gk.Spherical(0.5, 30) + gk.Exponential(2, 300, minor_length=150) + gk.Constant(9)
    assert moved == gk.Model(expected, error_sd=2)


@pytest.mark.parametrize(
    ("options", "uncertain"),
    [
        ({"sill": 1, "length": 10, "nugget": 0.1}, ["mean"]),
        ({"median": 2, "nugget": 0.1}, ["sill", "length"]),
        ({"length": 10, "error_sd": "fit"}, ["mean", "sill", "error_variance"]),
        ({"mean": 3, "natural_variance": 9, "nugget": 0}, ["length"]),
        ({"minor_length": 5, "azimuth": 20, "anisotropy": "auto", "sill": 1}, ["mean", "nugget"]),
    ],
)
def test_what_is_given_stays_fixed(options, uncertain):
    model = gk.fit(FEW, bayesian=True, **SHAPE | options)
    assert list(model.fit["posterior"]) == uncertain
    for _, member in reduction.reduced(Posterior.of(model, FEW)):
        for name in {"sill", "length", "minor_length", "nugget"} & set(options):
            assert getattr(member if name == "nugget" else member.covariance, name) == options[name]


def test_three_dimensions_have_a_vertical_length_of_their_own():
    model = gk.fit(synthetic(30, dimensions=3), bayesian=True, **SHAPE, length=20, nugget=0.05)
    assert list(stated_priors(model.priors)) == ["sill", "vertical_length"]
    assert model.covariance.vertical_length == pytest.approx(
        model.fit["posterior"]["vertical_length"]["mean"]
    )


def test_pure_noise_keeps_the_named_family_and_gets_a_small_sill():
    noise = replace(synthetic(60), values=np.exp(np.random.default_rng(3).normal(size=60)))
    options = {"covariance": "matern32", "length": 30}
    with pytest.warns(gk.GeokrigWarning, match="pure nugget"):
        assert gk.fit(noise, **options).covariance.sill == 0
    model = gk.fit(noise, bayesian=True, **options)
    assert (model.covariance.family, model.covariance.length) == ("matern32", 30)
    assert 0 < model.covariance.sill < model.nugget / 3


def test_constant_values_give_a_constant_map():
    constant = replace(FEW, values=np.full(15, 2.0))
    with pytest.warns(gk.GeokrigWarning, match="do not vary"):
        result = gk.krige(constant, bayesian=True, cell_size=50)
    np.testing.assert_allclose(result["estimate"], 2)


def test_replicates_are_kept_when_the_nugget_is_uncertain():
    twice = gk.Observations(np.tile(FEW.x, 2), np.tile(FEW.y, 2), np.append(FEW.values, 1.2 * FEW.values))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        field = gk.Model(gk.Exponential(0.5, 15), priors=gk.Priors(nugget=(0.1, 0.01))).condition(twice)
    assert field.posterior["nugget"]["median"] == pytest.approx(np.log(1.2) ** 2 / 2, rel=0.3)


def test_a_heavy_tailed_sill_warns_under_the_log_transform_only():
    wide, priors = replace(FEW, values=FEW.values**2), gk.Priors(sill=(2, 4))
    with pytest.warns(gk.GeokrigWarning, match="cut off"):
        gk.Model(gk.Exponential(1, 15), priors=priors).condition(wide)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gk.Model(gk.Exponential(1, 15), transform="none", priors=priors).condition(FEW)
        gk.Model(gk.Exponential(1, 15), priors=gk.Priors(sill=(0.5, 0.01))).condition(FEW)


@pytest.mark.parametrize(
    ("prior", "words"),
    [({"prior_mean": (50, 1)}, "far lower mean"), ({"prior_sill": (0.01, 1e-4)}, "far higher sill")],
)
def test_a_prior_in_conflict_with_the_data_warns(prior, words):
    with pytest.warns(gk.GeokrigWarning, match=words):
        gk.fit(FEW, **SHAPE, **{"length": 15, "nugget": 0, "prior_sill": (1, 1e-4), **prior})


def test_memory_limits_the_nodes(monkeypatch):
    monkeypatch.setattr(reduction, "_BYTES_FOR_NODES", 3 * 16 * 15**2)
    model = gk.Model(gk.Exponential(1, 1), transform="none", priors=gk.Priors(sill=(1, 1), length=(15, 150)))
    with pytest.warns(gk.GeokrigWarning, match="reduced to 3 weighted models"):
        assert len(model.condition(FEW)._field.members) == 3


@pytest.mark.filterwarnings("ignore::geokrig.GeokrigWarning")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior_sill": (1, 0)}, "variance of the prior on the sill"),
        ({"prior_length": (-1, 1)}, "mean of the prior on the length"),
        ({"prior_mean": (np.nan, 1)}, "finite"),
        ({"prior_mean": 3}, "two numbers"),
        ({"prior_nugget": "12"}, "two numbers"),
        ({"prior_sill": (1, 1), "sill": 1}, "sill= is fixed"),
        ({"prior_nugget": (1, 1), "nugget": 0}, "nugget= is fixed"),
        ({"prior_mean": (1, 1), "median": 3, "length": 9}, "takes it as known"),
        ({"prior_sill": (1e-7, 1e-14), "nugget": 0, "length": 9}, "far higher sill"),
        ({"prior_sill": (500, 1), "nugget": 0, "length": 9}, "overflow"),
        (
            {"bayesian": True, "sill": 1, "length": 9, "nugget": 0, "estimator": "loglinear"},
            "conditional mean",
        ),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(gk.GeokrigError, match=words):
        gk.krige(FEW, cell_size=50, **SHAPE, **options)


def test_krige_matches_the_reference_table_and_repeats_itself(tmp_path):
    expected = np.loadtxt(REFERENCE / "bayes_points.csv", delimiter=",", skiprows=1)
    np.savetxt(tmp_path / "at.csv", expected[:, :2], delimiter=",", header="x,y", comments="")
    for name in ("first.csv", "second.csv"):
        run("krige", *PAPER, "--at", tmp_path / "at.csv", "-o", tmp_path / name)
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "first.csv", delimiter=",", skiprows=1), expected, rtol=5e-3
    )
    assert (tmp_path / "first.csv").read_bytes() == (tmp_path / "second.csv").read_bytes()


def test_fit_prints_saves_and_draws_the_posterior(tmp_path):
    result = run("fit", *PAPER, "--json", "--plot", tmp_path / "p.png", "-o", tmp_path / "model.json")
    printed = json.loads(result.stdout)
    assert printed["priors"]["length"] == [5, 25]
    assert printed["covariance"][0]["sill"] == pytest.approx(printed["fit"]["posterior"]["sill"]["mean"])
    with Image.open(tmp_path / "p.png") as image:
        assert image.width > 2 * image.height
    text = run("fit", *PAPER[:3], "--model", tmp_path / "model.json").stdout
    assert "length 5 ± 5, gamma" in text
    assert "sill 1.32 ± 0.63; 90% between 0.58 and 2.52" in text


def test_fit_refuses_to_plot_a_plain_model(tmp_path):
    result = run("fit", *PAPER[:3], "--transform", "none", "--plot", tmp_path / "p.png", status=2)
    assert "Add --bayesian" in result.stderr
    assert not list(tmp_path.iterdir())
