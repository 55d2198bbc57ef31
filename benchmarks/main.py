"""The main benchmark beside gstat's global block kriging, and its variants beside it. Whole processes."""

import os
import tempfile
import warnings
from pathlib import Path
from timeit import timeit
from unittest.mock import patch

import geopandas
import numpy as np
import shapely
from common import (
    CRS,
    EXTENT,
    LENGTH,
    MODEL_FLAGS,
    NUGGET,
    SILL,
    geokrig,
    grid_flags,
    gstat_seconds,
    in_turn,
    print_header,
    print_row,
    synthetic_points,
    timed,
    write_points,
)
from scipy.spatial.distance import cdist

import geokrig as gk


def write_polygons(path, count=10_000):
    """Synthetic parcels that tile the square."""
    seeds = shapely.multipoints(np.random.default_rng(1).uniform(EXTENT[:2], EXTENT[2:], (count, 2)))
    parcels = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(*EXTENT))
    geopandas.GeoDataFrame(geometry=parcels, crs=CRS).to_file(path)
    return path


def write_boreholes(path):
    """1,000 synthetic samples in 80 boreholes, 25 m deep."""
    random, hole = np.random.default_rng(0), np.arange(1000) % 80
    places = np.c_[random.uniform(EXTENT[:2], EXTENT[2:], (80, 2))[hole], random.uniform(0, 25, 1000)]
    scaled = places / [20_000, 20_000, 4]
    matrix = SILL * np.exp(-cdist(scaled, scaled)) + NUGGET * np.eye(1000)
    values = np.exp(np.linalg.cholesky(matrix) @ random.normal(size=1000))
    np.savetxt(path, np.c_[places, values], "%.10g", ",", header="x,y,z,value", comments="")
    return path


def second_core(covariance):
    """How many times faster `predict` is on two cores than on one."""
    points = gk.Observations(*synthetic_points().T, crs=CRS)
    field, seconds = gk.Model(covariance, NUGGET).condition(points), {"1": [], "2": []}
    for cores in "12" * 5:
        with patch.dict(os.environ, GEOKRIG_THREADS=cores):
            seconds[cores].append(timeit(lambda: field.predict(gk.Grid(EXTENT, 100)), number=1))
    return np.median(seconds["1"]), np.median(seconds["2"])


def main(folder):
    points = write_points(folder / "points.csv")
    raster = [*grid_flags(1000), "-o", folder / "map.tif"]
    the_map = geokrig("krige", points, *MODEL_FLAGS, *raster)
    voxels = [*grid_flags(200), "--z", "z", "--z-extent", 0, 25, "--cell-height", 1]
    voxels += ["--length", 20_000, "--vertical-length", 4]
    blocks = ["--blocks", write_polygons(folder / "parcels.gpkg"), "-o", folder / "out.gpkg"]
    peer, ours = gstat_seconds(points, folder, 5000), timed(the_map, 5)
    print_header("job", "seconds", "peak MB", "ratio")
    print_row("gstat, scaled up from 5,000 cells", f"{peer:,.0f}", "", "")
    print_row(
        "**the main map**",
        f"{ours.seconds:.2f}",
        f"{ours.megabytes:.0f}",
        f"**{peer / ours.seconds:.0f} times faster than gstat**",
    )
    variants = {
        "spherical model": [*the_map, "--covariance", "spherical"],
        "log-linear estimator": [*the_map, "--estimator", "loglinear"],
        "cube root": [*the_map, "--transform", "power", "--power", 1 / 3, "--sill", 0.06, "--nugget", 0.006],
        "normal scores": [*the_map, "--transform", "scores", "--sill", 0.9, "--nugget", 0.1],
        "bounds": [*the_map, "--bounds", 0, 30],
        "length 500 m": [*the_map, "--length", 500],
        "length 50 m": [*the_map, "--length", 50],
        "length 2 m": [*the_map, "--length", 2],
        "anisotropy of 20:1": [*the_map, "--minor-length", LENGTH / 20, "--azimuth", 30],
        "matern52 with no nugget": [*the_map, "--covariance", "matern52", "--length", 1000, "--nugget", 0],
        "`--bayesian`": geokrig("krige", points, "--bayesian", "--covariance", "exponential", *raster),
        "9,000 observations": geokrig(
            "krige", write_points(folder / "many.csv", 9000), *MODEL_FLAGS, *raster
        ),
        "200 × 200 × 25 voxels from 80 boreholes": geokrig(
            "krige", write_boreholes(folder / "holes.csv"), *MODEL_FLAGS, *voxels, "-o", folder / "map.tif"
        ),
        "10,000 polygons": geokrig("krige", points, *MODEL_FLAGS, *blocks),
        "automatic fit": geokrig("fit", points),
    }
    for name, command in variants.items():
        run, ratio = in_turn(command, the_map)
        print_row(name, f"{run.seconds:.2f}", f"{run.megabytes:.0f}", f"{ratio:.1f} times the main map")
    for name, shape in (("", {}), (", 20:1", {"minor_length": LENGTH / 20, "azimuth": 30})):
        one, two = second_core(gk.Exponential(SILL, LENGTH, **shape))
        print_row(
            f"`predict` from Python{name}", f"{two:.2f}", "", f"{one / two:.2f} times faster than on one core"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeokrigWarning)  # the variants' models do not suit the data
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
