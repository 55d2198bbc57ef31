"""The findings of the five papers, from the experiments that docs/papers.md shows."""

import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from examples import ROOT, one_cell
from scipy import integrate, optimize
from scipy.spatial.distance import cdist

import geokrig as gk

papers = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "papers.py")))
pytestmark = pytest.mark.filterwarnings("ignore:The grid .* extrapolated")
ESTIMATORS = ["unbiased", "loglinear"]
BOTH = ["estimate", "error_variance"]


@pytest.fixture(scope="module")
def noda():
    return papers.NODA_MODEL.condition(papers.NODA)


def block_variance(size):
    """Var(W_S) of a square, over the triangular densities of the steps between two of its points."""

    def integrand(u, v):
        return 4 * np.exp(-size * np.hypot(u, v) / np.sqrt(10)) * 4 * (1 - u) * (1 - v)

    return integrate.dblquad(integrand, 0, 1, 0, 1, epsabs=1e-6)[0]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("place", [(20, 70), (68, 48), (70, 40)])
def test_blocks_tend_to_points(noda, estimator, place):
    point = noda.predict(papers.points([place[0]], [place[1]]))[BOTH].to_numpy()[0]
    blocks = np.array([one_cell(noda, *place, size, BOTH, estimator=estimator) for size in (1, 0.1, 0.001)])
    gaps = np.abs(blocks - point).max(axis=1)
    assert gaps[0] > 5 * gaps[1] > 250 * gaps[2]
    assert gaps[2] < 1e-3


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_far_away_the_error_variance_is_the_block_variance(noda, estimator):
    found = [one_cell(noda, 200, 200, size, BOTH, estimator=estimator) for size in papers.SIZES]
    np.testing.assert_allclose(found, [(3, block_variance(size)) for size in papers.SIZES], rtol=3e-3)


def test_error_variance_peaks_with_size_at_an_observation_and_only_falls_elsewhere(noda):
    def rises(x, y):
        return list(np.diff([papers.around(noda, x, y, size)[1] for size in (0, *papers.SIZES)]) > 0)

    assert rises(20, 70) == rises(40, 40) == [True] * 5 + [False] * 2
    assert rises(70, 40) == [False] * 7


def test_points_honour_an_observation_and_larger_blocks_smooth_it_more(noda):
    peaks = [float(papers.transect(noda, "x", 0, size)[1]["estimate"].max()) for size in (0, *papers.SIZES)]
    assert peaks[0] == pytest.approx(7.31)
    assert peaks[:5] == sorted(peaks[:5], reverse=True)
    assert peaks[-1] < 4


def test_only_the_conditional_variance_depends_on_the_values():
    (_, along, first), (_, _, second) = papers.two_variances()
    np.testing.assert_allclose(first["error_variance"], second["error_variance"], atol=1e-12)
    beside_the_largest = np.searchsorted(along, 72)
    high, error, low = (
        result[name][beside_the_largest]
        for result, name in [
            (first, "conditional_variance"),
            (first, "error_variance"),
            (second, "conditional_variance"),
        ]
    )
    assert high > 4 * error > 8 * low


@pytest.mark.parametrize("known_mean", [True, False])
def test_monte_carlo_confirms_unbiasedness_and_error_variance(known_mean):
    sill, length, size, median, fields = 0.4, 4.0, 5.0, 3 * np.exp(-0.2), 200_000
    places = np.array([[1.0, -1.5], [3, 3], [-5, 1], [-1, 8]])
    model = gk.Model(gk.Exponential(sill, length), mean=3 if known_mean else None)
    nodes = np.stack(np.meshgrid(*[((np.arange(16) + 0.5) / 16 - 0.5) * size] * 2), axis=-1).reshape(-1, 2)

    def given(deviations):
        return model.condition(gk.Observations(*places.T, median * np.exp(deviations)))

    def for_any_data(estimate):
        """An estimate whose logarithm is linear in the data's is known from five sets of data."""
        base, *moved = (np.log(np.atleast_1d(estimate(given(row)))) for row in np.eye(5)[:, 1:])
        return lambda deviations: np.exp(base + deviations @ (np.array(moved) - base)).mean(axis=-1)

    estimators = {
        "unbiased": for_any_data(lambda field: field.predict(papers.points(*nodes.T))["estimate"]),
        "loglinear": for_any_data(lambda field: one_cell(field, 0, 0, size, BOTH, estimator="loglinear")[0]),
    }
    both, random = np.vstack([places, nodes]), np.random.default_rng(0)
    root, errors = np.linalg.cholesky(sill * np.exp(-cdist(both, both) / length)), []
    for _ in range(20):
        draws = random.normal(size=(fields // 20, len(both))) @ root.T
        truth = median * np.exp(draws[:, 4:]).mean(axis=1)
        errors.append([estimate(draws[:, :4]) - truth for estimate in estimators.values()])
    for (name, estimate), error in zip(estimators.items(), np.hstack(errors), strict=True):
        direct = one_cell(given(draws[0, :4]), 0, 0, size, BOTH, estimator=name)[0]
        assert estimate(draws[0, :4]) == pytest.approx(direct, rel=1e-3)
        stated = one_cell(given(np.zeros(4)), 0, 0, size, BOTH, estimator=name)[1]
        assert abs(error.mean()) < 3 * error.std() / np.sqrt(fields)
        assert np.mean(error**2) == pytest.approx(stated, rel=0.02)


def test_modelling_the_noise_recovers_the_field_and_its_lengths():
    truth, _, fits = papers.noisy_recovery()
    (ignored, rough), (modelled, smooth) = fits["noise ignored"], fits["noise modelled"]
    for name in ("length along x", "length along y", "error sd"):
        assert modelled[name] == pytest.approx(papers.YOSHIDA[name], rel=0.15)
        assert ignored[name] < papers.YOSHIDA[name] / 2
    assert np.sqrt(np.mean((smooth - truth) ** 2)) < 150 < 200 < np.sqrt(np.mean((rough - truth) ** 2))


def test_updating_equals_direct_kriging_and_the_biased_update_only_nears_it():
    _, maps = papers.arriving_stations()
    for estimates in maps.values():
        np.testing.assert_allclose(estimates["updated"], estimates["direct"], rtol=1e-10)
    shortfalls = [(estimates["direct"] - estimates["biased"]).mean() for estimates in maps.values()]
    assert (np.diff(shortfalls) < 0).all()
    assert shortfalls[0] > 3 * shortfalls[-1] > 3


@pytest.fixture(scope="module")
def cases():
    return papers.three_cases()


def test_an_uncertain_mean_changes_only_the_conditional_variance(cases):
    simple, universal, bayesian = (cases[name] for name in list(cases)[:3])
    np.testing.assert_allclose(bayesian[BOTH], simple[BOTH], atol=1e-12)
    places = papers.EIGHT.x[:, None]
    k, c = (np.exp(-np.abs(places - other) / 5) for other in (places.T, papers.LINE))
    share_of_the_mean = 1 - np.linalg.solve(k, c).sum(axis=0)
    extra = bayesian["conditional_variance"] - simple["conditional_variance"]
    np.testing.assert_allclose(extra, 0.5 * share_of_the_mean**2, atol=1e-12)
    between = simple["error_variance"] > 0
    assert (universal["error_variance"] > simple["error_variance"])[between].all()


def test_an_uncertain_covariance_lowers_the_error_variance_in_wide_gaps_only(cases):
    simple, second, third = (cases[name] for name in ("simple kriging", *list(cases)[3:]))
    np.testing.assert_allclose(second[BOTH], third[BOTH], atol=5e-3)
    change = (second["error_variance"] - simple["error_variance"]).to_numpy()
    assert (change[np.searchsorted(papers.LINE, [50, 66, 82, 100])] < -0.01).all()
    assert (change[np.searchsorted(papers.LINE, [8, 57, 75])] > 0.01).all()


def test_an_uncertain_covariance_makes_a_gaussian_conditional_variance_depend_on_the_values(cases):
    result, place = cases["uncertain covariance"], np.searchsorted(papers.LINE, 79)
    assert result["conditional_variance"][place] > 1.25 * result["error_variance"][place]
    priors = gk.Priors(sill=(1, 1), length=(5, 25), as_posterior=True)
    model = gk.Model(gk.Exponential(1, 5), transform="none", mean=1, priors=priors)
    flat = model.condition(replace(papers.EIGHT, values=np.ones(8))).predict(papers.points(papers.LINE, 0))
    np.testing.assert_allclose(flat["conditional_variance"], result["error_variance"], atol=5e-3)


@pytest.mark.parametrize(
    ("sill", "length", "largest"),
    [(0.37, 10**0.5, 0.008), (0.37, 20, 0.02), (2, 10**0.5, 0.05), (2, 20, 0.13)],
)
def test_with_an_unknown_mean_the_log_linear_estimator_departs_from_universal_kriging(sill, length, largest):
    field = gk.Model(gk.Exponential(sill, length)).condition(papers.NODA)
    places = np.mgrid[0:101, 0:101].reshape(2, -1).T
    usual, ours = (field.predict(places, estimator=name)["estimate"].to_numpy() for name in ESTIMATORS)
    gap = np.abs(ours / usual - 1)
    assert gap.max() == pytest.approx(largest, rel=0.05) and np.median(gap) < 0.02

    # At the worst place, minimise the error variance directly, over weights that sum to 1.
    known = np.c_[papers.NODA.x, papers.NODA.y]
    among, to = (sill * np.exp(-cdist(each, known) / length) for each in (known, places[[gap.argmax()]]))
    weights = optimize.minimize(
        lambda w: np.exp(w @ among @ w) - 2 * np.exp(w @ to[0]),
        np.full(16, 1 / 16),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    ).x
    direct = np.exp(weights @ np.log(papers.NODA.values) + (sill - weights @ among @ weights) / 2)
    assert ours[gap.argmax()] == pytest.approx(direct, rel=1e-4)


@pytest.mark.parametrize("name", papers.FIGURES)
def test_each_figure_is_shown_in_the_docs(name):
    pages = "".join((ROOT / "docs" / page).read_text("utf-8") for page in ("papers.md", "bayesian.md"))
    assert f"(images/{name}.png)" in pages
    assert (ROOT / "docs" / "images" / f"{name}.png").is_file()
