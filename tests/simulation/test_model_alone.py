import geopandas
import numpy as np
import pytest
import shapely

import geokrig as gk

BOXES = [shapely.box(0, 0, 30, 20), shapely.box(30, 0, 50, 40), shapely.box(70, 60, 80, 70)]


def nodes(box, count=40):
    left, bottom, right, top = box.bounds
    steps = (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(left + (right - left) * steps, bottom + (top - bottom) * steps), -1).reshape(
        -1, 2
    )


def covariance(first, second):
    return 0.6 * np.exp(-np.linalg.norm(first[:, None] - second, axis=2) / 40)


def test_block_covariances_are_the_double_integrals_of_the_lognormal_covariance():
    expected = [
        [100**2 * np.expm1(covariance(nodes(a, 30), nodes(b, 31))).mean() for a in BOXES] for b in BOXES
    ]
    found = gk.Model(gk.Exponential(0.6, 40), nugget=0.1, mean=100).joint_covariance(BOXES)
    np.testing.assert_allclose(found, expected, rtol=5e-3)


def test_points_have_the_closed_form_with_a_mean_of_their_own():
    places, means = np.array([[0.0, 0], [10, 5], [60, 0]]), np.array([10, 20, 5])
    table = geopandas.GeoDataFrame({"m": means}, geometry=shapely.points(places))
    found = gk.Model(gk.Exponential(0.6, 40), nugget=0.1, mean="m").joint_covariance(table)
    np.testing.assert_allclose(
        found, np.outer(means, means) * np.expm1(covariance(places, places) + 0.1 * np.eye(3))
    )


def test_unconditional_cells_have_the_mean_and_covariance_of_the_model():
    model, grid = gk.Model(gk.Exponential(0.6, 40), mean=100), gk.Grid((0, 0, 60, 20), 20)
    drawn = model.simulate(grid, 8000, seed=1)["value"].values[:, 0]
    cells = [nodes(shapely.box(left, 0, left + 20, 20), 20) for left in (0, 20, 40)]
    expected = [100**2 * np.expm1(covariance(cells[0], cell)).mean() for cell in cells]
    np.testing.assert_allclose(drawn.mean(axis=0), 100, rtol=0.03)
    np.testing.assert_allclose(np.cov(drawn.T)[0], expected, rtol=0.12)
    np.testing.assert_allclose(model.simulate(grid, 2, seed=1)["value"].values[:, 0], drawn[:2])


def test_a_floor_and_degrees():
    model = gk.Model(gk.Exponential(1, 50_000), transform="power", power=0.5, median=1)
    table = geopandas.GeoSeries(shapely.points([[10, 60], [40, 60]]), crs=4326)
    drawn = model.simulate(table, 2000, seed=1).drop(columns="geometry").to_numpy()
    assert np.median(drawn) == pytest.approx(1, abs=0.1) and (drawn == 0).any() and drawn.min() == 0
    assert abs(np.corrcoef(drawn)[0, 1]) < 0.08


def test_the_level_must_be_known_or_fitted():
    with pytest.raises(gk.GeokrigError, match="trend is unknown"):
        gk.Model(gk.Exponential(0.6, 40)).simulate(BOXES)
    points = gk.Observations([0, 1e4], [0, 0], [2, 8])
    fitted = gk.fit(points, covariance="exponential", sill=0.6, length=40, nugget=0)
    assert fitted.joint_covariance([[0, 0]])[0, 0] == pytest.approx(4**2 * np.exp(0.6) * np.expm1(0.6))


PLACES = np.random.default_rng(0).uniform(0, 80, (12, 2))
POINTS = gk.Observations(*PLACES.T, np.random.default_rng(1).lognormal(1, 1, 12))


@pytest.mark.parametrize("trend", ["none", "constant", "linear"])
def test_weights_solve_the_bordered_system(trend):
    def terms(places):
        return np.c_[np.ones(len(places)), places][:, : {"none": 0, "constant": 1, "linear": 3}[trend]]

    field = gk.Model(gk.Exponential(0.6, 40), nugget=0.1, trend=trend).condition(POINTS)
    border = terms(PLACES)
    matrix = np.block(
        [[covariance(PLACES, PLACES) + 0.1 * np.eye(12), border], [border.T, 0 * border.T @ border]]
    )
    for targets, each in ((BOXES, [nodes(box, 200) for box in BOXES]), ([[3, 4]], [np.array([[3, 4]])])):
        sides = [np.append(covariance(PLACES, one).mean(axis=1), terms(one).mean(axis=0)) for one in each]
        expected = np.linalg.solve(matrix, np.transpose(sides))[:12].T
        np.testing.assert_allclose(field.weights(targets), expected, atol=2e-5)
    np.testing.assert_allclose(field.weights(PLACES[:2]), np.eye(12)[:2], atol=1e-12)


def test_weights_give_the_map_with_merged_repeats_and_an_empty_target():
    points = gk.Observations([0, 0, 30, 50], [0, 0, 10, 40], [1, 3, 5, 2])
    with pytest.warns(gk.GeokrigWarning):
        field = gk.Model(gk.Exponential(0.6, 40), transform="none").condition(points)
        targets = [[5, 5], [np.nan, 0], [40, 40]]
        np.testing.assert_allclose(field.weights(targets) @ points.values, field.predict(targets)["estimate"])
