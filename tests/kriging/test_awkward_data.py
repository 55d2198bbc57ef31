import numpy as np
import pytest
from examples import DATA, synthetic

import geokrig as gk

MODEL = gk.Model(gk.Exponential(0.5, 10))


def test_the_shakemap_case_of_one_noisy_station():
    # The mean is ρ / (1 + error²) of the observation, and the variance 1 - ρ² / (1 + error²).
    model = gk.Model(gk.Constant(0.36) + gk.Exponential(0.64, 10_000), median=1)
    station = gk.Observations([-122.2], [38], [np.e], error_sd=0.75, crs=4326)
    found = model.condition(station).predict([[-122.2, 38], [-110, 38]], layers="log_mean,log_sd")
    np.testing.assert_allclose(found.log_mean, [0.64, 0.2304])
    np.testing.assert_allclose(found.log_sd, [0.6, np.sqrt(1 - 0.36 * 0.2304)])


@pytest.mark.parametrize("apart", [0, 1e-9])
def test_repeated_places_are_merged_without_a_nugget(apart):
    with pytest.warns(gk.GeokrigWarning, match=r"rows 1, 3\) share 1 location"):
        field = MODEL.condition(gk.Observations([0, 5, apart], [0, 0, 0], [2, 3, 8]))
    merged = MODEL.condition(gk.Observations([0, 5], [0, 0], [4, 3]))
    np.testing.assert_allclose(
        field.predict([[1, 1], [0, 0]]).estimate, merged.predict([[1, 1], [0, 0]]).estimate
    )


def test_repeated_places_are_replicates_with_an_error():
    twice = MODEL.condition(gk.Observations([0, 5, 0], [0, 0, 0], [2, 3, 8], error_sd=0.4))
    once = MODEL.condition(gk.Observations([0, 5], [0, 0], [4, 3], error_sd=[0.4 / np.sqrt(2), 0.4]))
    np.testing.assert_allclose(
        twice.predict([[1, 1], [0, 0]]).estimate, once.predict([[1, 1], [0, 0]]).estimate
    )


def test_jitter_is_reported_and_the_map_still_follows_the_data():
    x, y = np.indices((15, 15)).reshape(2, -1)
    with pytest.warns(gk.GeokrigWarning, match="jitter of 5e-11"):
        field = gk.Model(gk.Gaussian(0.5, 8)).condition(gk.Observations(x, y, np.exp(np.sin(x / 6))))
    assert field.predict([[4.5, 7.5]]).estimate.item() == pytest.approx(np.exp(np.sin(0.75)), rel=1e-4)


def test_a_surface_that_runs_wild_is_named_and_not_refined_without_end():
    with pytest.warns(gk.GeokrigWarning) as given:
        gk.Model(gk.Gaussian(0.5, 12)).condition(synthetic(300)).predict(gk.Grid((0, 0, 100, 100), 2))
    assert any("too smooth for these data" in str(each.message) for each in given)


def test_cells_off_the_earth_are_left_empty():
    field = gk.Model(gk.Exponential(0.5, 1e6)).condition(synthetic(20, side=20, crs=4326))
    with (
        pytest.warns(gk.GeokrigWarning, match="outside the points"),
        pytest.warns(match="2 of 4 cells are left empty"),
    ):
        found = field.predict(gk.Grid((0, 0, 12e6, 1e3), 3e6, "+proj=ortho +datum=WGS84"), support="point")
    assert list(np.isnan(found.estimate[0])) == [False, False, True, True]


def test_one_point_and_constant_values():
    assert MODEL.condition(gk.Observations([0], [0], [3])).predict([[5, 5]], layers="median").iloc[
        0, 1
    ] == pytest.approx(3)
    points = synthetic(20)
    with pytest.warns(gk.GeokrigWarning):
        flat = gk.krige(gk.Observations(points.x, points.y, np.full(20, 7.0)), cell_size=10)
    np.testing.assert_allclose(flat.estimate, 7)
    np.testing.assert_allclose(flat.conditional_variance, 0, atol=1e-20)


def test_pure_nugget_gives_every_cell_the_mean():
    points = synthetic(20)
    cells = gk.Model(gk.Exponential(0, 10), 0.3).condition(points).predict(gk.Grid((0, 0, 100, 100), 10))
    np.testing.assert_allclose(cells.estimate, np.exp(np.log(points.values).mean() + 0.15 * (1 - 1 / 20)))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (gk.Model(gk.Exponential(1, 9), trend="linear"), "lie on a line"),
        (gk.Model(gk.Exponential(1, 9), shift=-2), r"2 values .* \(rows 1, 2"),
    ],
)
def test_what_cannot_be_kriged_is_named(model, message):
    with pytest.raises(gk.GeokrigError, match=message):
        model.condition(gk.Observations([0, 1, 2, 3], [0, 2, 4, 6], [1, 2, 3, 4]))


def test_a_drift_given_twice_is_refused():
    with pytest.raises(gk.GeokrigError, match="repeats another"):
        gk.krige(
            DATA / "meuse.csv",
            "zinc",
            crs=28992,
            covariance="exponential",
            sill=1,
            length=400,
            nugget=0,
            drift=[DATA / "meuse_dist.tif"] * 2,
        )


def test_a_huge_lognormal_correction_and_a_grid_that_misses_are_warned_of():
    field = gk.Model(gk.Exponential(5, 10)).condition(synthetic(20))
    with (
        pytest.warns(gk.GeokrigWarning, match="five times the median"),
        pytest.warns(gk.GeokrigWarning, match="outside the points"),
    ):
        field.predict(gk.Grid((500, 500, 504, 504), 1))


def test_round_off_is_clipped_and_anything_larger_is_an_error():
    from geokrig.kriging.moments import clip_round_off

    system = gk.Model(gk.Exponential(0.5, 10)).condition(gk.Observations([0], [0], [1]))._field.system
    assert clip_round_off(np.array([[1.0], [-1e-12], [1], [0.1], [1], [1], [1]]), system)[1] == 0
    with pytest.raises(gk.GeokrigError, match="negative"):
        clip_round_off(np.array([[1.0], [-1e-2], [1], [0.1], [1], [1], [1]]), system)
