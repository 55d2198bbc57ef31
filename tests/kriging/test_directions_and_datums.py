"""What the Earth does to a stated direction, and PROJ to a datum that it does not know, is said."""

import re
import warnings

import geopandas
import numpy as np
import pytest
import shapely
from examples import synthetic, write_raster
from pyproj import Geod, Transformer

import geokrig as gk

EAST_WEST = gk.Model(gk.Exponential(1, 1e6, minor_length=2e5, azimuth=90), transform="none")
POINTS = synthetic(20, side=1)


def said(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught]


def placed(longitude, latitude, crs=4326):
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)
    return gk.Observations(x, y, np.arange(len(x)) + 1.0, crs=crs)


@pytest.mark.parametrize("crs", [4326, 3857])
def test_the_stated_turn_of_an_azimuth_is_the_one_that_kriging_shows(crs):
    longitude, latitude = [30, 100, 170], [58, 60, 66]
    observations = placed(longitude, latitude, crs)
    (message,) = said(lambda: EAST_WEST.condition(observations))
    stated = re.search(r"from true north is off by (\S+)° to (\S+)°", message).groups()
    # Round a station, the variance is least along the major axis.
    field, azimuths, turns = EAST_WEST.condition(observations), np.arange(0, 180, 0.5), []
    for station in zip(longitude, latitude, strict=True):
        ring = Geod(ellps="WGS84").fwd(*np.broadcast_arrays(*station, azimuths, 1000.0))[:2]
        variance = field.predict(geopandas.GeoSeries.from_xy(*ring, crs=4326)).error_variance
        turns.append(azimuths[variance.argmin()] - 90)
    assert max(turns) > 45
    np.testing.assert_allclose(np.array(stated, float), [min(turns), max(turns)], atol=1)


def test_a_polar_projection_whose_y_axis_is_not_north():
    (message,) = said(lambda: EAST_WEST.condition(placed([59, 61], [-84, -84.5], 3031)))
    assert "from the y axis is off by +60° to +60°" in message and "from true north is off" not in message


def test_lengths_that_the_curve_stretches_along_the_equator():
    model = gk.Model(gk.Exponential(1, 1e6, minor_length=2e5))
    (message,) = said(lambda: model.condition(placed([-40, 40], [0, 0])))
    assert (
        f"lengths are off by up to {1 / np.hypot(np.cos(np.radians(40)), np.sin(np.radians(40)) / 5) - 1:.0%}"
        in message
    )


def test_small_regions_planes_and_isotropy_get_no_warning():
    assert not said(lambda: EAST_WEST.condition(placed([135, 141], [34, 38])))
    assert not said(lambda: EAST_WEST.condition(placed([3, 15], [50, 60], 32632)))
    assert not said(lambda: gk.Model(gk.Exponential(1, 1e6)).condition(placed([30, 170], [58, 66])))


def in_china(crs):
    return gk.Observations(POINTS.x + 104, POINTS.y + 36, POINTS.values, crs=crs)


@pytest.mark.parametrize("crs", [4610, 4214, "+proj=longlat +ellps=intl"])
@pytest.mark.parametrize("meeting", ["grid", "points", "raster", "mask", "all"])
def test_a_ballpark_datum_shift_gets_one_warning(tmp_path, crs, meeting):
    observations, extent = in_china(crs), (104, 36, 105, 37)
    raster = write_raster(tmp_path / "r.tif", np.ones((3, 3)), (1, 0, 103, 0, -1, 38), 4326)
    model = gk.Model(gk.Exponential(0.5, 3e4), median=raster if meeting in ("raster", "all") else 1)

    def predict():
        target = gk.Grid(extent, 0.02, 4326 if meeting in ("grid", "all") else crs)
        if meeting == "points":
            target = geopandas.GeoSeries.from_xy([104.5], [36.5], crs=4326)
        if meeting == "mask":
            target = target.masked(geopandas.GeoSeries([shapely.box(*extent)], crs=4326))
        model.condition(observations).predict(target, support="point")

    (message,) = said(predict)
    assert "PROJ knows no shift between the datums" in message


@pytest.mark.parametrize(
    ("own", "other"),
    [
        (4490, 4326),
        ("+proj=longlat +ellps=GRS80", 4326),
        ("+proj=longlat +R=6371229", 4326),
        ("+proj=longlat +ellps=krass", 4214),
        ("+proj=longlat +ellps=intl +towgs84=-87,-98,-121", 4326),
        (4610, 4610),
        (4301, 4326),
    ],
)
def test_a_known_or_nil_shift_gets_none(own, other):
    field = gk.Model(gk.Exponential(0.5, 3e4)).condition(in_china(own))
    assert not said(lambda: field.predict(gk.Grid((104, 36, 105, 37), 0.5, other)))
