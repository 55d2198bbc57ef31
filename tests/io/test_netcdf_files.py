"""What CF 1.8 asks of a NetCDF file."""

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from command_line import MEUSE, MEUSE_MODEL, run

JOB = [*MEUSE, *MEUSE_MODEL, "--cell-size", 800]


@pytest.mark.parametrize("command", [["krige"], ["simulate", "-n", 2]])
def test_every_variable_is_described(command, tmp_path):
    levels = ["--z", "elev", "--vertical-length", 3, "--cell-height", 3, "--support", "point"]
    run(*command, *JOB, *levels, "-o", tmp_path / "m.nc")
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        assert file.title == "Map of zinc" and "geokrig" in file.history
        for variable in file.variables.values():
            names = set(variable.ncattrs())
            assert names & {"long_name", "standard_name"}, variable.name
            assert getattr(variable, "axis", "") != "Z" or {"positive", "units"} <= names


@pytest.mark.parametrize(("code", "name", "metres"), [(28992, "stereographic", 12), (3857, "mercator", 1e-6)])
def test_a_projection_that_cf_lacks_gets_its_nearest_and_keeps_its_wkt(code, name, metres, tmp_path):
    run("krige", *JOB, "--grid-crs", code, "-o", tmp_path / "m.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'm.nc'}:estimate") as raster:
        assert raster.crs.to_epsg() == code
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        mapping = vars(file["spatial_ref"])
    assert mapping["grid_mapping_name"] == name
    del mapping["crs_wkt"], mapping["spatial_ref"]
    country = np.meshgrid(np.linspace(3.3, 7.2, 9), np.linspace(50.75, 53.5, 9))
    near, exact = (pyproj.Proj(crs)(*country) for crs in (pyproj.CRS.from_cf(mapping), code))
    assert np.hypot(*np.subtract(near, exact)).max() < metres
