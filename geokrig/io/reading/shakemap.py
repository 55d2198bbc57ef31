"""ShakeMap's station lists, in JSON or XML, as a table of each instrument's largest horizontal motions."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from ...messages import GeokrigError, counted, first_few, note
from .decoding import decode
from .files import read_bytes
from .headers import plain
from .table import Table

_HEAD = 65_536  # bytes: past any DTD, and past the first station
_FELT = ("dyfi", "mmi", "intensity", "ciim")  # the networks that are people's reports
_VERTICAL = re.compile(r".*Z|.*UP|.*UD\d?|.*DO?WN|V|VER.*")
_NOT_KEPT = {"pga", "pgv", "lon", "lat", "intensity_flag"}  # a station's own peaks may be of flagged channels
# From each unit to %g or cm/s. A logarithm is undone first.
_ACCELERATIONS = {"%g": 1.0, "pctg": 1.0, "g": 100.0, "cm/s/s": 100 / 980.665, "m/s/s": 100 / 9.80665}
_VELOCITIES = {"cm/s": 1.0, "cms": 1.0, "m/s": 100.0}


class _Amplitude(NamedTuple):
    channel: str
    orientation: str
    entry: dict[str, Any]


@dataclass
class _Station:
    properties: dict[str, Any]
    amplitudes: list[_Amplitude] = field(default_factory=list)

    @property
    def instrumented(self) -> bool:
        network = self.properties.get("network", self.properties.get("netid"))
        return plain(network) not in _FELT and self.properties.get("station_type") != "macroseismic"

    def horizontal(self) -> Iterator[dict[str, Any]]:
        ends = {each.channel[-1:] for each in self.amplitudes if re.fullmatch(r"(.*[A-Z])?\d", each.channel)}
        for channel, orientation, entry in self.amplitudes:
            unknown = channel[-1:] in ends >= {"1", "2", "3"}  # any of the three may be the vertical
            if channel != "DERIVED" and (
                orientation == "h" or not (orientation == "v" or unknown or _VERTICAL.fullmatch(channel))
            ):
                yield entry


def motion_named(name: object) -> str | None:
    """pga, pgv or such as sa(1.0), from any of ShakeMap's spellings. psa03 is at 0.3 s."""
    word = plain(name).replace(" ", "")
    if tenths := re.fullmatch(r"psa(\d\d+)", word):
        return f"sa({int(tenths[1]) / 10})"
    if period := re.fullmatch(r"p?sa[(_]?(\d+(?:[.p]\d*)?|\.\d+)\)?", word):
        return f"sa({float(period[1].replace('p', '.'))})"
    return {"pga": "pga", "acc": "pga", "pgv": "pgv", "vel": "pgv"}.get(word)


def read_stations(path: Path, value: str | None, encoding: str | None) -> Table | None:
    """None if it is no station list. One in JSON is a plain GeoJSON layer, unless `value` is a motion."""
    head, motion = read_bytes(path, _HEAD).replace(b"\0", b""), motion_named(value)
    if re.match(rb"\W*<", head) and re.search(rb"(<|:|DOCTYPE |ELEMENT )stationlist\b", head):
        stations = _from_xml(decode(read_bytes(path), path.name, encoding).text, path.name)
    elif motion and re.match(rb"\W*\{", head) and re.search(rb'"channels"\s*:\s*\[', head):
        stations = _from_json(decode(read_bytes(path), path.name, encoding).text, path.name)
    else:
        return None
    peaks = [_peaks(station, path.name) if station.instrumented else {} for station in stations]
    motions = sorted({name for each in peaks for name in each})
    if not motions or (motion and motion not in motions):
        remedy = (
            f"Give `value` one of: {', '.join(motions)}."
            if motions
            else "Reports of felt shaking are not read."
        )
        raise GeokrigError(
            f"No instrument in {path.name} has an unflagged horizontal {motion or 'motion'}. {remedy}"
        )
    kept = [at for at, each in enumerate(peaks) if (motion in each if motion else each)]
    rows = [_columns(stations[at], motion) for at in kept]
    columns = {
        name: np.array([row.get(name) for row in rows], object)
        for name in dict.fromkeys(name for row in rows for name in row)
    }
    for name in motions:
        spelling = str(value) if name == motion and plain(value) != name else name
        columns[spelling] = np.array([peaks[at].get(name, math.nan) for at in kept])
    if motion:
        felt = sum(not station.instrumented for station in stations)
        losses = {"felt report": felt, "flagged or empty station": len(stations) - felt - len(kept)}
        left = first_few(counted(count, noun) for noun, count in losses.items() if count)
        note(
            f"{path.name} is a ShakeMap station list. {motion} is each instrument's largest unflagged "
            f"horizontal, in {'cm/s' if motion == 'pgv' else '%g'}.{f' Left out: {left}.' * bool(left)}"
        )
    units = {name: "cm/s" if own == "pgv" else "%g" for name in columns if (own := motion_named(name))}
    return Table(path.name, columns, np.array(kept) + 1, units=units)


def _peaks(station: _Station, file: str) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for entry in station.horizontal():
        motion = motion_named(entry.get("name"))
        sound = str(entry.get("flag") or "").strip() in ("", "0")
        if motion and sound and (size := _size(entry, motion, file)) > 0:
            peaks[motion] = max(size, peaks.get(motion, 0.0))
    return peaks


def _size(entry: dict[str, Any], motion: str, file: str) -> float:
    factors = _VELOCITIES if motion == "pgv" else _ACCELERATIONS
    unit = plain(entry.get("units") or next(iter(factors)))
    logarithm = re.fullmatch(r"ln\((.*)\)", unit)
    factor = factors.get(logarithm[1] if logarithm else unit)
    if factor is None:
        raise GeokrigError(f"{file} has {motion} in {unit!r}. Convert it to one of: {', '.join(factors)}.")
    try:
        number = float(entry["value"])
        return factor * (math.exp(number) if logarithm else number)
    except (KeyError, TypeError, ValueError, OverflowError):  # ShakeMap writes "null"
        return math.nan


def _columns(station: _Station, motion: str | None) -> dict[str, Any]:
    given = station.properties
    distances = given["distances"] if isinstance(given.get("distances"), dict) else {}
    columns = {"lon": given.get("lon"), "lat": given.get("lat")}
    for name, cell in (given | distances).items():
        if name not in _NOT_KEPT and isinstance(cell, str | int | float):
            columns[name] = cell
    for entry in given["predictions"] if motion and isinstance(given.get("predictions"), list) else ():
        if motion and isinstance(entry, dict) and motion_named(entry.get("name")) == motion:
            columns["prediction"] = _size(entry, motion, "A prediction")
            columns |= {name: entry.get(name) for name in ("ln_tau", "ln_phi") if name in entry}
    return {name: _number(cell) if name not in ("code", "name") else cell for name, cell in columns.items()}


def _number(cell: Any) -> Any:
    """A point is always the decimal mark here, so that 1.234 is in no doubt."""
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None if cell == "null" else cell


def _from_json(text: str, file: str) -> list[_Station]:
    stations = []
    try:
        for feature in json.loads(text)["features"]:
            properties = feature.get("properties") or {}
            lon, lat, *_ = (feature.get("geometry") or {}).get("coordinates") or (None, None)
            amplitudes = [
                _amplitude(channel, dict(entry))
                for channel in properties.get("channels") or ()
                for entry in channel.get("amplitudes") or ()
            ]
            stations.append(_Station({**properties, "lon": lon, "lat": lat}, amplitudes))
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise GeokrigError(f"{file} is cut short, or is no ShakeMap station list. Fetch it again.") from None
    return stations


def _amplitude(channel: dict[str, Any], entry: dict[str, Any]) -> _Amplitude:
    return _Amplitude(str(channel.get("name", "")).strip().upper(), plain(channel.get("orientation")), entry)


def _from_xml(text: str, file: str) -> list[_Station]:
    stations: dict[tuple[object, ...], _Station] = {}
    opened: list[Any] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag, parents = tag.rpartition(":")[2], [name for name, _ in opened[-2:]]
        held: Any = attributes
        if tag == "station":  # one may be listed again, with more channels
            key = tuple(attributes.get(name) for name in ("netid", "code", "lon", "lat"))
            held = stations.setdefault(key, _Station(attributes))
        elif parents == ["station", "comp"]:
            opened[-2][1].amplitudes.append(_amplitude(opened[-1][1], {**attributes, "name": tag}))
        opened.append((tag, held))

    def refuse(*_: object) -> None:
        raise GeokrigError(f"{file} declares XML entities, which no station list needs. Remove them.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: opened.pop()
    parser.EntityDeclHandler, parser.specified_attributes = refuse, True  # a DTD's defaults are no data
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise GeokrigError(f"{file} is cut short or is not XML ({error}). Fetch it again.") from None
    return list(stations.values())
