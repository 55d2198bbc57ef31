"""Whatever a file holds, a reader ends in a result or a GeokrigError."""

import os
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrig import GeokrigError, Model, read_model
from geokrig.io.observations import read_observations
from geokrig.io.points import read_points
from geokrig.io.polygons import read_polygons

pytestmark = [
    pytest.mark.filterwarnings("ignore::geokrig.GeokrigWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
QUICK = settings(derandomize=True, deadline=None, max_examples=int(os.environ.get("FUZZ_EXAMPLES", "120")))
SAMPLES = ["a.csv", "a.xlsx", "a.gpkg", "a.geojson", "b.geojson", "a.shp", "a.dbf", "model.json"]
HEADS = ["x", "y", "lon", "lat", "v", "lat_min", "lon_dir", "geometry", "", "#", "経度", "緯度", "x_m", "y_m"]
CELLS = [
    "1",
    "2.5",
    "1,234",
    "1.234",
    "-999",
    "<0.1",
    ">5",
    "",
    "NA",
    '"',
    "1e308",
    "-1e308",
    "35°30'N",
    "Total",
]
CELLS += ["#", "POINT (1 2)", "POINT (", "0", "3", "\0", "é", "---", "1 000", "(4)"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bytes")
    table = pandas.DataFrame({"x": [1.5, 2, 3], "y": [4, 5, 6.5], "v": [7, 8.25, 9], "site": list("aéc")})
    table.to_csv(folder / "a.csv", index=False)
    table.to_excel(folder / "a.xlsx", index=False)
    layer = geopandas.GeoDataFrame(table, geometry=shapely.points(table.x, table.y), crs=4326)
    for name in ("a.gpkg", "a.geojson", "a.shp"):
        layer.to_file(folder / name)
    layer.set_geometry(shapely.box(table.x, table.y, 9, 9), crs=4326).to_file(folder / "b.geojson")
    (folder / "model.json").write_bytes(
        (Path(__file__).parents[1] / "samples/model-format-1.json").read_bytes()
    )
    return folder


def read_every_way(path):
    for read, sound in [
        (
            lambda: read_observations(path, "v"),
            lambda found: np.isfinite([found.x, found.y, found.values]).all(),
        ),
        (
            lambda: read_observations(path),
            lambda found: all(len(c) == len(found) for _, c in found.columns.items()),
        ),
        (lambda: read_points(path), lambda found: found.geometry.notna().any()),
        (lambda: read_polygons(path), lambda found: found.is_valid.all()),
        (lambda: read_model(path), lambda found: isinstance(found, Model)),
    ]:
        try:
            result = read()
        except GeokrigError as error:
            assert str(error)
        else:
            assert sound(result)


@QUICK
@given(st.binary(max_size=200), st.sampled_from([".csv", ".xlsx", ".gpkg", ".geojson", ".shp"]))
def test_random_bytes(folder, content, suffix):
    (folder / f"random{suffix}").write_bytes(content)
    read_every_way(folder / f"random{suffix}")


@QUICK
@given(
    st.sampled_from([[], ["x", "y", "v"], ["lon", "lat", "v"]]),
    st.lists(st.sampled_from(HEADS), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=5),
    st.sampled_from(",;\t |"),
)
def test_jumbled_tables(folder, header, more, rows, separator):
    (folder / "jumble.csv").write_text("\n".join(map(separator.join, [header + more, *rows])), "utf-8")
    read_every_way(folder / "jumble.csv")


@QUICK
@given(st.sampled_from(SAMPLES), st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_damaged_files(folder, name, where, patch, cut_short):
    whole = (folder / name).read_bytes()
    at = int(where * len(whole))
    (folder / name).write_bytes(whole[:at] + patch + (b"" if cut_short else whole[at + len(patch) :]))
    try:
        read_every_way(folder / name.replace(".dbf", ".shp"))
    finally:
        (folder / name).write_bytes(whole)
