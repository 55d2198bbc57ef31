"""Many observations and many cells. Name parts to run only those: observations, cells, walker."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import (
    HERE,
    MODEL_FLAGS,
    geokrig,
    grid_flags,
    gstat_seconds,
    in_turn,
    print_header,
    print_row,
    timed,
    write_points,
)

import geokrig as gk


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

    def the_map(side):
        return geokrig("krige", points, *MODEL_FLAGS, *grid_flags(side), "-o", folder / f"{side}.tif")

    print_header("cells, from 1,000 observations", "seconds", "peak MB", "times the main map")
    for side in (3000, 10_000):
        run, ratio = in_turn(the_map(side), the_map(1000))
        print_row(f"{side:,} × {side:,}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}", f"{ratio:.1f}")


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
    for part in (observations, cells, walker):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
            print()
