"""Comparing what QGIS wrote with what the library computes."""

import geopandas
import numpy as np
import rasterio

import geokrig as gk

# One model, as parameters of an algorithm and as keywords of the library. Giving it saves the fit.
GIVEN = {"VALUE": "zinc", "COVARIANCE": 1, "SILL": 0.6, "LENGTH": "400", "NUGGET": 0.05}
KEYWORDS = {"covariance": "exponential", "sill": 0.6, "length": 400, "nugget": 0.05}


def assert_same_raster(path, expected, bands=None):
    reference = f"{path}.expected.tif"
    gk.write_geotiff(expected, reference)
    with rasterio.open(path) as got, rasterio.open(reference) as wanted:
        assert (got.descriptions, got.crs) == (bands or wanted.descriptions, wanted.crs)
        np.testing.assert_allclose(got.transform[:6], wanted.transform[:6], rtol=1e-12)
        assert np.isfinite(wanted.read()).any()
        np.testing.assert_allclose(got.read(), wanted.read(), rtol=1e-6, atol=1e-12)


def assert_same_features(path, expected):
    got = geopandas.read_file(path)
    assert list(got.columns.drop(["fid", "geometry"], errors="ignore")) == list(
        expected.columns.drop("geometry")
    )
    assert got.crs == expected.crs
    assert got.geometry.geom_equals_exact(expected.geometry, 1e-9).all()
    for name in expected.columns.drop("geometry"):
        if expected[name].dtype.kind == "f":
            np.testing.assert_allclose(got[name], expected[name], rtol=1e-6, atol=1e-12)
        else:
            assert got[name].fillna("").tolist() == expected[name].fillna("").tolist()


def greatest(features):
    """Of each layer that QGIS shows for kriged features."""
    most = features.drop(columns=["site", "name", "geometry"], errors="ignore").max().to_dict()
    return most | {"conditional_sd": most["conditional_variance"] ** 0.5}
