"""The main benchmark beside gstat's global block kriging, and its variants beside it. Whole processes."""

import tempfile
from pathlib import Path

import geopandas
import numpy as np
import shapely
from common import (
    CRS,
    EXTENT,
    MODEL_FLAGS,
    geokrig,
    grid_flags,
    gstat_seconds,
    print_header,
    print_row,
    timed,
    write_points,
)


def write_polygons(path, count=10_000):
    """Synthetic parcels that tile the square."""
    seeds = shapely.multipoints(np.random.default_rng(1).uniform(EXTENT[:2], EXTENT[2:], (count, 2)))
    parcels = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(*EXTENT))
    geopandas.GeoDataFrame(geometry=parcels, crs=CRS).to_file(path)
    return path


def main(folder):
    points = write_points(folder / "points.csv")
    the_map = geokrig("krige", points, *MODEL_FLAGS, *grid_flags(1000), "-o", folder / "map.tif")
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
        "10,000 polygons": geokrig("krige", points, *MODEL_FLAGS, *blocks),
        "automatic fit": geokrig("fit", points),
    }
    for name, command in variants.items():
        run = timed(command, 3)
        print_row(
            name,
            f"{run.seconds:.2f}",
            f"{run.megabytes:.0f}",
            f"{run.seconds / ours.seconds:.1f} times the main map",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
