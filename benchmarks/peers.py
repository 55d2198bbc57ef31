"""gstat, SAGA, PyKrige and GSTools, each on the nearest job that it can do to the main benchmark.

The peers krige the logarithms of the same synthetic points with the same model, on an even sample of the
million cells. Each runs as whole processes on every core. A run on four cells gives its start-up and
factorisation, and only the time beyond that is scaled up. Differences are from geokrig's global kriging
of the logarithms, with no transform and on the peer's support, over every cell that the peer ran.

Why they differ:
- PyKrige and GSTools are exact at points. The difference is geokrig's interpolation of far observations.
- gstat and geokrig both approximate a cell's integrals, and differ most in cells that hold an observation.
- SAGA's variance leaves out the Lagrange multiplier and does not subtract the variance within the block,
  so it is too large by about the nugget. It also averages the variogram between pairs of observations.
- With a neighbourhood, the observations left out matter far more than any of these.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import geopandas
import numpy as np
from common import (
    BOTTOM,
    CRS,
    EXTENT,
    HERE,
    LEFT,
    LENGTH,
    MODEL_FLAGS,
    NUGGET,
    SIDE,
    SILL,
    geokrig,
    grid_flags,
    print_header,
    print_row,
    timed,
    write_points,
)

import geokrig as gk

ACROSS = 1000
CELL = SIDE / ACROSS
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
NEIGHBOURS = 32


@dataclass
class Result:
    seconds: float
    megabytes: float
    layers: np.ndarray  # estimate and variance, by rows from the south and columns from the west


def sampled(stride):
    """Which rows and columns are run."""
    return np.arange(stride // 2, ACROSS, stride)


def offsets(stride):
    return (sampled(stride) + 0.5) * CELL


def on_every_core(folder, stride, command, read):
    """One process on each core, with a share of the cells, for peers that do not use all the cores alone."""
    x, y = np.meshgrid(LEFT + offsets(stride), BOTTOM + offsets(stride))
    commands, outputs = [], []
    for core, share in enumerate(np.array_split(np.column_stack([x.ravel(), y.ravel()]), min(CORES, x.size))):
        cells = folder / f"cells{core}.csv"
        np.savetxt(cells, share, "%.10g", ",", header="x,y", comments="")
        outputs.append(folder / f"out{core}")
        commands.append(["env", "OPENBLAS_NUM_THREADS=1", "OMP_NUM_THREADS=1", *command(cells, outputs[-1])])
    with ThreadPoolExecutor(CORES) as pool:
        runs = list(pool.map(timed, commands))
    layers = np.vstack([read(path) for path in outputs]).T.reshape(2, *x.shape)
    return Result(max(run.seconds for run in runs), sum(run.megabytes for run in runs), layers)


def run_gstat(folder, stride, neighbours="Inf"):
    script = ["Rscript", HERE / "gstat_block.R", folder / "points.csv"]
    read = partial(np.loadtxt, delimiter=",", skiprows=1)
    return on_every_core(folder, stride, lambda cells, out: [*script, cells, CELL, neighbours, out], read)


def run_python(peer, folder, stride):
    script = [sys.executable, HERE / "peer_points.py", peer, folder / "points.csv"]
    return on_every_core(
        folder, stride, lambda cells, out: [*script, cells, out], lambda out: np.load(f"{out}.npy")
    )


def run_saga(folder, stride, neighbours=None):
    """SAGA's own logarithm is ln(1 + w - min w), so it is given the logarithms."""
    along, outputs = offsets(stride), [folder / "estimate.sdat", folder / "variance.sdat"]
    options = {
        "POINTS": folder / "logs.shp",
        "FIELD": "value",
        "TARGET_USER_SIZE": stride * CELL,
        "TARGET_USER_XMIN": LEFT + along[0],
        "TARGET_USER_XMAX": LEFT + along[-1],
        "TARGET_USER_YMIN": BOTTOM + along[0],
        "TARGET_USER_YMAX": BOTTOM + along[-1],
        "VAR_MODEL": f"{NUGGET} + {SILL} * (1 - exp(-x / {LENGTH}))",
        "BLOCK": 1,
        "DBLOCK": CELL,
        "PREDICTION": outputs[0],
        "VARIANCE": outputs[1],
    }
    if neighbours:
        options |= {"SEARCH_POINTS_ALL": 0, "SEARCH_POINTS_MAX": neighbours}
    flags = [f"-{name}={value}" for name, value in options.items()]
    run = timed(["saga_cmd", f"--cores={CORES}", "--flags=s", "statistics_kriging", 0, *flags])
    layers = np.array([np.fromfile(path, np.float32) for path in outputs])
    return Result(run.seconds, run.megabytes, layers.reshape(2, len(along), len(along)))


@dataclass
class Peer:
    name: str
    job: str
    support: str
    run: Callable[[Path, int], Result]
    stride: int  # it runs every so many rows and columns


def peers():
    def said(*command):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]

    gstat = "gstat " + said("Rscript", "-e", "cat(format(packageVersion('gstat')))")
    saga = "SAGA " + said("saga_cmd", "--version")
    pykrige, gstools = f"PyKrige {version('pykrige')}", f"GSTools {version('gstools')}"
    gauss, corners, nearest = "4 × 4 Gauss nodes", "centre and corners", f"nearest {NEIGHBOURS}"
    return [
        Peer(gstat, f"block, {gauss}, global", "block", run_gstat, 6),
        Peer(saga, f"block, {corners}, global", "block", run_saga, 6),
        Peer(pykrige, "point, global", "point", partial(run_python, "pykrige"), 2),
        Peer(gstools, "point, global", "point", partial(run_python, "gstools"), 6),
        Peer(gstat, f"block, {gauss}, {nearest}", "block", partial(run_gstat, neighbours=NEIGHBOURS), 2),
        Peer(saga, f"block, {corners}, {nearest}", "block", partial(run_saga, neighbours=NEIGHBOURS), 2),
    ]


def references(x, y, logs):
    model = gk.Model(gk.Exponential(SILL, LENGTH), NUGGET, transform="none")
    field = model.condition(gk.Observations(x, y, logs, crs=CRS))
    maps = {name: field.predict(gk.Grid(EXTENT, CELL), support=name) for name in ("block", "point")}
    return {name: np.array([each.estimate, each.error_variance])[:, ::-1] for name, each in maps.items()}


def peer_row(peer, folder, quick, reference, our_seconds):
    starts = [peer.run(folder, ACROSS // 2) for _ in range(1 if quick else 2)]
    start, stride = min(starts, key=lambda result: result.seconds), peer.stride * (3 if quick else 1)
    result = peer.run(folder, stride)
    cells, few = result.layers[0].size, start.layers[0].size
    scaled = start.seconds + (result.seconds - start.seconds) * (ACROSS**2 - few) / (cells - few)
    times = f"{scaled:,.0f} (scaled)", f"{scaled / our_seconds:,.0f}"
    if result.seconds < 1.2 * start.seconds:
        times = "too few cells to tell from start-up", ""
    index = sampled(stride)
    differences = np.abs(result.layers - reference[:, index[:, None], index]).reshape(2, -1)
    return [
        *(peer.name, peer.job, f"{cells:,}", f"{result.seconds:.1f}"),
        *times,
        f"{result.megabytes:,.0f}",
        *(f"{np.max(layer):.0e} ({np.median(layer):.0e})" for layer in differences),
    ]


def main(folder, quick):
    points = write_points(folder / "points.csv")
    x, y, values = np.loadtxt(points, delimiter=",", skiprows=1).T
    places = geopandas.points_from_xy(x, y, crs=CRS)
    geopandas.GeoDataFrame({"value": np.log(values)}, geometry=places).to_file(folder / "logs.shp")
    reference = references(x, y, np.log(values))
    the_map = geokrig("krige", points, *MODEL_FLAGS, *grid_flags(ACROSS), "-o", folder / "map.tif")
    ours = timed(the_map, 1 if quick else 5)
    print_header(
        *("program", "job", "cells run", "seconds", "seconds for a million cells", "times geokrig's"),
        *("peak MB", "estimate: largest (median) difference", "variance: largest (median) difference"),
    )
    print_row(
        *(f"geokrig {gk.__version__}", "lognormal block, adaptive nodes, global", f"{ACROSS**2:,}"),
        *(f"{ours.seconds:.2f}", f"{ours.seconds:.2f}", 1, f"{ours.megabytes:,.0f}", "", ""),
    )
    for peer in peers():
        print_row(*peer_row(peer, folder, quick, reference[peer.support], ours.seconds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a ninth of the cells, so rougher times")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().quick)
