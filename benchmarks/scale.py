"""Many observations and many cells. Name parts to run only those: observations, cells, error, walker."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import (
    CRS,
    EXTENT,
    HERE,
    LENGTH,
    MODEL_FLAGS,
    NUGGET,
    SILL,
    geokrig,
    grid_flags,
    gstat_seconds,
    print_header,
    print_row,
    synthetic_points,
    timed,
    write_points,
)

import geokrig as gk
from geokrig import limits


def observations(folder):
    def the_map(points):
        return timed(geokrig("krige", points, *MODEL_FLAGS, *grid_flags(1000), "-o", folder / "map.tif"))

    points = write_points(folder / "points.csv", 100_000)
    peer, ours, fit = (
        gstat_seconds(points, folder, 200_000, 32),
        the_map(points),
        timed(geokrig("fit", points)),
    )
    million = the_map(write_points(folder / "million.csv", 1_000_000))
    print_header("job, on 1000 × 1000 cells", "seconds", "peak MB", "ratio")
    print_row(
        "gstat, 100,000 observations, 32 neighbours, scaled up from 200,000 cells", f"{peer:.0f}", "", ""
    )
    for name, run, ratio in (
        ("100,000 observations", ours, f"{peer / ours.seconds:.1f} times faster than gstat"),
        ("their automatic fit", fit, f"{fit.seconds / ours.seconds:.1f} times that map"),
        ("1,000,000 observations", million, f"{million.seconds / ours.seconds:.1f} times that map"),
    ):
        print_row(name, f"{run.seconds:.1f}", f"{run.megabytes:.0f}", ratio)


def cells(folder):
    points = write_points(folder / "points.csv")
    print_header("cells, from 1,000 observations", "seconds", "peak MB", "seconds per million cells")
    for side in (1000, 3000, 10_000):
        run = timed(geokrig("krige", points, *MODEL_FLAGS, *grid_flags(side), "-o", folder / "map.tif"))
        print_row(
            f"{side:,} × {side:,}",
            f"{run.seconds:.1f}",
            f"{run.megabytes:.0f}",
            f"{run.seconds / side**2 * 1e6:.2f}",
        )


def error(_):
    """The patches against the exact result, on as many observations as both can take."""
    points, grid = gk.Observations(*synthetic_points(10_000).T, crs=CRS), gk.Grid(EXTENT, 250)
    print_header(
        "model, 10,000 observations",
        "estimate, in conditional sd: median",
        "worst",
        "variances: median",
        "worst",
    )
    for name, model in {
        "the main benchmark's": gk.Model(gk.Exponential(SILL, LENGTH), NUGGET),
        "nugget as large as the sill": gk.Model(gk.Exponential(SILL, LENGTH), SILL),
        "matern32, linear trend": gk.Model(gk.Matern32(SILL, LENGTH / 3), NUGGET, trend="linear"),
    }.items():
        maps = []
        for limits.EXACT_OBSERVATIONS in (10_000, 1000):
            maps.append(model.condition(points).predict(grid))
        exact, patched = maps
        estimate = abs(patched.estimate - exact.estimate) / np.sqrt(exact.conditional_variance)
        variances = abs(patched / exact - 1).drop_vars("estimate").to_array().max("variable")
        print_row(
            name,
            *(
                f"{float(figure):.2%}"
                for each in (estimate, variances)
                for figure in (each.median(), each.max())
            ),
        )
    limits.EXACT_OBSERVATIONS = 10_000


def walker(folder):
    """Walker Lake's exhaustive values with six round holes cut out, scored in the holes."""
    path = folder / "walker.csv"
    subprocess.run(["Rscript", HERE / "walker_holes.R", path], check=True)
    table = np.genfromtxt(path, delimiter=",", names=True)
    kept, holes = table[table["hole"] == 0], table[table["hole"] == 1]
    ours = gk.krige(
        gk.Observations(kept["x"], kept["y"], kept["v"]),
        transform="none",
        at=np.column_stack([holes["x"], holes["y"]]),
    )
    print_header(
        f"Walker Lake: {len(kept):,} points predict {len(holes):,} in holes", "RMSE", "90% intervals cover"
    )
    for name, estimate, variance in (
        ("geokrig, automatic", ours.estimate, ours.conditional_variance),
        ("gstat, fitted variogram, 32 neighbours", holes["peer"], holes["peer_variance"]),
    ):
        miss = np.abs(estimate - holes["v"])
        print_row(
            name, f"{np.sqrt(np.mean(miss**2)):.1f}", f"{np.mean(miss <= 1.645 * np.sqrt(variance)):.0%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    for part in (observations, cells, error, walker):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
            print()
