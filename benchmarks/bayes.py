"""Bayesian kriging: its cost beside a plain map, and how often its intervals hold the truth.

python benchmarks/bayes.py [cost|coverage] [--fields 500]
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import geopandas
import numpy as np
from common import HERE, geokrig, grid_flags, timed, write_points
from scipy.spatial.distance import cdist

import geokrig as gk

# The priors of Tsukamoto and Noda's example, as (mean, variance).
PRIORS = {"mean": (1.0, 0.5), "sill": (1.0, 1.0), "length": (5.0, 25.0)}
OBSERVED, TARGETS, SIDE = 15, 40, 20.0


def cost():
    print(f"{'whole process':<44}{'plain':>9}{'Bayesian':>10}{'ratio':>7}{'CPU ratio':>11}{'MB':>7}")
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            f"{count:,} synthetic points, 1000 x 1000 cells": geokrig(
                "krige", write_points(Path(folder, f"{count}.csv"), count), *grid_flags(1000)
            )
            for count in (1000, 30)
        }
        meuse = [sys.executable, "-m", "geokrig", "krige", HERE.parent / "data" / "meuse.csv"]
        jobs["meuse zinc, the default grid"] = [*meuse, "--value", "zinc", "--crs", "EPSG:28992"]
        for name, command in jobs.items():
            command = [*command, "-o", Path(folder, "map.tif")]
            plain, bayesian = timed(command, 3), timed([*command, "--bayesian"])
            print(
                f"{name:<44}{plain.seconds:>7.1f} s{bayesian.seconds:>8.1f} s"
                f"{bayesian.seconds / plain.seconds:>7.1f}{bayesian.cpu_seconds / plain.cpu_seconds:>11.1f}"
                f"{bayesian.megabytes:>7.0f}",
                flush=True,
            )


def synthetic_field(seed):
    """Observations, targets and their true values, with the parameters drawn from the priors."""
    random = np.random.default_rng(seed)
    mean = random.normal(PRIORS["mean"][0], np.sqrt(PRIORS["mean"][1]))
    sill, length = (random.gamma(m * m / v, v / m) for m, v in (PRIORS["sill"], PRIORS["length"]))
    places = random.uniform(0, SIDE, (OBSERVED + TARGETS, 2))
    factor = np.linalg.cholesky(sill * np.exp(-cdist(places, places) / length))
    values = mean + factor @ random.normal(size=len(places))
    targets = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*places[OBSERVED:].T))
    return gk.Observations(*places[:OBSERVED].T, values[:OBSERVED]), targets, values[OBSERVED:]


def coverage(fields):
    methods = {
        "Bayesian, the true priors": {f"prior_{name}": prior for name, prior in PRIORS.items()},
        "Bayesian, the default priors": {"bayesian": True},
        "plug-in, REML": {},
        "plug-in, ML": {"method": "ml"},
    }
    common = {"transform": "none", "covariance": "exponential", "anisotropy": "none", "nugget": 0}
    print(
        f"{fields} synthetic fields of {OBSERVED} observations, {TARGETS} targets each: 90% intervals cover"
    )
    warnings.simplefilter("ignore", gk.GeokrigWarning)  # a plain fit warns of so few observations
    for name, options in methods.items():
        covered = []
        for observations, targets, truth in map(synthetic_field, range(fields)):
            result = gk.krige(observations, at=targets, quantile=(0.05, 0.95), **common, **options)
            covered.append(np.mean((result["quantile_0.05"] < truth) & (truth < result["quantile_0.95"])))
        print(f"{name:<32}{np.mean(covered):.1%} ± {np.std(covered) / np.sqrt(fields):.1%}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["cost", "coverage"])
    parser.add_argument("--fields", type=int, default=500)
    arguments = parser.parse_args()
    if arguments.part != "coverage":
        cost()
    if arguments.part != "cost":
        coverage(arguments.fields)
