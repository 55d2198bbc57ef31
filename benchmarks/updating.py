"""Adding one station to a live map, beside conditioning and mapping afresh. In one process."""

import time

import numpy as np
from common import CRS, EXTENT, LENGTH, NUGGET, SIDE, SILL, print_header, print_row, synthetic_points

import geokrig as gk

STATIONS = 20


def seconds(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def compare(count, cells):
    model, grid = gk.Model(gk.Exponential(SILL, LENGTH), NUGGET), gk.Grid(EXTENT, SIDE / cells)
    points = synthetic_points(count + STATIONS)
    live = model.condition(gk.Observations(*points[:count].T, crs=CRS)).live_map(grid)
    steps = [seconds(live.update, gk.Observations(*station, crs=CRS))[1] for station in points[count:]]
    maps = [seconds(lambda: model.condition(live.field.observations).predict(grid)) for _ in range(3)]
    fresh = np.median([taken for _, taken in maps])
    errors = abs(live.result / maps[0][0] - 1).max()
    print_row(
        f"{count:,} observations, {cells} × {cells} cells",
        f"{fresh:.2f}",
        f"{np.median(steps):.3f}",
        f"{max(steps):.3f}",
        f"{fresh / np.median(steps):.1f}",
        f"{float(errors.estimate):.3%}",
        f"{max(float(errors.error_variance), float(errors.conditional_variance)):.2%}",
    )


if __name__ == "__main__":
    print_header(
        "job",
        "fresh (s)",
        f"median of {STATIONS} updates (s)",
        "slowest (s)",
        "ratio",
        "worst estimate",
        "worst variance",
    )
    compare(1000, 1000)
    compare(5000, 256)
