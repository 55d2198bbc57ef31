"""The main benchmark's synthetic data, and timing a whole process."""

import compileall
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

HERE = Path(__file__).parent
SIDE, SILL, LENGTH, NUGGET = 100_000.0, 0.5, 10_000.0, 0.05
CRS = "EPSG:32654"
LEFT, BOTTOM = 450_000.0, 3_900_000.0
EXTENT = (LEFT, BOTTOM, LEFT + SIDE, BOTTOM + SIDE)
MODEL_FLAGS = ["--covariance", "exponential", "--sill", SILL, "--length", LENGTH, "--nugget", NUGGET]

# An installed package has its bytecode. A clone may not, where Python is told to write none.
compileall.compile_dir(Path(importlib.util.find_spec("geokrig").origin).parent, quiet=1)


def synthetic_points(count=1000, seed=0):
    """Rows of x, y and value on the square: half spread evenly, and half in five clusters."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, SIDE, (count, 2))
    centres = random.uniform(0.15 * SIDE, 0.85 * SIDE, (5, 2))
    places[::2] = centres[np.arange(len(places[::2])) % 5] + random.normal(0, 0.03 * SIDE, places[::2].shape)
    # Waves whose frequencies follow the exponential covariance's spectrum, a bivariate Cauchy.
    waves = 1000
    frequencies = random.normal(size=(2, waves)) / np.abs(random.normal(size=waves)) / LENGTH
    phases = random.uniform(0, 2 * np.pi, waves)
    parts = np.array_split(places, -(-count // 1000))
    field = np.concatenate([np.cos(part @ frequencies + phases).sum(axis=1) for part in parts])
    logs = field * np.sqrt(2 * SILL / waves) + random.normal(0, np.sqrt(NUGGET), count)
    return np.column_stack([places[:, 0] + LEFT, places[:, 1] + BOTTOM, np.exp(logs)])


def write_points(path, count=1000, seed=0):
    np.savetxt(path, synthetic_points(count, seed), "%.10g", ",", header="x,y,value", comments="")
    return path


def geokrig(command, points, *flags):
    return [sys.executable, "-m", "geokrig", command, points, "--value", "value", "--crs", CRS, *flags]


def grid_flags(cells):
    return ["--extent", *EXTENT, "--cell-size", SIDE / cells]


@dataclass
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def timed(command, repeats=1):
    """The run with the median wall time. Memory is the peak resident size, workers included."""
    runs = sorted(
        (_run([str(word) for word in command]) for _ in range(repeats)), key=lambda run: run.seconds
    )
    return runs[len(runs) // 2]


def in_turn(command, other, rounds=5):
    """Its median run, and its median ratio to the other's run just before, since a machine's speed drifts."""
    pairs = sorted(((timed(other), timed(command)) for _ in range(rounds)), key=lambda pair: pair[1].seconds)
    return pairs[rounds // 2][1], np.median([run.seconds / before.seconds for before, run in pairs])


def _run(command):
    # GNU time forks from a small process. A child of this one would inherit its peak memory.
    with tempfile.NamedTemporaryFile("r") as usage, ThreadPoolExecutor(1) as watcher:
        start = time.perf_counter()
        timer = ["time", "-f", "%U %S %M", "-o", usage.name]
        child = subprocess.Popen(
            [*timer, *command], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        together = watcher.submit(_peak_of_family, child)
        output, errors = child.communicate()
        seconds = time.perf_counter() - start
        if child.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:{os.linesep}{errors}")
        user, system, kilobytes = map(float, usage.read().split())
    return Run(seconds, user + system, max(kilobytes, together.result()) / 1000, output)


def _peak_of_family(child):
    """Kilobytes that a process and its workers hold together, with shared pages counted once."""
    peak = 0
    while child.returncode is None:
        with suppress(psutil.Error):
            family = psutil.Process(child.pid).children(recursive=True)
            peak = max(peak, sum(each.memory_full_info().pss for each in family) / 1024)
        time.sleep(0.25)
    return peak


def gstat_seconds(points, folder, cells, neighbours="Inf"):
    """For 1000 × 1000 cells: gstat's set-up, plus its time for `cells` of them scaled up."""
    chosen = np.sort(np.random.default_rng(0).choice(10**6, cells, replace=False))
    centres = np.column_stack([LEFT + 100 * (chosen % 1000) + 50, BOTTOM + 100 * (chosen // 1000) + 50])
    np.savetxt(folder / "cells.csv", centres, "%d", ",", header="x,y", comments="")
    run = timed(["Rscript", HERE / "gstat_block.R", points, folder / "cells.csv", 100, neighbours])
    setup, total = map(float, run.output.split())
    return setup + (total - setup) * 10**6 / cells


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles):
    print_row(*titles)
    print_row(*["---"] * len(titles))
