"""A year of daily maps with a shared covariance, against one day's map: `python benchmarks/many_maps.py`."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

DAYS, GAUGES, SIDE = 365, 100, 100_000


def year(rain):
    """Synthetic: lognormal concentrations, or rain of which about a third is zero."""
    random = np.random.default_rng(0)
    places = random.uniform(0, SIDE, (GAUGES, 2)).round()
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    matrix = 0.4 * np.exp(-distances / 25_000) + 0.05 * np.eye(GAUGES)
    field = random.multivariate_normal(np.zeros(GAUGES), matrix, DAYS) + random.normal(0.4, 0.6, (DAYS, 1))
    values = (5 * np.maximum(field, 0) ** 2).round(1) if rain else np.exp(field + 2).round(2)
    table = pd.DataFrame(np.tile(places, (DAYS, 1)), columns=["x", "y"])
    return table.assign(date=pd.date_range("2021-01-01", periods=DAYS).repeat(GAUGES), value=values.ravel())


def seconds(folder, *words):
    """On the clock, and of processor time."""
    grid = ["--extent", "0", "0", str(SIDE), str(SIDE), "--cell-size", str(SIDE // 100)]
    command = [sys.executable, "-m", "geokrig", "krige", "--value", "value", *grid, "-o", "map.nc", *words]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return np.array([time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])])


if __name__ == "__main__":
    print("| values | one day, s | the year, s | ratio | ratio of processor time |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or ("concentrations", "rain"):
        with tempfile.TemporaryDirectory() as folder:
            table = year(name == "rain")
            table.to_csv(f"{folder}/year.csv", index=False)
            each = []
            for day in (0, DAYS // 2, DAYS - 1):
                table[day * GAUGES : (day + 1) * GAUGES].to_csv(f"{folder}/day.csv", index=False)
                each.append(seconds(folder, "day.csv"))
            one, whole = (
                np.median(each, axis=0),
                seconds(folder, "year.csv", "--by", "date", "--shared-covariance"),
            )
        print(
            f"| {name} | {one[0]:.1f} | {whole[0]:.0f} | {whole[0] / one[0]:.0f} | {whole[1] / one[1]:.0f} |"
        )
