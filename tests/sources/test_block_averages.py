"""Cells and polygons over every kind of source, against a dense lattice of points."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from dense_covariates import Dense
from examples import layers_of, synthetic, write_raster
from scipy.spatial import KDTree

import geokrig as gk
from geokrig.io.covariates import as_distance, as_source
from geokrig.io.rupture import as_rupture
from geokrig.model.effects import Effect

pytestmark = pytest.mark.filterwarnings("ignore:In .* (beyond its range|class)")

LAYERS = ["estimate", "conditional_mean", "conditional_variance"]
TRANSFORMS = {
    "log": ({}, np.exp),
    "none": ({}, lambda z: z),
    "power": ({"power": 0.5}, lambda z: np.maximum(z, 0) ** 2),
}
SILL, LENGTH, NUGGET = 0.2, 30, 0.05
RING = shapely.Point(50, 50).buffer(9, 5).difference(shapely.box(48, 48, 53, 51))


def raster(folder, values, pixel, corner=-12.0, turn=0):
    """The source, and its values at places."""
    transform = (
        rasterio.Affine.translation(corner, corner)
        * rasterio.Affine.rotation(turn)
        * rasterio.Affine.scale(pixel)
    )
    path = write_raster(folder / f"{len(list(folder.iterdir()))}.tif", values, transform[:6])

    def at(x, y):
        column, row = np.floor(~transform * (x, y)).astype(int)
        return values[row, column]

    return as_source(path), at


def relief(size, seed, roughness):
    random = np.random.default_rng(seed)
    x, y = np.mgrid[:size, :size] / size
    return np.sin(9 * x + seed) * np.cos(7 * y * (1 + seed / 3)) + roughness * random.normal(
        size=(size, size)
    )


def linear(source, at, slope):
    return Effect(source), lambda x, y: [at(x, y)], [slope]


def classes(source, at, levels, names="012"):
    effect = Effect(source, "classes", classes=tuple(names), variance=0.5)
    return effect, lambda x, y: [at(x, y) == code for code in range(len(levels) + 1)], [*levels, 0]


def logarithm(shapes, floor, slope):
    def at(x, y):
        return [
            np.log(
                np.maximum(shapely.distance(shapely.points(x, y), shapely.GeometryCollection(shapes)), floor)
                / 10
            )
        ]

    return Effect(as_distance(shapes), "log", floor=floor, centre=np.log(10)), at, [slope]


def rasters(folder):
    """Three grids, whose edges lie between the dense points."""
    grids = [(0.5, -12.0), (0.6, -12.1), (1.3, -12.25)]
    return [linear(*raster(folder, relief(260, seed, 0.15), *grid), 0.3) for seed, grid in enumerate(grids)]


def land_cover(folder):
    codes = np.digitize(relief(260, 4, 0.5), [-0.4, 0.4]).astype("uint8")
    return [classes(*raster(folder, codes, 0.7, -12.2), [-0.4, 0, 0.6]), rasters(folder)[0]]


def turned(folder):
    return [linear(*raster(folder, relief(300, 1, 0.1), 0.6, -20, 2), 0.4), rasters(folder)[0]]


def zones(folder):
    seeds = shapely.multipoints(np.random.default_rng(1).uniform(-10, 110, (200, 2)))
    shapes, codes = shapely.get_parts(shapely.voronoi_polygons(seeds)), np.arange(200) % 3
    source = as_source(geopandas.GeoDataFrame({"soil": np.array(list("abc"))[codes]}, geometry=shapes))
    points = shapely.get_coordinates(seeds)
    tree, owner = KDTree(points), np.argmax(shapely.contains_xy(shapes[:, None], *points.T), axis=0)
    return [
        classes(
            source, lambda x, y: codes[owner[tree.query(np.column_stack([x, y]))[1]]], [-0.5, 0, 0.7], "abc"
        )
    ]


def road(folder):
    lines = [[(0, 20), (45.3, 46.1), (47, 47.4), (49.1, 47.6), (100, 70)], [(47, 47.4), (44, 80)]]
    return [logarithm(list(map(shapely.LineString, lines)), 0.05, -0.5)]


def chimneys(folder):
    return [
        logarithm(
            [shapely.Point(46.6, 47.3), shapely.Point(52, 49), shapely.box(44.5, 50.3, 47.1, 56)], 0.1, -0.6
        )
    ]


def road_and_raster(folder):
    return [*road(folder), rasters(folder)[1]]


CASES = [rasters, land_cover, turned, zones, road, chimneys, road_and_raster]


def pair(parts, transform, as_drift=False, count=40):
    """A field whose values follow the covariates, and its dense twin."""
    points, (options, function) = synthetic(count, seed=2), TRANSFORMS[transform]

    def terms(x, y):
        return [np.ones(len(x)), *(column for _, at, _ in parts for column in at(x, y))]

    z = np.log(points.values) / 2 + np.column_stack(terms(points.x, points.y)) @ np.concatenate(
        [[2.5], *(each[2] for each in parts)]
    )
    effects = [each[0] for each in parts]
    options = {
        **options,
        **({"drift": [each.source for each in effects]} if as_drift else {"effects": effects}),
    }
    model = gk.Model(gk.Exponential(SILL, LENGTH), NUGGET, transform=transform, **options)
    precision = [0, *(0 if as_drift else 1 / each.variance for each in effects for _ in range(each.width))]
    dense = Dense(points.x, points.y, z, SILL, LENGTH, NUGGET, terms, precision, function)
    return model.condition(gk.Observations(points.x, points.y, function(z))), dense


def cell_errors(field, dense, size, cells, count=240):
    grid = gk.Grid((44, 44, 44 + 4 * size, 44 + 4 * size), size)
    found = layers_of(field.predict(grid, layers=LAYERS), LAYERS)[::-1]
    corners = 44 + size * np.array(cells)
    expected = [dense.block((*corner, *corner + size), count) for corner in corners]
    return np.array([found[row, column] for column, row in cells]) / expected - 1


def polygon_errors(field, dense, polygon=RING, count=480):
    found = layers_of(field.predict([polygon], layers=LAYERS), LAYERS)
    return found / dense.block(polygon.bounds, count, lambda x, y: shapely.contains_xy(polygon, x, y)) - 1


def assert_accurate(errors):
    assert (np.abs(errors) < [1e-3, 1e-3, 1e-2]).all(), errors


@pytest.mark.parametrize("case", CASES)
def test_cells_and_a_polygon_under_the_logarithm(case, tmp_path):
    field, dense = pair(case(tmp_path), "log")
    assert_accurate(cell_errors(field, dense, 0.6, [(0, 0), (3, 3)], 60))
    assert_accurate(cell_errors(field, dense, 3, [(0, 0), (0, 1)], 120 if case in CASES[:2] else 240))
    assert_accurate(polygon_errors(field, dense, count=360))


@pytest.mark.parametrize("transform", ["none", "power"])
@pytest.mark.parametrize("case", [land_cover, zones, road])
def test_cells_under_other_transforms(case, transform, tmp_path):
    field, dense = pair(case(tmp_path), transform)
    assert_accurate(cell_errors(field, dense, 2.4, [(1, 1)], 96 if case is land_cover else 192))


@pytest.mark.parametrize("cut", [0, 10**6])
def test_drifts_from_few_observations(cut, tmp_path, monkeypatch):
    """The coefficients' own doubt then varies over a cell by more than the tolerance."""
    monkeypatch.setattr("geokrig.targets.cells._CHEAP_TO_CUT", cut)
    field, dense = pair(rasters(tmp_path), "log", as_drift=True, count=12)
    assert_accurate(cell_errors(field, dense, 1.2, [(0, 0), (1, 2), (3, 1)], 48))


def test_cells_as_they_are_cut_and_as_they_are_summed(tmp_path):
    """Polygons are always cut at the pixels. Here those are in degrees, across the antimeridian."""
    x, y, values = np.random.default_rng(0).uniform([[-3e4], [-3e4], [1]], [[3e4], [3e4], [3]], (3, 30))
    crs, pixels = "+proj=laea +lon_0=180 +lat_0=50 +datum=WGS84", relief(120, 1, 0.02)
    world = write_raster(
        tmp_path / "world.tif", np.tile(pixels, 300).astype("f4"), (0.01, 0, -180, 0, -0.01, 50.6), 4326
    )
    local = write_raster(tmp_path / "local.tif", pixels.T, (0.011, 0, 179.35, 0, -0.011, 50.6), 4326)
    fault = Effect(as_rupture("-179.95,50,5"), "spreading", mean=-1, variance=0.1)
    model = gk.Model(gk.Exponential(0.3, 3e4), 0.1, drift=[world, local], effects=[fault])
    field = model.condition(gk.Observations(x, y, values, crs=crs))
    for left in (-3000, 20_000):
        found = layers_of(field.predict(gk.Grid((left, 0, left + 6000, 3000), 1500), layers=LAYERS), LAYERS)
        west, south = (each.ravel() for each in np.meshgrid(left + 1500 * np.arange(4), [1500, 0]))
        cut = field.predict(list(shapely.box(west, south, west + 1500, south + 1500)), layers=LAYERS)
        assert_accurate(found.reshape(-1, 3) / layers_of(cut, LAYERS) - 1)


def test_a_steep_rise_in_the_corner_of_a_cell():
    """The floor's kink there cancels in the usual estimate of the error."""
    field, dense = pair([logarithm([shapely.LineString([(0, 20), (45.3, 46.1), (100, 70)])], 0.1, -1)], "log")
    assert_accurate(cell_errors(field, dense, 3, [(0, 0)]))


def test_a_gap_between_polygons_is_left_out(tmp_path):
    layer = geopandas.GeoDataFrame({"v": [1, 2]}, geometry=shapely.box([-20, 50.5], -20, [46.5, 120], 120))
    points = synthetic(40, seed=2)
    kept = (points.x < 46.5) | (points.x > 50.5)
    x, y, values = points.x[kept], points.y[kept], points.values[kept]
    field = gk.Model(gk.Exponential(SILL, LENGTH), NUGGET, effects=[Effect(as_source(layer))]).condition(
        gk.Observations(x, y, values)
    )
    with pytest.warns(gk.GeokrigWarning) as said:
        found = field.predict(gk.Grid((44, 40, 52, 42), 2)).estimate.values[0]
    assert "covers only part" in " ".join(str(each.message) for each in said)
    assert np.isnan(found).tolist() == [False, True, True, False]
    assert found[3] == pytest.approx(field.predict([shapely.box(50.5, 40, 52, 42)]).estimate[0], rel=5e-4)


def test_polygons_bring_their_own_columns():
    """A column of the blocks is a layer of zones that the blocks happen to be."""
    blocks = geopandas.GeoDataFrame(
        {"Use": ["wood", "town", "Wood"]}, geometry=shapely.box([-20, 40, 60], -20, [40, 60, 120], 120)
    )
    points = synthetic(30)
    use = np.where((points.x > 40) & (points.x < 60), "town", "wood")
    points = gk.Observations(
        points.x, points.y, points.values * np.where(use == "town", 3, 1), columns={"use": use}
    )
    fields = [
        gk.Model(gk.Exponential(SILL, 80), NUGGET, effects=[Effect(source, "classes")]).condition(points)
        for source in (as_source("use", points.columns), as_source(blocks))
    ]
    first, second = (layers_of(field.predict(blocks, layers=LAYERS), LAYERS) for field in fields)
    np.testing.assert_allclose(first, second, rtol=1e-9)
    np.testing.assert_allclose(*(field.joint_covariance(blocks) for field in fields), rtol=0.02, atol=1e-4)
    with pytest.raises(gk.GeokrigError, match="targets need the column too"):
        fields[0].predict(blocks.geometry)
