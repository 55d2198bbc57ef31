"""What the provider adds to the bare command: `python tools/qgis_overhead.py`, in a Python that has geokrig.

Each figure is the median of five runs that alternate between the two, on synthetic points in a memory layer,
which must be exported. The provider's time includes loading and styling the five result layers.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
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


def measure_window(table: str) -> dict[str, float]:
    """This runs inside QGIS too. Each is the CPU of QGIS and the engine, until the plots show a change."""
    from geokrig_qgis.desktop.window import ModelWindow
    from qgis.core import QgsProject, QgsVectorLayer
    from qgis.PyQt.QtCore import QEventLoop, QTimer
    from qgis.utils import iface

    window, gaps, loop = ModelWindow(iface), [0.0], QEventLoop()

    def until(done: Callable[[], bool]) -> None:
        while not done():
            QTimer.singleShot(5, loop.quit)
            gaps.append(seconds(loop.exec)[1])

    def used() -> float:
        ticks = Path(f"/proc/{window._explorer._process.pid}/stat").read_text().split()[13:15]
        return time.process_time() + sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    def followed(change: Callable[[], object]) -> tuple[float, float]:
        start, earlier = used(), window.answer
        change()
        until(lambda: window.answer is not earlier)
        first = used() - start
        until(lambda: not window.busy)
        return first, used() - start

    window.show()
    setting = window.setting
    setting.layer.setLayer(QgsProject.instance().addMapLayer(QgsVectorLayer(table)))
    setting.transform.setCurrentText("Logarithm")
    setting.field.setField("pga")
    until(lambda: not window.busy)
    gaps.clear()
    numbers = [followed(setting.numbers["sill"].stepUp)[0] for _ in range(5)]
    families = [followed(partial(setting.family.setCurrentIndex, index)) for index in range(1, 6)]
    transforms = [followed(partial(setting.transform.setCurrentIndex, index)) for index in (2, 3, 4, 5, 1)]
    window.close()
    return {
        "window: number": statistics.median(numbers),
        "window: family": statistics.median(first for first, _ in families),
        "window: transform": statistics.median(first for first, _ in transforms),
        "window: full fit": statistics.median(whole for _, whole in families + transforms),
        "longest freeze": max(gaps),
    }


if __name__ == "__main__":
    import geopandas
    import numpy as np
    from qgis_desktop import Desktop, new_profile

    count, random = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, np.random.default_rng(1)
    places = geopandas.points_from_xy(*random.uniform(450_000, 550_000, (2, count)), crs=32654)
    waves = np.sin(places.x / 9000) * np.cos(places.y / 7000)
    with tempfile.TemporaryDirectory() as scratch:
        geopandas.GeoDataFrame(
            {"pga": np.exp(waves + random.normal(0, 0.3, count))}, geometry=places
        ).to_file(f"{scratch}/p.gpkg")
        with Desktop(new_profile(Path(scratch)), Path(__file__).absolute()) as qgis:
            table = f"{scratch}/p.gpkg"
            for name, value in (qgis.measure(table, scratch) | qgis.measure_window(table)).items():
                print(f"{name:18} {value:6.2f} s")
