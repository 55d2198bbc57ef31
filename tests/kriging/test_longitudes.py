"""Turning all longitudes, or numbering them another way, gives the same map."""

import geopandas
import numpy as np
import pytest
import shapely
from brute_force import LAYERS, assert_block_accuracy
from examples import layers_of, synthetic, write_raster
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyproj import Transformer

import geokrig as gk
from geokrig.report.maps import map_figure

quick = settings(max_examples=10, derandomize=True, deadline=None, database=None)
POINTS = synthetic(30, side=8, seed=3)
COVARIANCE = gk.Exponential(0.5, 3e5)
GLOBE = np.random.default_rng(0).uniform(1, 3, (12, 360))
# The longitude of the middle of the data, most often near a seam; and where a numbering starts.
middles = st.one_of(st.integers(-3, 3), st.integers(177, 183), st.integers(0, 359))
starts = st.sampled_from([-180, 0])


def numbered(longitude, start):
    return (np.asarray(longitude) - start) % 360 + start


def stations(middle, start=-180):
    return gk.Observations(numbered(POINTS.x - 4 + middle, start), POINTS.y + 40, POINTS.values, crs=4326)


def globe(folder, middle, start, crs=4326):
    """A band round the Earth, turned with the data."""
    pixels = np.roll(GLOBE, middle - start, axis=1)
    return write_raster(folder / f"{middle}_{start}.tif", pixels, (1, 0, start, 0, -1, 50), crs)


def split(shape, middle, start):
    """The shape, turned, and cut at the seam as a GIS keeps it."""
    copies = [shapely.affinity.translate(shape, middle + turn) for turn in (-720, -360, 0, 360)]
    parts = shapely.get_parts(shapely.intersection(copies, shapely.box(start, -90, start + 360, 90)))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def predicted(observations, target, **model):
    field = gk.Model(COVARIANCE, 0.02, **model).condition(observations)
    return layers_of(field.predict(target, layers=LAYERS))


def assert_alike(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    filled = ~np.isnan(expected[..., 0])
    assert filled.any()
    assert_block_accuracy(found[filled], expected[filled])


@quick
@given(middles, starts, starts, st.sampled_from(["drift", "median", "sd"]), st.sampled_from([4326, None]))
@example(0, 0, -180, "drift", 4326)
@example(0, -180, 0, "median", None)
@example(180, -180, -180, "sd", 4326)
def test_the_default_grid_with_a_global_raster(tmp_path_factory, middle, start, raster_start, role, crs):
    folder = tmp_path_factory.mktemp("globe")

    def mapped(middle, start, raster_start, crs):
        observations = stations(middle, start)
        left, bottom, right, top = gk.Grid.around(observations, 1).bounds
        assert right - left <= 10
        # Cells that straddle the pixels, so that the raster's seam runs through some.
        grid = gk.Grid((left + 0.25, bottom, left + 9.25, top), 1)
        return predicted(observations, grid, **{role: globe(folder, middle, raster_start, crs)})

    assert_alike(mapped(middle, start, raster_start, crs), mapped(60, -180, -180, 4326))


@quick
@given(middles, starts, starts, st.sampled_from(["block", "point"]))
@example(180, -180, -180, "block")
@example(0, -180, 0, "point")
def test_polygons_and_points(tmp_path_factory, middle, start, target_start, support):
    folder = tmp_path_factory.mktemp("globe")
    shapes = [
        shapely.box(-1.5, 42, 2.2, 44),
        shapely.Point(0.3, 45.5).buffer(1.4, 3),
        shapely.box(-3.7, 41, -3.2, 47),
    ]

    def mapped(middle, start, target_start):
        targets = geopandas.GeoSeries([split(shape, middle, target_start) for shape in shapes], crs=4326)
        model = gk.Model(COVARIANCE, 0.02, median=globe(folder, middle, start))
        return layers_of(
            model.condition(stations(middle, start)).predict(targets, layers=LAYERS, support=support)
        )

    assert_alike(mapped(middle, start, target_start), mapped(60, -180, -180))


@quick
@given(middles, starts, starts, st.booleans())
@example(180, -180, -180, False)
@example(180, 0, 0, True)
@example(0, 0, 0, False)
def test_masks(middle, start, mask_start, projected):
    ring = shapely.Point(0.3, 44.1).buffer(3.1).difference(shapely.Point(0.2, 44).buffer(1.2))

    def mapped(middle, start, mask_start):
        mask = geopandas.GeoSeries([split(ring, middle, mask_start)], crs=4326)
        if projected:
            mask = mask.to_crs(f"+proj=laea +lon_0={middle} +lat_0=44 +datum=WGS84")
        observations = stations(middle, start)
        return predicted(observations, gk.Grid.around(observations, 1, mask=mask))

    assert_alike(mapped(middle, start, mask_start), mapped(60, -180, -180))


@pytest.mark.parametrize(("middle", "start"), [(0, 0), (180, -180)])
def test_a_global_template_is_right_on_both_sides_of_its_seam(middle, start):
    """With no nugget, a cell is wrong unless it is refined for the observations just across the seam."""
    model = gk.Model(gk.Exponential(1, 2e6))

    def mapped(middle, start):
        observations = gk.Observations(
            numbered(middle + np.array([0.2, -0.3, 5]), start), [10, 33, 2], [9, 1, 3], crs=4326
        )
        grid = gk.Grid((start, 0, start + 360, 60), 30)
        return np.roll(
            layers_of(model.condition(observations).predict(grid, layers=LAYERS)), (start - middle) // 30, 1
        )

    assert_alike(mapped(middle, start), mapped(0, -180))


@pytest.mark.parametrize("extent", [(354, 40, 4, 48), (354, 40, 364, 48), (-6, 40, 4, 48)])
@pytest.mark.parametrize("size", [1, "100km"])
def test_an_extent_across_greenwich(extent, size):
    grids = [gk.Grid.around(stations(0, 0), size, extent=each) for each in (extent, (-6, 40, 4, 48))]
    assert_alike(predicted(stations(0, 0), grids[0]), predicted(stations(0), grids[1]))


def test_an_extent_in_the_wrong_order_is_still_refused():
    with pytest.raises(gk.GeokrigError, match="has no area"):
        gk.Grid((10, 40, 4, 48), 1, 4326)


@pytest.mark.parametrize("size", [None, 2, 4, 7])
@pytest.mark.parametrize("start", [-180, 0])
def test_a_grid_round_a_pole_is_no_wider_than_the_earth_and_holds_the_stations(size, start):
    x = np.linspace(start + 2, start + 358, 40)
    observations = gk.Observations(x, np.linspace(-90, -75, 40), np.ones(40), crs=4326)
    left, bottom, right, top = gk.Grid.around(observations, size).bounds
    assert right - left <= 360
    assert left <= x.min() and x.max() <= right and bottom == -90 and top >= -75


def test_a_projected_mask_round_a_pole():
    x = np.linspace(-175, 175, 12)
    observations = gk.Observations(x, -80 + 5 * np.sin(x), np.exp(np.cos(x)), crs=4326)
    ring = shapely.Point(2e5, 1e5).buffer(1.5e6).difference(shapely.Point(0, -8e5).buffer(4e5))
    grid = gk.Grid.around(observations, 3, mask=geopandas.GeoSeries([ring], crs=3031))
    result = gk.Model(COVARIANCE).condition(observations).predict(grid, support="point")
    centres = Transformer.from_crs(4326, 3031, always_xy=True).transform(*np.meshgrid(result.x, result.y))
    assert result.sizes["x"] == 120 and result.y.min() == -88.5
    np.testing.assert_array_equal(result.estimate.notnull(), shapely.contains_xy(ring, *centres))


def test_a_mask_across_the_antimeridian_on_a_world_map():
    mask = geopandas.GeoSeries([shapely.box(160, 30, 200, 60)], crs=4326)
    half = 20037508.34
    grid = gk.Grid((-half, 5e6, half, 5e6 + half / 18), half / 18, 3857).masked(mask)
    result = gk.Model(COVARIANCE).condition(stations(180)).predict(grid, support="point")
    assert np.flatnonzero(result.estimate.notnull()).tolist() == [0, 1, 34, 35]


def test_a_split_mask_keeps_its_curved_edges_on_a_projected_grid():
    mask = geopandas.GeoSeries([split(shapely.box(-2, 44, 2, 45), 180, -180)], crs=4326)
    grid = gk.Grid((6.7e5, 4.87e6, 8.3e5, 4.89e6), 200, 32660).masked(mask)
    result = gk.Model(COVARIANCE).condition(stations(180)).predict(grid, support="point")
    latitude = Transformer.from_crs(32660, 4326, always_xy=True).transform(*np.meshgrid(result.x, result.y))[
        1
    ]
    clear = np.abs(latitude - 44) > 1e-5
    np.testing.assert_array_equal(result.estimate.notnull().values[clear], latitude[clear] > 44)


def test_a_mask_of_most_of_the_world_keeps_its_numbering():
    mask = shapely.union_all([shapely.box(-180, 0, -40, 60), shapely.box(-10, 0, 180, 60)])
    assert gk.Grid.around(stations(60), 10, mask=mask).bounds == (-180, 0, 180, 60)


def test_an_edge_that_seems_meant_to_cross_the_seam_is_named():
    with pytest.warns(gk.GeokrigWarning, match="from longitude -178 to 177, .* long way .* -178 as 182"):
        gk.Grid.around(stations(180), 5, mask=shapely.box(177, 40, -178, 48))


@pytest.mark.parametrize("middle", [50, 200])
def test_grads_turn_at_400(tmp_path, middle):
    """EPSG:4807 counts grads, and EPSG:4275 degrees on the same datum."""
    pixels = np.random.default_rng(0).uniform(1, 3, (12, 400))
    paris = 2.33722917

    def mapped(crs, unit, east):
        x = (POINTS.x - 4 + middle + 200) % 400 - 200
        observations = gk.Observations(x * unit + east, (POINTS.y + 40) * unit, POINTS.values, crs=crs)
        raster = write_raster(
            tmp_path / f"{crs}.tif", pixels, (unit, 0, east - 200 * unit, 0, -unit, 50 * unit), crs
        )
        if crs == 4807:
            assert gk.Grid.around(observations, 1).shape[1] <= 10
        west = (middle - 4.5) * unit + east
        grid = gk.Grid((west, 40 * unit, west + 8 * unit, 48 * unit), 2 * unit, crs)
        return predicted(observations, grid, median=raster)

    assert_alike(mapped(4807, 1, 0), mapped(4275, 0.9, paris))


def test_a_station_on_the_seam_of_a_raster_whose_pixel_size_is_rounded(tmp_path):
    raster = write_raster(
        tmp_path / "r.tif", np.ones((3, 1080)), (0.33333333, 0, -180, 0, -0.33333333, 45), 4326
    )
    observations = gk.Observations([179.999999, -180], [44.5, 44.6], [1, 2], crs=4326)
    assert np.isfinite(predicted(observations, [(180, 44.2)], median=raster)).all()


@pytest.mark.parametrize(("middle", "start"), [(0, 0), (180, -180)])
def test_block_sizes(middle, start):
    tables = [
        gk.Model(COVARIANCE, 0.02).condition(each).block_size(sizes=["20km", "100km"]).table
        for each in (stations(middle, start), stations(60))
    ]
    np.testing.assert_allclose(*tables, rtol=1e-3)


@pytest.mark.parametrize(("middle", "start"), [(0, 0), (0, -180), (180, -180), (180, 0)])
def test_updates_in_the_other_numbering(middle, start):
    model, other = gk.Model(COVARIANCE, 0.02), stations(middle, -180 - start)
    whole = stations(middle, start)
    grid = gk.Grid.around(whole, 1)
    first = gk.Observations(whole.x[:27], whole.y[:27], whole.values[:27], crs=4326)
    field = model.condition(first).update(other)
    assert len(field.observations) == 30
    assert_alike(layers_of(field.predict(grid, layers=LAYERS)), predicted(whole, grid))


def test_features_across_the_seam_are_drawn_side_by_side():
    shapes = [split(shapely.box(west, 42, west + 2, 44), 180, -180) for west in (-3, -1, 1)]
    result = geopandas.GeoDataFrame({"estimate": [1, 2, 3]}, geometry=shapes, crs=4326)
    left, right = map_figure(result, ["estimate"], stations(180)).axes[0].get_xlim()
    assert 176 < left < 177 and 183 < right < 184
