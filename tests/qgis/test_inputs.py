"""The library gets what QGIS shows, whatever the layer's source and whatever things are called."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from examples import DATA, meuse
from qgis_checks import GIVEN, KEYWORDS, assert_same_raster
from qgis_desktop import QgisError

import geokrig as gk

TABLE = pd.read_csv(DATA / "meuse.csv")
FRAME = geopandas.GeoDataFrame(TABLE, geometry=geopandas.points_from_xy(TABLE.x, TABLE.y), crs=28992)


def kriged(points, value="zinc", **options):
    return gk.krige(points, value, **KEYWORDS, cell_size=400, **options)


@pytest.fixture
def run(qgis, tmp_path):
    folder = tmp_path / "地震 maps"
    folder.mkdir()
    return lambda **more: qgis.run(
        "krige", **{**GIVEN, "CELL_SIZE": 400, "OUTPUT": folder / "亜鉛 1.tif", **more}
    )


@pytest.fixture
def package(tmp_path):
    path = tmp_path / "観測 点.gpkg"
    FRAME.head(9).to_file(path, layer="pilot")
    FRAME.to_file(path, layer="土壌 survey")
    return path


def test_a_layer_of_a_geopackage_is_read_in_place(qgis, run, package):
    done = run(INPUT=qgis.add_layer(f"{package}|layername=土壌 survey", "soil"))
    assert_same_raster(done["OUTPUT"], kriged(meuse()))
    assert package.name in done["notes"]


@pytest.mark.parametrize("how", ["filter", "selection", "edit", "join", "virtual field", "assigned CRS"])
def test_what_qgis_adds_to_a_file_is_respected(qgis, run, package, how):
    source = f"{package}|layername=土壌 survey"
    layer = qgis.add_layer(source, "soil", subset="elev > 8" if how == "filter" else "")
    qgis.select(layer, "elev > 8")
    options, expected = {"selected": how == "selection"}, FRAME[FRAME.elev > 8]
    if how == "edit":
        qgis.delete_unselected_without_saving(layer)
    elif how == "join":
        rows = [["", row + 1, lead] for row, lead in enumerate(TABLE.lead.tolist())]
        qgis.join(layer, qgis.add_memory_layer("None?field=fid:long&field=pb:double", "lab", rows), "fid")
        options, expected = {"VALUE": "lab_pb"}, FRAME.assign(zinc=FRAME.lead)
    elif how == "virtual field":
        qgis.add_virtual_field(layer, "doubled", "2 * zinc")
        options, expected = {"VALUE": "doubled"}, FRAME.assign(zinc=2 * FRAME.zinc)
    elif how == "assigned CRS":
        qgis.assign_crs(layer, "EPSG:32631")
        expected = FRAME.set_crs(32631, allow_override=True)
    assert_same_raster(run(INPUT=layer, **options)["OUTPUT"], kriged(expected))


def test_a_memory_layer_with_untidy_values_and_names_that_look_like_code(qgis, run):
    values = [None, "-999", "<120", *map(str, TABLE.zinc[3:])]
    rows = [[point.wkt, value, 0.1, 7] for point, value in zip(FRAME.geometry, values, strict=True)]
    fields = "field=--help:string&field=%3D1%2B1:double&field=fid:integer"
    layer = qgis.add_memory_layer(
        f"Point?crs=EPSG:28992&{fields}", "--version <b>", [*rows, ["", "5", 0.1, 7]]
    )
    done = run(INPUT=layer, VALUE="--help", ERROR_SD_FIELD="=1+1", NODATA="-999", BELOW_LIMIT=2)
    tidy = FRAME.assign(zinc=[0, 0, 120, *TABLE.zinc[3:]], sd=0.1)[2:]
    assert_same_raster(done["OUTPUT"], kriged(tidy, error_sd="sd"))
    for reason in ("no number for --help", "nodata code", "no geometry"):
        assert reason in done["warnings"]


def test_a_table_that_qgis_shows_garbled(qgis, run, tmp_path):
    path = tmp_path / "調査.csv"
    rows = "".join(f"{x};{y};{zinc},5\r\n" for x, y, zinc in TABLE[["x", "y", "zinc"]].to_numpy())
    path.write_bytes(f"土壌調査;;\r\nx;y;亜鉛濃度\r\n{rows}".encode("cp932"))
    reading = {"VALUE": "field_3", "VALUE_COLUMN": "亜鉛濃度", "CRS": "EPSG:28992", "ENCODING": "cp932"}
    done = run(INPUT=qgis.add_layer(path, "survey"), **reading, DECIMAL=2)
    assert_same_raster(done["OUTPUT"], kriged(FRAME.assign(zinc=FRAME.zinc + 0.5)))


def test_a_table_that_qgis_cannot_open_with_a_bare_extent(run, tmp_path):
    path = tmp_path / "soil.dat"
    path.write_text(
        "soil\n3\nx\ny\nzinc\n" + TABLE[["x", "y", "zinc"]].to_csv(sep=" ", header=False, index=False)
    )
    done = run(INPUT=path, EXTENT="179000,181000,330000,332400")
    assert_same_raster(done["OUTPUT"], kriged(TABLE, extent=(179000, 330000, 181000, 332400)))


@pytest.mark.parametrize("degrees", [False, True])
def test_an_extent_drawn_in_the_projects_crs(qgis, run, tmp_path, degrees):
    FRAME.to_crs(4326 if degrees else 28992).to_file(tmp_path / "soil.shp")
    to_project = pyproj.Transformer.from_crs(28992, 3857, always_xy=True)
    left, bottom, right, top = to_project.transform_bounds(179500, 330500, 180500, 332500)
    done = run(
        INPUT=tmp_path / "soil.shp", EXTENT=f"{left},{right},{bottom},{top} [EPSG:3857]", CELL_SIZE="50m"
    )
    with rasterio.open(done["OUTPUT"]) as written:
        assert written.res == (50, 50)
        covered = geopandas.GeoSeries([shapely.box(*written.bounds)], crs=written.crs).to_crs(28992)
    np.testing.assert_allclose(covered.total_bounds, [179500, 330500, 180500, 332500], atol=200)


def test_an_invalid_mask_is_repaired_and_not_refused(qgis, run, points):
    bow = "Polygon((179000 330000, 181000 333000, 181000 330000, 179000 333000, 179000 330000))"
    assert (
        "repaired"
        in run(INPUT=points, MASK=qgis.add_memory_layer("Polygon?crs=EPSG:28992", "bow", [[bow]]))["warnings"]
    )


def test_the_first_field_left_as_the_value_gets_a_warning(qgis, points):
    assert "x looks like a coordinate" in qgis.run("fit", INPUT=points, **{**GIVEN, "VALUE": "x"})["warnings"]


def test_an_exported_layers_file_is_not_written_over(qgis, package, sites):
    layer = qgis.add_layer(f"{package}|layername=pilot", "soil", subset="zinc > 0")
    with pytest.raises(QgisError, match="would be lost"):
        qgis.run("krigepoints", INPUT=layer, **GIVEN, AT=sites, OUTPUT=package)
    assert len(geopandas.list_layers(package)) == 2


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"EXCEED": "0,2"}, "one number or several"),
        ({"EXCEED": "1,000,000"}, "one number or several"),
        ({"MEAN": 400, "MEAN_FIELD": "lead"}, "“Known mean: number” or “Known mean: field”, not both"),
        ({"PRIOR_SILL": "1"}, "takes 2 numbers"),
        ({"EXCEEDANCE": "TEMPORARY_OUTPUT"}, "needs “Threshold"),
        ({"NODATA": "none"}, "Invalid value for “Reading: codes for a missing value”"),
    ],
)
def test_mistakes_are_named(run, points, parameters, message):
    with pytest.raises(QgisError, match=message):
        run(INPUT=points, **parameters)
