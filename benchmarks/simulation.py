"""Realizations of 500 × 500 cells from the main benchmark's synthetic observations, beside gstat.

geokrig's time is the whole process, writing included. gstat's is its sequential simulation alone, with 32
neighbours. gstat shares one path and one set of weights among its realizations, so its time per value falls
as their number grows: both are given the same number.
"""

import argparse
import tempfile
from pathlib import Path

import common

CELLS = 500


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=100, help="realizations")
    parser.add_argument("--observations", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-gstat", action="store_true")
    options = parser.parse_args()
    values = options.n * CELLS**2
    with tempfile.TemporaryDirectory() as folder:
        points = common.write_points(Path(folder) / "points.csv", options.observations)
        flags = [*common.MODEL_FLAGS, *common.grid_flags(CELLS), "-n", options.n, "--seed", 1]
        command = common.geokrig("simulate", points, *flags, "-o", Path(folder) / "realizations.tif")
        runs = {
            f"geokrig, {support} support": common.timed([*command, "--support", support], options.repeats)
            for support in ("point", "block")
        }
        if not options.no_gstat:
            model = common.SILL, common.LENGTH, common.NUGGET
            grid = common.LEFT, common.BOTTOM, common.SIDE, CELLS
            peer = common.timed(["Rscript", common.HERE / "simulation.R", points, *model, *grid, options.n])
            peer.seconds = float(peer.output)
            runs["gstat, point support"] = peer
    print("| | seconds | CPU seconds | values a second | peak MB | times gstat |\n|---|---|---|---|---|---|")
    for name, run in runs.items():
        ratio = "" if options.no_gstat else f"{peer.seconds / run.seconds:.1f}"
        speed = f"{run.seconds:.1f} | {run.cpu_seconds:.1f} | {values / run.seconds:,.0f}"
        print(f"| {name} | {speed} | {run.megabytes:.0f} | {ratio} |")


if __name__ == "__main__":
    main()
