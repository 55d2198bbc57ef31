"""Integers and booleans of a target layer stay what they are when one of them is NULL."""

import geopandas
import pandas
import pyogrio
import pytest
import shapely
from command_line import run

from geokrig.io.points import read_points
from geokrig.io.polygons import read_polygons

pytestmark = pytest.mark.filterwarnings("error")
COLUMNS = {
    "h3": pandas.array([617700169958293503, None, -9007199254740993, 7], "Int64"),
    "count": pandas.array([None, 2, 3, 4], "Int32"),
    "urban": pandas.array([True, False, None, True], "boolean"),
    "share": [1.0, None, 2.0, 3.0],
}


def layer(path, polygons):
    points = shapely.points([[500_000 + 100 * step, 5_000_000] for step in range(4)])
    geometry = shapely.buffer(points, 40, quad_segs=1) if polygons else points
    geopandas.GeoDataFrame(COLUMNS, geometry=geometry, crs=32631).to_file(path)
    return path


@pytest.mark.parametrize("polygons", [True, False])
@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "fgb"])
def test_they_are_read_exactly(tmp_path, suffix, polygons):
    found = (read_polygons if polygons else read_points)(layer(tmp_path / f"a.{suffix}", polygons))
    found = found.iloc[found.bounds["minx"].argsort()]  # FlatGeobuf has an order of its own
    for name in ("h3", "count", "urban"):
        assert list(map(str, found[name])) == list(map(str, COLUMNS[name]))
    assert found["share"].dtype == float


@pytest.mark.parametrize("flag", ["--blocks", "--at"])
@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "csv"])
def test_they_reach_the_output_also_through_a_state_file(tmp_path, flag, suffix):
    (tmp_path / "p.csv").write_text("x,y,v\n500000,5000010,1\n500300,5000050,2\n")
    (tmp_path / "more.csv").write_text("x,y,v\n500100,5000020,3\n")
    model = ["--covariance", "exponential", "--sill", 1, "--length", 300, "--nugget", 0.1, "--crs", 32631]
    target, state = layer(tmp_path / "a.gpkg", flag == "--blocks"), tmp_path / "s.state"
    first, second = tmp_path / f"first.{suffix}", tmp_path / f"second.{suffix}"
    run("krige", tmp_path / "p.csv", *model, flag, target, "--state", state, "-o", first)
    run("update", state, tmp_path / "more.csv", "-o", second)
    for path in (first, second):
        if suffix == "csv":
            found = pandas.read_csv(path, dtype=str, keep_default_na=False)
            assert found["h3"].tolist() == ["617700169958293503", "", "-9007199254740993", "7"]
            assert found["urban"].tolist() == ["True", "False", "", "True"]
        else:
            found = pyogrio.read_dataframe(path, max_features=1)
            assert (found["h3"][0], found["urban"].dtype) == (617700169958293503, bool)
            assert pyogrio.read_dataframe(path)["h3"].isna().tolist() == [False, True, False, False]
