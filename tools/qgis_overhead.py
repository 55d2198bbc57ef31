"""What the provider adds to the bare command: `python tools/qgis_overhead.py`, in a Python that has geokrig.

Each figure is the median of five runs that alternate between the two, on synthetic points in a memory layer,
which must be exported. The provider's time includes loading and styling the four result layers.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """On the clock, and of this process's own CPU."""
    start = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - start[0], time.process_time() - start[1]


def measure(table: str, folder: str) -> dict[str, float]:
    """This runs inside QGIS."""
    import processing
    from geokrig_qgis.engine.child import environment
    from qgis.core import QgsFeatureRequest, QgsProject, QgsVectorLayer

    layer = QgsVectorLayer(table).materialize(QgsFeatureRequest())
    parameters = {"INPUT": layer, "VALUE": "pga", "CELL_SIZE": 200, "EXCEED": 2, "OUTPUT": f"{folder}/a.tif"}
    parameters.update(COVARIANCE=1, SILL=0.5, LENGTH=10000, NUGGET=0.05)
    command = [os.environ["GEOKRIG_PYTHON"], "-m", "geokrig", "krige", table, "-o", f"{folder}/b.tif"]
    command += ["--value=pga", "--cell-size=200", "--exceed=2", "--covariance=exponential"]
    command += ["--sill=0.5", "--length=10000", "--nugget=0.05"]
    runs = []
    for _ in range(5):
        QgsProject.instance().clear()
        bare, _ = seconds(lambda: subprocess.run(command, env=environment(), check=True, capture_output=True))
        whole, own = seconds(lambda: processing.runAndLoadResults("geokrig:krige", dict(parameters)))
        runs.append({"command": bare, "provider": whole, "added": whole - bare, "added CPU in QGIS": own})
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


if __name__ == "__main__":
    import geopandas
    import numpy as np
    from qgis_desktop import Desktop, new_profile

    count, random = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, np.random.default_rng(1)
    places = geopandas.points_from_xy(*random.uniform(450_000, 550_000, (2, count)), crs=32654)
    with tempfile.TemporaryDirectory() as scratch:
        geopandas.GeoDataFrame({"pga": random.lognormal(0, 0.7, count)}, geometry=places).to_file(
            f"{scratch}/p.gpkg"
        )
        with Desktop(new_profile(Path(scratch)), Path(__file__).absolute()) as qgis:
            for name, value in qgis.measure(f"{scratch}/p.gpkg", scratch).items():
                print(f"{name:18} {value:6.2f} s")
