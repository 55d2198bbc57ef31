"""An earthquake's stations arriving in order of distance. Usage: replay.py FOLDER PICTURE.png [COLUMN]

The folder holds event.json, vs30.tif, and stations.csv with lon, lat, repi_km and the column (pga_g).
"""

import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import print_header, print_row
from matplotlib.colors import LogNorm

import geokrig as gk

NINETY = 1.6449


def main(folder, picture, column="pga_g"):
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    stations = pd.read_csv(folder / "stations.csv").dropna(subset=column).sort_values("repi_km")
    counts = [1, 5, 15, len(stations)]
    arrived = [gk.read_observations(stations[:count], column) for count in counts]
    model = gk.fit(arrived[0], earthquake=folder / "event.json", vs30=folder / "vs30.tif")
    grid, layers = gk.Grid.like(folder / "vs30.tif"), ["estimate", "log_sd"]
    live = model.condition(arrived[0]).live_map(grid, layers=layers)
    figure, axes = plt.subplots(
        2, len(counts), figsize=(16, 8), layout="constrained", sharex=True, sharey=True
    )
    scales = (
        {"norm": LogNorm(*stations[column].quantile([0.01, 1])), "cmap": "magma_r"},
        {"vmin": 0, "vmax": 1.2},
    )
    print_header("stations", "RMSE of ln at those yet to report", "90% cover", "CPU seconds")
    for count, observations, pair in zip(counts, arrived, axes.T, strict=True):
        start = time.process_time()
        result = live.update(observations, refit=True)
        seconds, scores = time.process_time() - start, ["", ""]
        if len(later := stations[count:]):
            found = live.field.predict(later, layers=["log_mean", "log_sd"])
            error = found["log_mean"].to_numpy() - np.log(later[column].to_numpy())
            cover = np.mean(np.abs(error) <= NINETY * found["log_sd"].to_numpy())
            scores = [f"{np.sqrt(np.mean(error**2)):.2f}", f"{cover:.0%}"]
        print_row(count, *scores, f"{seconds:.1f}")
        for name, scale, panel in zip(layers, scales, pair, strict=True):
            drawn = panel.pcolormesh(result["x"], result["y"], result[name], **scale)
            panel.scatter(observations.x, observations.y, s=5, c="white", edgecolors="black", linewidths=0.3)
            panel.set_title(f"{name}, {count} reported")
            if count == counts[-1]:
                figure.colorbar(drawn, ax=panel)
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
