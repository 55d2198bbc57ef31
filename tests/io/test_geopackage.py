"""A result joins a GeoPackage, and all else in it stays."""

import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import geopandas
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from command_line import MEUSE, MEUSE_MODEL, run, start

KRIGE = ["krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 500]
OWN_CRS = "+proj=laea +lat_0={} +lon_0=5 +datum=WGS84"
NO_SQLITE = "import sys\nsys.modules['sqlite3'] = sys.modules['_sqlite3'] = None"


def add_roads(path, layer="roads", crs=28992):
    roads = geopandas.GeoDataFrame({"name": ["A2"]}, geometry=[shapely.LineString([(0, 0), (1, 1)])], crs=crs)
    roads.to_file(path, layer=layer)


def rows(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


@pytest.fixture
def project(tmp_path):
    """A raster, a layer in a CRS with no code, and a table of styles."""
    path, place = tmp_path / "project.gpkg", rasterio.Affine(1, 0, 9, 0, -1, 9)
    with rasterio.open(path, "w", "GPKG", 2, 2, 1, "EPSG:4326", place, "float32", RASTER_TABLE="dem") as dem:
        dem.write(np.full((1, 2, 2), 7, "float32"))
    add_roads(path, crs=OWN_CRS.format(10))
    pyogrio.write_dataframe(geopandas.pd.DataFrame({"styleQML": ["<qgis/>"]}), path, "layer_styles")
    return path


def assert_holds(path, layer, *arguments):
    """The same as a file of its own gets, with a working index."""
    alone = path.with_name("alone.gpkg")
    run(*KRIGE, *arguments, "-o", alone)
    found, wanted = geopandas.read_file(path, layer=layer), geopandas.read_file(alone)
    assert found.equals(wanted) and found.crs == wanted.crs
    near = wanted.geometry[9].centroid.buffer(1).bounds
    assert len(geopandas.read_file(path, layer=layer, bbox=near)) == 1
    assert pyogrio.read_info(path, layer)["features"] == len(wanted)
    assert rows(path, "PRAGMA integrity_check") == [("ok",)] and not rows(path, "PRAGMA foreign_key_check")
    alone.unlink()


@pytest.mark.parametrize("crs", [28992, OWN_CRS.format(50)])
def test_only_the_result_is_replaced(project, crs):
    run(*KRIGE, "--layers", "median", "-o", project)
    assert "keeps its 3 other layers" in run(*KRIGE, "--grid-crs", crs, "-o", project).stderr
    assert_holds(project, "project", "--grid-crs", crs)
    assert geopandas.read_file(project, layer="roads").crs.equals(OWN_CRS.format(10))
    assert rows(project, "SELECT styleQML FROM layer_styles") == [("<qgis/>",)]
    with rasterio.open(project) as dem:
        assert (dem.read() == 7).all()
    ((stated, blob),) = rows(
        project, "SELECT srs_id, geom FROM gpkg_contents, project WHERE table_name = 'project' LIMIT 1"
    )
    assert int.from_bytes(blob[4:8], "little") == stated
    assert [path.name for path in project.parent.iterdir()] == ["project.gpkg"]


@pytest.mark.needs("ogrinfo")
def test_the_layer_can_be_edited_afterwards(project):
    run(*KRIGE, "-o", project)
    subprocess.run(["ogrinfo", "-q", project, "-sql", "DELETE FROM project WHERE fid > 2"], check=True)
    assert rows(project, "SELECT count(*) FROM rtree_project_geom") == [(2,)]


def test_the_users_own_layer_of_that_name_is_kept(tmp_path):
    add_roads(path := tmp_path / "project.gpkg", "Project")
    for _ in range(2):
        assert "The result is project_2" in run(*KRIGE, "-o", path).stderr
    assert sorted(pyogrio.list_layers(path)[:, 0]) == ["Project", "project_2"]
    assert geopandas.read_file(path, layer="Project")["name"].tolist() == ["A2"]
    assert_holds(path, "project_2")


def test_a_layer_from_before_the_mark_is_known_by_its_columns(tmp_path):
    run(*KRIGE, "-o", path := tmp_path / "m.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET description = ''")
    run(*KRIGE, "--exceed", 500, "-o", path)
    assert pyogrio.list_layers(path)[:, 0].tolist() == ["m"]
    assert_holds(path, "m", "--exceed", 500)


def test_a_file_held_open_with_a_log_stays_sound_and_keeps_its_edits(project):
    with closing(sqlite3.connect(project, isolation_level=None)) as holder:
        holder.execute("PRAGMA journal_mode = WAL")
        holder.execute("UPDATE layer_styles SET styleQML = 'before'")
        child = start(*KRIGE, "-o", project)
        assert "Wrote" in child.communicate()[1]
        holder.execute("UPDATE layer_styles SET styleQML = styleQML || ' and after'")
    assert rows(project, "SELECT styleQML FROM layer_styles") == [("before and after",)]
    assert_holds(project, "project")


def test_the_log_of_a_deleted_file_is_not_taken_for_the_new_ones(project):
    with closing(sqlite3.connect(project, isolation_level=None)) as holder:
        holder.execute("PRAGMA journal_mode = WAL")
        holder.execute("DROP TABLE layer_styles")
        shutil.copy(f"{project}-wal", project.with_name("m.gpkg-wal"))
    run(*KRIGE, "-o", project.with_name("m.gpkg"))
    assert_holds(project.with_name("m.gpkg"), "m")


@pytest.mark.parametrize(("lock", "said"), [("BEGIN IMMEDIATE", "Close any"), ("BEGIN", "the result is in")])
def test_a_locked_file_is_refused_at_once_or_the_result_is_kept(project, lock, said, monkeypatch):
    monkeypatch.setattr("geokrig.io.geopackage._SECONDS_TO_WAIT", 0.01)
    before = dump(project)
    with closing(sqlite3.connect(project, isolation_level=None)) as holder:
        holder.execute(lock)
        holder.execute("SELECT * FROM roads").fetchall()
        message = run(*KRIGE, "-o", project, status=2).stderr
    kept = list(project.parent.glob("project-*.gpkg"))
    assert said in message and dump(project) == before and len(kept) == (lock == "BEGIN")
    for path in kept:
        assert str(path) in message
        assert_holds(path, "project")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stop_in_the_middle_changes_nothing(project, number):
    run(*KRIGE, "-o", project)
    before = dump(project)
    stop = (
        "import signal, geokrig.io.geopackage as module\ncopy = module._copy\n"
        "module._copy = lambda base, name: (base.execute('PRAGMA cache_size = 1'), copy(base, name), "
        f"signal.raise_signal({int(number)}))"
    )
    child = start(*KRIGE, "--cell-size", 100, "-o", project, before=stop)
    child.communicate()
    assert child.returncode in (130, -signal.SIGKILL) and dump(project) == before


def test_another_kind_of_database_is_refused(tmp_path):
    rows(path := tmp_path / "m.gpkg", "CREATE TABLE accounts (id)")
    assert "no GeoPackage" in run(*KRIGE, "-o", path, status=2).stderr
    assert rows(path, "SELECT name FROM sqlite_master") == [("accounts",)]


def test_without_sqlite3_a_result_is_replaced_and_a_project_refused(project):
    run(*KRIGE, "-o", path := project.with_name("m.gpkg"))
    before = project.read_bytes()
    assert "Wrote" in start(*KRIGE, "--exceed", 500, "-o", path, before=NO_SQLITE).communicate()[1]
    assert "no sqlite3" in start(*KRIGE, "-o", project, before=NO_SQLITE).communicate()[1]
    assert project.read_bytes() == before
    assert_holds(path, "m", "--exceed", 500)
