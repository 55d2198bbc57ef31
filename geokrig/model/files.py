"""How a source's file is named, by a user and in a model file."""

from __future__ import annotations

import base64
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

from ..aliases import FilePath

_MOST_EMBEDDED = 10_000  # bytes, where a model is only shown or recorded beside a result; by judgement


def stored_path(file: str, folder: FilePath | None) -> str:
    """As a model file in that folder names it."""
    path = Path(file)
    if folder is not None:
        # Either path may run through a link. The one that climbs least survives a move best.
        with suppress(ValueError):  # another drive
            ways = (path, Path(os.path.realpath(path.parent), path.name))
            relative = [Path(os.path.relpath(way, os.path.realpath(folder))) for way in ways]
            path = min(relative, key=lambda way: way.parts.count(".."))
    return path.as_posix()


def embedded(content: bytes, folder: FilePath | None) -> str | None:
    """Data that has no file, as text. Outside a model or state file, much of it is left out."""
    if folder is None and len(content) > _MOST_EMBEDDED:
        return None
    return base64.b64encode(zlib.compress(content, 1)).decode()


def file_and_parts(given: FilePath) -> tuple[str, list[str]]:
    """dem.nc:height as ("dem.nc", ["height"]). GDAL's NETCDF:"dem.nc":height and QGIS's | are read too."""
    text = os.fspath(given)
    if not os.path.exists(os.path.expanduser(text)):
        bare = re.sub(r'^(?:netcdf|hdf5|gpkg):(?:"([^"]+)")?', r"\1", text, flags=re.IGNORECASE)
        for mark in reversed(list(re.finditer("[:|]", bare))):
            file = bare[: mark.start()]
            if len(file) > 1 and os.path.exists(os.path.expanduser(file)):  # one letter is a drive
                return file, [part.strip("/") for part in re.split("[:|]", bare[mark.end() :]) if part]
    return text, []
