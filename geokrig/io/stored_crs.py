"""Whether a file's format kept a CRS. GDAL drops or simplifies, in silence, what a format cannot hold."""

from __future__ import annotations

import html
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyproj import CRS


def places_alike(crs: CRS, stored: str | None, bounds: Sequence[float]) -> bool:
    """Whether the CRS read back from a file puts `bounds` where `crs` does, whatever its name."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if stored is None or crs.equals(stored, ignore_axis_order=True):
        return stored is not None
    # Not only the corners, which on a map of the world lie off the Earth.
    places = np.reshape(np.meshgrid(np.linspace(*bounds[::2], 5), np.linspace(*bounds[1::2], 5)), (2, -1))
    try:
        moved = np.array(Transformer.from_crs(crs, stored, always_xy=True).transform(*places))
    except ProjError:
        return False
    found = np.isfinite(moved)
    return bool(found.any() and np.abs(moved - places)[found].max() <= 1e-8 * np.abs(places).max())


def write_sidecar(raster: Path, crs: CRS) -> None:
    """GDAL, and so QGIS, prefers this to what the raster itself holds."""
    text = f"<PAMDataset><SRS>{html.escape(crs.to_wkt(), quote=False)}</SRS></PAMDataset>\n"
    Path(f"{raster}.aux.xml").write_text(text, encoding="utf-8")
