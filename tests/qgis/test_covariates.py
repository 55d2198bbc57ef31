"""Layers and fields as covariates, and an earthquake, give the library's own model."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from examples import DATA, write_raster
from qgis_checks import GIVEN, KEYWORDS, assert_same_features, assert_same_raster
from qgis_desktop import QgisError

import geokrig as gk

pytestmark = pytest.mark.filterwarnings("ignore::geokrig.GeokrigWarning")  # of places beyond a range
MEUSE, DISTANCE = DATA / "meuse.csv", DATA / "meuse_dist.tif"


def test_rasters_polygons_and_distances_through_a_saved_model(qgis, points, tmp_path):
    boxes = [shapely.box(177000, 329000 + 1800 * k, 183000, 330800 + 1800 * k) for k in range(3)]
    soils = geopandas.GeoDataFrame(
        {"soil": ["clay", "sand", "peat"], "code": [7, 1, 7]}, geometry=boxes, crs=28992
    )
    soils.to_file(file := tmp_path / "site.gpkg", layer="soils")
    river = shapely.LineString([(178500, 330000), (181000, 333700)])
    layers = {
        "ZONES": qgis.add_layer(f"{file}|layername=soils", "soils"),
        "DISTANCE_TO": [qgis.add_memory_layer("LineString?crs=EPSG:28992", "river", [[river.wkt]])],
        "COVARIATE": [DISTANCE],
    }
    fields = {
        "ZONE_FIELD": ["soil"],
        "ZONE_CLASS_FIELD": ["code"],
        "DISTANCE_TO_PLACE": "5.74,50.97 [EPSG:4326]",
    }
    done = qgis.run("fit", INPUT=points, **GIVEN, **layers, **fields, OUTPUT=tmp_path / "model.json")
    assert "river is read from a copy" in done["warnings"] and "soils is" not in done["warnings"]
    output = tmp_path / "zinc.tif"
    qgis.run("krige", INPUT=points, VALUE="zinc", MODEL=done["OUTPUT"], CELL_SIZE=400, OUTPUT=output)
    sources = {
        "covariate": [DISTANCE, f"{file}:soil"],
        "classes": f"{file}:code",
        "distance_to": [geopandas.GeoSeries([river], crs=28992), qgis.projected(5.74, 50.97, "EPSG:28992")],
    }
    assert_same_raster(output, gk.krige(MEUSE, "zinc", crs=28992, **KEYWORDS, **sources, cell_size=400))


def test_fields_with_a_prior_at_points(qgis, points, tmp_path):
    table = pd.read_csv(MEUSE)[:4].assign(x=lambda rows: rows.x + 30)[["x", "y", "elev", "dist", "ffreq"]]
    sites = geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(table.x, table.y), crs=28992)
    sites.to_file(tmp_path / "sites.gpkg")
    fields = {"COVARIATE_FIELDS": "elev", "CLASS_FIELDS": ["ffreq"], "DRIFT_FIELDS": ["dist"]}
    prior, output = "elev=-0.2,0.01; dist=-2,1", tmp_path / "kriged.gpkg"
    qgis.run(
        "krigepoints",
        INPUT=points,
        **GIVEN,
        **fields,
        PRIOR_COEFFICIENT=prior,
        AT=tmp_path / "sites.gpkg",
        OUTPUT=output,
    )
    sources = {
        "covariate": "elev",
        "classes": "ffreq",
        "drift": "dist",
        "prior_coefficient": prior.split("; "),
    }
    assert_same_features(output, gk.krige(MEUSE, "zinc", crs=28992, **KEYWORDS, **sources, at=sites))


def test_a_hypocentre_typed_in_the_dialog_and_a_layer_of_faults(qgis, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"lon": random.uniform(-122.6, -122, 12), "lat": random.uniform(38, 38.5, 12)})
    table["pga"] = 0.03 / np.hypot(table.lon + 122.3, table.lat - 38.2) * random.lognormal(0, 0.4, 12)
    rows = [[f"Point({lon!r} {lat!r})", pga] for lon, lat, pga in table.to_numpy().tolist()]
    stations = qgis.add_memory_layer("Point?crs=EPSG:4326&field=pga:double", "stations", rows)
    vs30 = write_raster(tmp_path / "vs30.tif", [[250.0, 700.0]], (1, 0, -123.3, 0, -2, 39), "EPSG:4326")
    fault = shapely.LineString([(-122.3, 38.2), (-122.35, 38.3)])
    faults = qgis.add_memory_layer("LineString?crs=EPSG:4326", "fault", [[fault.wkt]])
    given, output = (
        {"INPUT": stations, "VALUE": "pga", "CELL_SIZE": "10km", "VS30": vs30},
        tmp_path / "pga.tif",
    )
    for more, earthquake in [
        ({"EARTHQUAKE": "-122.3, 38.2, 11"}, (-122.3, 38.2, 11)),
        ({"EARTHQUAKE_LAYER": faults}, geopandas.GeoSeries([fault], crs=4326)),
    ]:
        qgis.run_in_dialog("krige", **given, **more, OUTPUT=output)
        assert_same_raster(output, gk.krige(table, "pga", earthquake=earthquake, vs30=vs30, cell_size="10km"))


def test_any_sum_of_families(qgis, points):
    notes = qgis.run(
        "fit", INPUT=points, VALUE="zinc", TRANSFORM=0, ANISOTROPY=1, COVARIANCE_SUM="spherical+gaussian"
    )["notes"]
    assert "spherical: sill" in notes and "gaussian: sill" in notes


def test_polygons_without_a_field_are_refused(qgis, points, wards):
    with pytest.raises(QgisError, match="Choose which fields"):
        qgis.run("fit", INPUT=points, **GIVEN, ZONES=wards)
