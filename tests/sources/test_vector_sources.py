"""Polygon fields, columns, distances and ruptures at points, against GEOS, geodesics and dense samples."""

import json
import pickle

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Geod, Transformer

import geokrig as gk
from geokrig.io.covariates import as_distance, as_source, source_from_data
from geokrig.io.rupture import as_rupture
from geokrig.model.covariates import class_code
from geokrig.model.frame import Frame

UTM, LONLAT = CRS(32653), CRS(4326)


def values(source, x, y, crs=None, columns=None):
    x, y = np.array(x, float), np.array(y, float)
    return source.sample(x, y, None, Frame.around(x, y, crs), columns)


def copies(source, folder):
    entry = json.loads(json.dumps(source.as_data(folder), allow_nan=False))
    again = [source_from_data("drift", entry, folder), pickle.loads(pickle.dumps(source))]
    assert len({source, *again}) == 1
    return [source, *again]


def zones():
    boxes = shapely.box([0, 1000, 3000], 0, [1000, 2000, 4000], 1000)
    return geopandas.GeoDataFrame({"soil": ["Clay", "sand", None], "ph": [5, 7, 6]}, geometry=boxes, crs=UTM)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", None])
def test_a_field_has_its_polygons_value_and_none_in_a_gap(suffix, tmp_path):
    if suffix:
        zones().to_file(tmp_path / f"z.{suffix}")
    soil, ph = (
        as_source(f"{tmp_path}/z.{suffix}:{name.upper()}" if suffix else zones()[[name, "geometry"]])
        for name in ("soil", "ph")
    )
    x, y = [0, 1500, 2500, 3500], [500] * 4
    for source in copies(ph, tmp_path):
        np.testing.assert_array_equal(values(source, x, y, UTM), [5, 7, np.nan, 6])
    for source in copies(soil, tmp_path):
        assert [source.labels(None).get(code) for code in values(source, x, y, UTM)] == [
            "Clay",
            "sand",
            None,
            None,
        ]


def test_the_smaller_of_overlapping_polygons_holds():
    layer = geopandas.GeoDataFrame(
        {"v": [1, 2, 3]}, geometry=shapely.box([4, 0, 8], [4, 0, 0], [6, 10, 12], [6, 10, 2])
    )
    with pytest.warns(gk.GeokrigWarning, match="overlap"):
        source = as_source(layer)
    assert values(source, [5, 1, 9], [5, 1, 1]).tolist() == [1, 2, 3]


def test_zones_across_the_antimeridian_in_either_numbering():
    for boxes in (shapely.box([170, -180], 0, [180, -170], 9), shapely.box([170, 180], 0, [180, 190], 9)):
        source = as_source(geopandas.GeoDataFrame({"v": [1, 2]}, geometry=boxes, crs=4326))
        assert values(source, [175, -185, 185, -175], [5] * 4, LONLAT).tolist() == [1, 1, 2, 2]


def test_a_field_must_be_chosen(tmp_path):
    zones().to_file(tmp_path / "z.gpkg")
    for source in (zones(), tmp_path / "z.gpkg", f"{tmp_path}/z.gpkg:lime"):
        with pytest.raises(gk.GeokrigError, match="soil, ph"):
            as_source(source)


def test_columns_of_numbers_and_of_text(tmp_path):
    columns = {"Elev": np.array([1.0, 2.0]), "use": np.array(["Wood", "07"], object)}
    elevation, use = as_source("elev", columns), as_source("use", columns)
    targets = {"ELEV": np.array(["3", "n/a", None], object), "use": np.array([" wood", 7.0, ""], object)}
    for source in copies(elevation, tmp_path):
        np.testing.assert_array_equal(values(source, [0], [0], None, targets), [3, np.nan, np.nan])
    for source in copies(use, tmp_path):
        np.testing.assert_array_equal(
            values(source, [0], [0], None, targets), [class_code("Wood"), class_code("07"), np.nan]
        )
    assert sorted(use.labels(columns).values()) == ["07", "Wood"]
    with pytest.raises(gk.GeokrigError, match="Did you mean 'Elev'"):
        as_source("Elv", columns)
    with pytest.raises(gk.GeokrigError, match=r"raster.*polygon.*at=.*blocks="):
        values(elevation, [0], [0])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 300))
def test_distances_are_those_of_geos(seed, count):
    rng = np.random.default_rng(seed)
    line = shapely.linestrings(np.cumsum(rng.standard_t(2, (count, 2)), axis=0))
    ring = shapely.Point(20, 0).buffer(9).difference(shapely.Point(20, 0).buffer(4))
    shapes = [line, ring, shapely.multipoints(rng.normal(0, 30, (5, 2)))][: 1 + seed % 3]
    x, y = rng.normal(0, 1, (2, 500)) * rng.choice([3, 30, 300], 500)
    expected = shapely.distance(shapely.points(x, y), shapely.GeometryCollection(shapes))
    np.testing.assert_allclose(values(as_distance(shapes), x, y), expected, rtol=2e-5, atol=1e-9)


def test_distances_are_metres_on_the_ground_in_any_crs(tmp_path):
    road = geopandas.GeoSeries([shapely.LineString([(179, -17), (-179, -16)])], crs=4326)
    road.to_file(tmp_path / "road.geojson")
    x, y = np.array([179.5, -179.2, 178.0]), np.array([-16.0, -17.5, -17.0])
    along = np.linspace([179, -17], [181, -16], 20_001).T
    expected = [
        Geod(ellps="WGS84").inv(*np.broadcast_arrays(*place, *along))[2].min()
        for place in zip(x, y, strict=True)
    ]
    feet = CRS("+proj=aeqd +lon_0=180 +lat_0=-17 +datum=WGS84 +units=ft")
    for source in (
        *copies(as_distance(road), tmp_path),
        *copies(as_distance(tmp_path / "road.geojson"), tmp_path),
    ):
        np.testing.assert_allclose(values(source, x, y, LONLAT), expected, rtol=1e-5)
    projected = Transformer.from_crs(4326, feet, always_xy=True).transform(x, y)
    np.testing.assert_allclose(values(source, *projected, feet), expected, rtol=2e-4)


def test_a_point_is_typed_or_read_from_a_table(tmp_path):
    (tmp_path / "stack.csv").write_text("x,y\n500300,4000400\n")
    for form in ("500300,4000400", " 500300, 4000400", (500300, 4000400), tmp_path / "stack.csv"):
        for source in copies(as_distance(form, UTM), tmp_path):
            assert values(source, [5e5], [4e6], UTM) == pytest.approx(500)
    with pytest.raises(gk.GeokrigError, match="X,Y"):
        as_distance("1,2,3")


def test_a_feature_with_no_geometry_is_named():
    with pytest.warns(gk.GeokrigWarning, match="feature 2"):
        assert values(as_distance([shapely.Point(300, 400), None]), [0], [0]) == 500


def through_the_earth(x, y, corners):
    """The least distance in km to any of these (longitude, latitude, depth)."""
    to_space = Transformer.from_crs(4979, 4978, always_xy=True).transform
    deep, surface = (
        np.array(to_space(corners[0], corners[1], -1000 * corners[2])),
        np.array(to_space(x, y, 0 * x)),
    )
    return np.linalg.norm(surface[:, :, None] - deep[:, None], axis=0).min(axis=1) / 1000


def test_each_ring_of_a_rupture_is_a_segment_of_the_fault(tmp_path):
    top = np.array(
        [
            [[179.8, 40, 1], [179.95, 40.1, 1], [180.1, 40.1, 1]],
            [[180.2, 40, 3], [180.3, 40, 3], [180.4, 39.9, 3]],
        ]
    )
    down = np.array([0.02, -0.1, 12])
    rings = np.concatenate([top, top[:, ::-1] + down, top[:, :1]], axis=1)
    rings[..., 0] = (rings[..., 0] + 180) % 360 - 180
    fault = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "MultiPolygon", "coordinates": [rings.tolist()]},
    }
    record = {
        "type": "FeatureCollection",
        "metadata": {"lon": 180, "lat": 40, "depth": 8},
        "features": [fault],
    }
    (tmp_path / "rupture.json").write_text(json.dumps(record))
    x, y = np.random.default_rng(0).uniform([179.5, 39.6], [180.7, 40.4], (30, 2)).T
    steps = np.linspace(0, 1, 80)
    dense = np.linspace(top[:, :-1], top[:, 1:], 80).reshape(-1, 1, 3) + steps[:, None] * down
    expected = through_the_earth(x, y, dense.reshape(-1, 3).T)
    for source in copies(as_rupture(tmp_path / "rupture.json"), tmp_path):
        np.testing.assert_allclose(values(source, x, y, LONLAT), expected, atol=0.02)
    many = values(source, np.tile(x, 500), np.tile(y, 500), LONLAT)
    np.testing.assert_allclose(many, np.tile(values(source, x, y, LONLAT), 500), rtol=1e-12)


def test_a_hypocentre_in_each_form(tmp_path):
    for index, place in enumerate(([135, 34.5, 10], [135, 34.5])):
        point = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": place}}
        record = {
            "type": "FeatureCollection",
            "metadata": {"lon": 135, "lat": 34.5, "depth": 10},
            "features": [point],
        }
        (tmp_path / f"{index}.json").write_text(json.dumps(record))
    x, y = np.array([135.0, 136.0]), np.array([34.5, 35.0])
    expected = through_the_earth(x, y, np.array([[135], [34.5], [10]]))
    projected = Transformer.from_crs(4326, UTM, always_xy=True).transform(x, y)
    for form in (
        "135,34.5,10",
        (135, 34.5, 10),
        tmp_path / "0.json",
        tmp_path / "1.json",
        shapely.Point(135, 34.5, -1e4),
    ):
        assert as_rupture(form).is_point
        np.testing.assert_allclose(values(as_rupture(form), *projected, UTM), expected, rtol=1e-6)


def test_a_fault_with_no_depths_lies_along_the_ground():
    x, y = np.array([5.01e5, 5.2e5, 4.97e5]), np.array([3.801e6, 3.81e6, 3.8e6])
    for shape in (
        shapely.LineString([(5e5, 3.8e6), (5.1e5, 3.83e6)]),
        shapely.box(5e5, 3.8e6, 5.1e5, 3.81e6),
    ):
        found = values(as_rupture(geopandas.GeoSeries([shape], crs=UTM)), x, y, UTM)
        np.testing.assert_allclose(found, shapely.distance(shapely.points(x, y), shape) / 1000, atol=0.01)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("135,34", "three numbers"),
        ("34,135,10", "longitude first"),
        ("135,34,10000", "in km"),
        ("no.json", "not exist"),
    ],
)
def test_an_impossible_earthquake_is_refused(form, message):
    with pytest.raises(gk.GeokrigError, match=message):
        as_rupture(form)


@pytest.mark.parametrize(
    "entry", [3, {}, {"array": "x", "type": "float32"}, {"rupture": [1]}, {"distance_to": {"shapes": ""}}]
)
def test_a_damaged_entry_is_named(entry):
    with pytest.raises(gk.GeokrigError, match='"drift" is damaged'):
        source_from_data("drift", entry, None)
