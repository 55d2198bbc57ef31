"""A project to try things on. Its data are synthetic, and made afresh in the user's profile."""

from __future__ import annotations

import json
import math
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core

from ..engine.interpreter import private_folder

_EPSG, _WEST, _SOUTH = 32631, 500_000, 5_500_000
_WIDTH, _HEIGHT, _CELL = 6000, 4000, 100  # metres
_SAMPLES, _LIMIT, _SLIP = 180, 20, 57  # the zinc of the sample numbered _SLIP is ten times too large
_ADVICE = "The data are synthetic. Start with Plugins > geokrig > Model window."


def open_sample(iface: Any) -> None:
    if not iface.newProject(True):  # the user kept the open project
        return
    folder, project = private_folder().with_name("geokrig-sample"), core.QgsProject.instance()
    folder.mkdir(exist_ok=True)
    _write(folder)
    project.setCrs(core.QgsCoordinateReferenceSystem(f"EPSG:{_EPSG}"))
    project.setTitle("geokrig sample (synthetic)")
    elevation = core.QgsRasterLayer(str(folder / "elevation.asc"), "elevation (synthetic)")
    elevation.setCrs(project.crs())
    project.addMapLayer(elevation)
    project.layerTreeRoot().findLayer(elevation.id()).setExpanded(False)
    for name, symbol in (
        ("districts", core.QgsFillSymbol.createSimple({"style": "no", "outline_color": "#444444"})),
        ("road", core.QgsLineSymbol.createSimple({"color": "#c8451d", "width": "0.6"})),
        ("samples", core.QgsMarkerSymbol.createSimple({"color": "white", "size": "1.6"})),
    ):
        layer = core.QgsVectorLayer(str(folder / f"{name}.geojson"), f"{name} (synthetic)")
        layer.renderer().setSymbol(symbol)
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
    for field, unit in {"lead": "mg/kg", "zinc": "mg/kg", "rain": "mm"}.items():
        layer.setFieldAlias(layer.fields().indexOf(field), f"{field} ({unit})")
    iface.setActiveLayer(layer)
    iface.mapCanvas().setDestinationCrs(project.crs())
    iface.mapCanvas().setExtent(elevation.extent().buffered(2 * _CELL))
    project.setDirty(False)
    iface.messageBar().pushMessage("geokrig", _ADVICE, core.Qgis.MessageLevel.Info, 0)


def _write(folder: Path) -> None:
    """Lead that falls away from a road and with height, zinc with one slip, and rain that is often nil."""
    draw = random.Random(1)  # nosec B311
    relief, soil, cloud = (_surface(draw, length) for length in (1500, 600, 900))

    def road(x: float) -> float:
        return _HEIGHT * (0.5 + 0.2 * math.sin(x / 1100))

    samples = []
    for number in range(1, _SAMPLES + 1):
        x, y = round(draw.uniform(0, _WIDTH)), round(draw.uniform(0, _HEIGHT))
        log = 3.7 + 1.5 * math.exp(-abs(y - road(x)) / 400) - 0.4 * relief(x, y) + 0.5 * soil(x, y)
        lead = round(math.exp(log + draw.gauss(0, 0.15)))
        zinc = round(math.exp(5 - 0.5 * soil(x, y) + draw.gauss(0, 0.15))) * (10 if number == _SLIP else 1)
        rain = round(6 * max(cloud(x, y) + 0.3 + draw.gauss(0, 0.1), 0) ** 2, 1)
        attributes = {
            "sample": f"S{number}",
            "lead": str(lead) if lead >= _LIMIT else f"<{_LIMIT}",
            "zinc": zinc,
            "rain": rain,
        }
        samples.append((attributes, "Point", _placed(x, y)))
    _write_features(folder / "samples.geojson", samples)
    line = [_placed(x, road(x)) for x in range(0, _WIDTH + 1, _CELL)]
    _write_features(folder / "road.geojson", [({"name": "road"}, "LineString", line)])
    side, corners = _HEIGHT // 2, ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    districts = [
        (
            {"name": f"{'ABC'[i]}{j + 1}"},
            "Polygon",
            [[_placed(side * (i + a), side * (j + b)) for a, b in corners]],
        )
        for i in range(_WIDTH // side)
        for j in range(2)
    ]
    _write_features(folder / "districts.geojson", districts)
    columns, rows = range(_CELL // 2, _WIDTH, _CELL), range(_HEIGHT - _CELL // 2, 0, -_CELL)
    lines = [
        f"ncols {len(columns)}\nnrows {len(rows)}\nxllcorner {_WEST}\nyllcorner {_SOUTH}\ncellsize {_CELL}"
    ]
    lines += [" ".join(f"{200 + 40 * relief(x, y):.1f}" for x in columns) for y in rows]
    (folder / "elevation.asc").write_text("\n".join(lines) + "\n")
    (folder / "elevation.prj").write_text(core.QgsCoordinateReferenceSystem(f"EPSG:{_EPSG}").toWkt())


def _surface(draw: random.Random, length: float) -> Callable[[float, float], float]:
    """Of variance 1, as a sum of random waves."""
    waves = [
        (draw.gauss(0, 1.4 / length), draw.gauss(0, 1.4 / length), draw.uniform(0, math.tau))
        for _ in range(50)
    ]
    return lambda x, y: sum(math.cos(a * x + b * y + phase) for a, b, phase in waves) / 5


def _placed(x: float, y: float) -> list[float]:
    return [_WEST + x, round(_SOUTH + y, 1)]


def _write_features(path: Path, rows: list[Any]) -> None:
    features = [
        {"type": "Feature", "properties": attributes, "geometry": {"type": kind, "coordinates": places}}
        for attributes, kind, places in rows
    ]
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{_EPSG}"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
