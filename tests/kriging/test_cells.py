"""Cell averages against brute force, closed forms and each other."""

import numpy as np
import pytest
from brute_force import CORRELATIONS, LAYERS, BruteForce, assert_block_accuracy, stationary
from examples import FAMILIES, layers_of, meuse, one_cell, places_of, synthetic
from scipy import integrate, stats

import geokrig as gk

pytestmark = pytest.mark.filterwarnings("ignore:The grid lies outside")
POINTS = synthetic(24, noise=0.3)
LENGTHS = {"exponential": 6.0, "gaussian": 2.0, "spherical": 15.0, "matern32": 3.0, "matern52": 2.0}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("nugget", [0, 0.05])
@pytest.mark.parametrize("size", [0.001, 0.05, 1.5])
def test_a_cell_that_holds_an_observation(family, nugget, size):
    length = LENGTHS[family]
    field = gk.Model(FAMILIES[family](0.8, length), nugget).condition(POINTS)
    brute = BruteForce(places_of(POINTS), POINTS.values, stationary(family, 0.8, length), nugget)
    side = size * length
    centre = places_of(POINTS)[3] + side * np.array([0.23, -0.11])
    assert_block_accuracy(one_cell(field, *centre, side), brute.box(centre - side / 2, centre + side / 2, 20))


def test_a_cell_of_thirty_lengths_that_holds_observations():
    # Midpoints converge faster than any power on a Gaussian covariance, except along the cell's edge.
    field = gk.Model(gk.Gaussian(0.8, 1.5), 0.05).condition(POINTS)
    brute = BruteForce(places_of(POINTS), POINTS.values, stationary("gaussian", 0.8, 1.5), 0.05)
    centre = places_of(POINTS)[0]
    assert_block_accuracy(one_cell(field, *centre, 45), brute.box(centre - 22.5, centre + 22.5, 48))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [0.3, 4, 30, 1000])
def test_far_from_the_data_the_variance_is_the_priors_integral(family, size):
    def density(r):  # of the distance between two random places in the unit square
        if r <= 1:
            return 2 * r * (np.pi - 4 * r + r * r)
        return 2 * r * (4 * np.sqrt(r * r - 1) - (r * r + 2 - np.pi) - 4 * np.arccos(1 / r))

    def integrand(r):
        return density(r) * np.expm1(1.5 * CORRELATIONS[family](size * r))

    expected = (
        9 * integrate.quad(integrand, 0, np.sqrt(2), points=[min(1, k / size) for k in (1, 5, 30)] + [1])[0]
    )
    field = gk.Model(FAMILIES[family](1.5, 1), mean=3).condition(POINTS)
    assert_block_accuracy(one_cell(field, 5000, 5000, size), [3, expected, 3, expected])


def test_untransformed_with_a_quadratic_trend_and_an_error_for_each_observation():
    errors = np.linspace(0, 0.5, len(POINTS))
    observations = gk.Observations(POINTS.x, POINTS.y, POINTS.values, error_sd=errors)
    field = gk.Model(gk.Exponential(2, 9), transform="none", trend="quadratic").condition(observations)

    def terms(places):
        x, y = places.T / 100
        return np.column_stack([x * 0 + 1, x, y, x * x, x * y, y * y])

    brute = BruteForce(
        places_of(POINTS),
        POINTS.values,
        stationary("exponential", 2, 9),
        0,
        errors**2,
        terms,
        lognormal=False,
    )
    centre = places_of(POINTS)[0] + 1
    assert_block_accuracy(one_cell(field, *centre, 8), brute.box(centre - 4, centre + 4))


def test_a_sum_of_components_with_their_own_directions():
    covariance = (
        gk.Spherical(0.3, 8, minor_length=3, azimuth=90)
        + gk.Matern(0.4, 12, 1.5, minor_length=5)
        + gk.Constant(0.2)
    )
    first, second = (
        stationary("spherical", 0.3, np.array([8, 3])),
        stationary("matern32", 0.4, np.array([5, 12])),
    )
    brute = BruteForce(places_of(POINTS), POINTS.values, lambda a, b: first(a, b) + second(a, b) + 0.2, 0.02)
    centre = places_of(POINTS)[1] - 0.7
    assert_block_accuracy(
        one_cell(gk.Model(covariance, 0.02).condition(POINTS), *centre, 6), brute.box(centre - 3, centre + 3)
    )


def test_a_steep_trend_is_integrated_far_from_the_data():
    observations = gk.Observations(POINTS.x, POINTS.y, np.exp(POINTS.x / 10))
    field = gk.Model(gk.Exponential(1e-6, 5), trend="linear").condition(observations)
    assert one_cell(field, 300, 50, 60)[0] == pytest.approx(np.exp(30) * np.sinh(3) / 3, rel=1e-3)


@pytest.mark.parametrize(("length", "nugget"), [(400, 0.05), (400, 0), (30, 0.05)])
def test_a_coarse_cell_is_the_mean_of_its_fine_cells(length, nugget):
    field = gk.Model(gk.Exponential(0.6, length), nugget).condition(meuse())
    extent = (179_000, 330_000, 180_200, 331_200)
    coarse, fine = (field.predict(gk.Grid(extent, size), layers="estimate").estimate for size in (300, 20))
    np.testing.assert_allclose(coarse, fine.coarsen(x=15, y=15).mean(), rtol=5e-4)


def test_voxels():
    points = synthetic(30, side=20, dimensions=3)
    field = gk.Model(gk.Exponential(0.6, 8, vertical_length=3), 0.02).condition(points)
    brute = BruteForce(
        places_of(points), points.values, stationary("exponential", 0.6, np.array([8, 8, 3])), 0.02
    )
    low = places_of(points)[0] - [0.7, 1.1, 0.4]
    grid = gk.Grid((low[0], low[1], low[0] + 4, low[1] + 2), 2, z_extent=(low[2], low[2] + 2), cell_height=1)
    result = field.predict(grid, layers=LAYERS)
    assert result.estimate.dims == ("z", "y", "x")
    for level, column in ((0, 0), (1, 1)):
        corner = low + [2 * column, 0, level]
        assert_block_accuracy(layers_of(result)[level, 0, column], brute.box(corner, corner + [2, 2, 1], 7))
    place = np.array([[5.0, 6.0, 7.0]])
    np.testing.assert_allclose(
        layers_of(field.predict(place, layers=LAYERS))[0], brute.block(place, point=True), rtol=1e-9
    )


def test_quantiles_and_exceedance_at_a_point_are_the_lognormals():
    field = gk.Model(gk.Exponential(0.8, 6), 0.05, shift=2).condition(POINTS)
    brute = BruteForce(places_of(POINTS), POINTS.values + 2, stationary("exponential", 0.8, 6), 0.05)
    place = np.array([[40.0, 50.0]])
    k, c, weights = (matrix.squeeze() for matrix in brute.weights(place))
    centre, sd = weights @ np.log(POINTS.values + 2), np.sqrt(0.85 + weights @ k @ weights - 2 * weights @ c)
    law = stats.lognorm(sd, loc=-2, scale=np.exp(centre))
    layers = ["conditional_mean", "conditional_sd", "median", "log_mean", "log_sd"]
    found = field.predict(place, layers=layers, exceed=[3, -5], quantile="0.050", density=4).iloc[0, 1:]
    assert list(found.index[5:]) == ["exceedance_3", "exceedance_-5", "quantile_0.050", "density_4"]
    expected = [law.mean(), law.std(), law.median(), centre, sd, law.sf(3), 1, law.ppf(0.05), law.pdf(4)]
    np.testing.assert_allclose(found.to_numpy(float), expected, rtol=1e-9)


def test_a_point_on_an_observation_returns_it_unless_it_has_an_error():
    observations = gk.Observations(POINTS.x, POINTS.y, POINTS.values, error_sd=np.arange(24) % 2 * 0.3)
    found = (
        gk.Model(gk.Exponential(0.8, 6), 0.05)
        .condition(observations)
        .predict(places_of(POINTS), layers=["estimate", "log_sd"])
    )
    np.testing.assert_allclose(found.estimate[::2], POINTS.values[::2], rtol=1e-14)
    assert (found.log_sd[::2] == 0).all()
    assert found.log_sd[1::2].between(0.1, 0.3).all()


def test_the_loglinear_estimator_solves_the_papers_equations_at_a_sill_of_four():
    from scipy.optimize import minimize

    covariance, places = stationary("exponential", 4, 10), places_of(POINTS)
    centre = places[0] + 2
    side = (np.arange(60) + 0.5) / 60 * 16 - 8
    nodes = centre + np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    k, c = covariance(places, places), covariance(places, nodes)
    terms, node_terms = (np.column_stack([np.ones(len(p)), p / 100]) for p in (places, nodes))
    beta = np.linalg.solve(
        terms.T @ np.linalg.solve(k, terms), terms.T @ np.linalg.solve(k, np.log(POINTS.values))
    )
    m = np.exp(node_terms @ beta + 2)
    omega = m / m.sum()
    best = minimize(
        lambda weights: np.exp(weights @ k @ weights) - 2 * omega @ np.exp(weights @ c),
        np.full(24, 1 / 24),
        constraints={"type": "eq", "fun": lambda weights: terms.T @ weights - omega @ node_terms},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    estimate = m.mean() * np.exp(best.x @ (np.log(POINTS.values) - terms @ beta) - best.x @ k @ best.x / 2)
    error = m.mean() ** 2 * (omega @ np.exp(covariance(nodes, nodes)) @ omega + best.fun)
    field = gk.Model(gk.Exponential(4, 10), trend="linear").condition(POINTS)
    assert_block_accuracy(one_cell(field, *centre, 16, LAYERS[:2], estimator="loglinear"), [estimate, error])


def test_the_loglinear_estimator_never_returns_an_unconverged_cell(monkeypatch):
    monkeypatch.setattr("geokrig.transforms.loglinear._MOST_STEPS", 2)
    field = gk.Model(gk.Exponential(4, 10)).condition(POINTS)
    with pytest.raises(gk.GeokrigError, match="did not converge"):
        one_cell(field, *places_of(POINTS)[0], 16, estimator="loglinear")
