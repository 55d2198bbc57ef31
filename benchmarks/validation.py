"""Leave-one-out beside gstat's krige.cv, its cost at national scale, and how often its warnings are false.

python benchmarks/validation.py [speed] [scale] [alarms] [choice]
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import LENGTH, MODEL_FLAGS, NUGGET, SILL, geokrig, synthetic_points, timed, write_points

import geokrig as gk

GSTAT = f"""suppressMessages(library(gstat)); points <- read.csv(commandArgs(TRUE)[1])
model <- vgm({SILL}, "Exp", {LENGTH}, {NUGGET})
cat(sqrt(mean(krige.cv(log(value) ~ 1, ~ x + y, points, model, verbose = FALSE)$residual^2)))"""


def speed(folder, count=500):
    points, script = write_points(folder / "points.csv", count), folder / "cv.R"
    script.write_text(GSTAT)
    ours = timed(geokrig("validate", points, *MODEL_FLAGS, "--json"))
    theirs = timed(["Rscript", script, points])
    for name, run, score in (
        ("geokrig", ours, json.loads(ours.output)["log_rmse"]),
        ("gstat", theirs, float(theirs.output)),
    ):
        print(f"{name}: {count} points in {run.cpu_seconds:.1f} s of CPU, log RMSE {score:.6f}")
    print(f"ratio {theirs.cpu_seconds / ours.cpu_seconds:.1f}")


def scale(folder):
    for count in (10_000, 100_000):
        points = write_points(folder / "points.csv", count)
        for command in ("validate", "variogram"):
            run = timed(geokrig(command, points, *MODEL_FLAGS, "--json"))
            coverage = json.loads(run.output).get("coverage_90")
            covered = f", 90% intervals hold {coverage:.1%}" if coverage else ""
            print(
                f"{command}: {count:,} points, {run.cpu_seconds:.1f} s CPU, {run.megabytes:.0f} MB{covered}"
            )


def alarms(_, fields=200):
    """Lognormal fields of 30 to 200 points, with the exponential model fitted under each transform."""
    advised, suspected = {"log": 0, "none": 0}, 0
    for seed in range(fields):
        points = gk.Observations(*synthetic_points(int(np.linspace(30, 200, fields)[seed]), seed).T)
        for transform in advised:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model = gk.fit(points, transform=transform, covariance="exponential", anisotropy="none")
                found = model.condition(points).cross_validate()
            advised[transform] += any("The values are not" in str(warning.message) for warning in caught)
            suspected += transform == "log" and len(found.suspects) > 0
    print(f"of {fields} lognormal fields, another transform is advised for {advised['log']} under the log")
    print(f"and for {advised['none']} untransformed; {suspected} have a suspect under the log")


def choice(_, fields=200):
    """Lognormal fields of 30 to 300 points, with variances of 0.2 to 2, fitted with no options."""
    random, others, failed = np.random.default_rng(0), [], 0
    for seed, count in enumerate(np.geomspace(30, 300, fields).astype(int)):
        x, y, values = synthetic_points(count, seed).T
        points = gk.Observations(x, y, values ** np.sqrt(random.uniform(0.2, 2) / (SILL + NUGGET)))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = gk.fit(points)
            model.condition(points)
        others += [int(count)] * (model.transform != "log")
        failed += any("Self-check" in str(warning.message) for warning in caught)
    print(f"of {fields} lognormal fields, {len(others)} get another transform; their sizes are {others}")
    print(f"{failed} fail the self-check")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or ["speed", "scale", "alarms", "choice"]:
            {"speed": speed, "scale": scale, "alarms": alarms, "choice": choice}[name](Path(scratch))
