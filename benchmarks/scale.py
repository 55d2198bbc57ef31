"""Many observations and many cells. Name parts to run only those: observations, cells, error, walker."""

import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from common import (
    HERE,
    MODEL_FLAGS,
    geokrig,
    grid_flags,
    gstat_seconds,
    print_header,
    print_row,
    timed,
    write_points,
)
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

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
    """The patches against dense kriging of 12,000 points, with values drawn from each model."""
    random, count = np.random.default_rng(0), 12_000
    clusters, strips = np.arange(count) % 12, 10 + np.arange(count) % 5 * 20
    layouts = {
        "uniform": random.uniform(0, 100, (count, 2)),
        "12 clusters": random.uniform(10, 90, (12, 2))[clusters] + random.normal(0, 3, (count, 2)),
        "5 strips": np.c_[random.uniform(0, 100, count), random.normal(strips, 0.5)],
    }
    targets = np.mgrid[0.5:100:1.65, 0.5:100:1.65].reshape(2, -1).T
    print_header("covariance, sill 1", "length", "error variance", *layouts)
    families = (gk.Exponential, gk.Matern32, gk.Matern52, gk.Gaussian, gk.Spherical)
    short = [(gk.Matern52, 3, 1e-4), (gk.Gaussian, 3, 1e-4)]  # about the spacing of the knots
    for family, length, noise in [*product(families, [15], [0.001, 1]), *short]:
        model = gk.Model(family(1, length), error_sd=noise**0.5, transform="none")
        print_row(
            family.family, length, noise, *(_worst(model, places, targets) for places in layouts.values())
        )


def _worst(model, places, targets):
    """The estimate's error in sds and the variance's, against ordinary kriging written out."""

    def covariance(first, second):
        return np.vstack(
            [
                model.covariance.correlation(cdist(part, second) / model.covariance.length)
                for part in np.array_split(first, 600)
            ]
        )

    matrix = covariance(places, places)
    matrix[np.diag_indices(len(places))] += model.error_sd**2
    factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    normals = np.random.default_rng(1).normal(size=len(places))
    columns = np.c_[np.ones(len(places)), covariance(places, targets)]
    white = solve_triangular(factor, columns, lower=True, check_finite=False)
    ones, white = white[:, 0], white[:, 1:]
    level = normals @ ones / (ones @ ones)
    mean = level + (normals - level * ones) @ white
    variance = 1 - np.square(white).sum(axis=0) + (1 - ones @ white) ** 2 / (ones @ ones)
    found = model.condition(gk.Observations(*places.T, factor @ normals)).predict(targets)
    errors = (found.estimate - mean) / np.sqrt(variance), found.conditional_variance / variance - 1
    return " / ".join(f"{np.abs(each).max():.1%}" for each in errors)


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
