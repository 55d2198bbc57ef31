"""Maps of recorded earthquakes, beside ShakeMap's method. Usage: earthquakes.py FOLDER [NAME ...]

The folder holds NAME.json, a ShakeMap rupture, and NAME.csv with its stations in a random order: lon, lat,
pga, vs30, and a ground-motion model's median (prior) and standard deviations (tau and phi).
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row
from pyproj import Geod

import geokrig as gk

NINETY = 1.6449
EARTH = Geod(ellps="WGS84")


def kilometres(first, second):
    longitudes, latitudes = (np.broadcast_arrays(first[:, [axis]], second[:, axis]) for axis in (0, 1))
    return EARTH.inv(longitudes[0], latitudes[0], longitudes[1], latitudes[1])[2] / 1000


def shakemap(stations, train):
    """Simple kriging about the model's median, with the correlation of Loth and Baker."""
    places, (tau, phi) = stations[["lon", "lat"]].to_numpy(), stations[["tau", "phi"]].to_numpy().T
    h = kilometres(places, places)
    within = 0.29 * np.exp(-3 * h / 20) + 0.47 * np.exp(-3 * h / 70) + 0.24 * np.eye(len(h))
    covariance = np.outer(tau, tau) + np.outer(phi, phi) * within
    across = covariance[train][:, ~train]
    weights = np.linalg.solve(covariance[train][:, train], across)
    centre = (
        np.log(stations.prior[~train]) + np.log(stations.pga / stations.prior)[train].to_numpy() @ weights
    )
    return centre.to_numpy(), np.sqrt(covariance.diagonal()[~train] - (weights * across).sum(axis=0))


def kriged(stations, train, **options):
    targets = stations[~train].drop(columns="pga")
    found = gk.krige(stations[train], "pga", at=targets, layers=["log_mean", "log_sd"], **options)
    return found["log_mean"].to_numpy(), found["log_sd"].to_numpy()


def cases(stations, hypocentre):
    """For each case, the stations to train on in each of its rounds."""
    row = np.arange(len(stations))
    gaps = kilometres(np.array([hypocentre[:2]]), stations[["lon", "lat"]].to_numpy())[0]
    return {
        "three quarters": [row % 4 != fold for fold in range(4)],
        "15 stations": [row // 15 == group for group in range(4)],
        "the nearest 15": [np.isin(row, np.argsort(gaps)[:15])],
    }


def scored(path):
    """The RMSE of ln pga and the 90% cover, for each method and case."""
    stations, rupture = pd.read_csv(path), path.with_suffix(".json")
    about = json.loads(rupture.read_text("utf-8"))["metadata"]
    hypocentre = about["lon"], about["lat"], about["depth"]
    methods = {
        "ShakeMap's method": shakemap,
        "hypocentre": lambda *given: kriged(*given, earthquake=hypocentre),
        "rupture, vs30": lambda *given: kriged(*given, earthquake=rupture, vs30="vs30"),
        "rupture, vs30, median": lambda *given: kriged(
            *given, earthquake=rupture, vs30="vs30", median="prior"
        ),
    }
    for method, predict in methods.items():
        for case, rounds in cases(stations, hypocentre).items():
            centre, sd = np.hstack([predict(stations, train) for train in rounds])
            error = centre - np.concatenate([np.log(stations.pga[~train]) for train in rounds])
            yield path.stem, method, case, np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= NINETY * sd)


def main(folder, names):
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    paths = [folder / f"{name}.csv" for name in names] or sorted(folder.glob("*.csv"))
    rows = [row for path in paths for row in scored(path)]
    table = pd.DataFrame(rows, columns=["event", "method", "case", "rmse", "cover"])
    table["ratio"] = table.rmse / table.groupby(["event", "case"]).rmse.transform("first")
    print("RMSE of ln pga over that of ShakeMap's method: geometric mean, worst event; mean 90% cover.\n")
    print_header("given", *table.case.unique())
    for method, own in table.groupby("method", sort=False):
        print_row(
            method,
            *(
                f"{np.exp(np.log(each.ratio).mean()):.3f}, {each.ratio.max():.2f}; {each.cover.mean():.1%}"
                for _, each in own.groupby("case", sort=False)
            ),
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
