"""The bands of a result, by the quantity that they hold."""

from __future__ import annotations

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsProcessingException


def quantity_of(name: str) -> str:
    """A band's or field's name without its level and its realization's number."""
    return re.sub(r"^realization_\d+$", "realization", re.sub(r"_z-?[\d.]+(e[-+]\d+)?$", "", name))


def band_names(path: str) -> list[str]:
    dataset = gdal.Open(path)
    return [dataset.GetRasterBand(band + 1).GetDescription() for band in range(dataset.RasterCount)]


def variable_of(path: str) -> str:
    """The name of what was measured, if the file is a GeoTIFF."""
    return (is_geotiff(path) and gdal.Open(path).GetMetadataItem("variable")) or ""


def is_geotiff(path: str) -> bool:
    return path.lower().endswith((".tif", ".tiff"))


def copy_bands(source: str, prefix: str, destination: str) -> None:
    """An earlier file is replaced only by a finished one."""
    bands = [index + 1 for index, name in enumerate(band_names(source)) if name.startswith(prefix)]
    unfinished = Path(destination).with_name(f".{secrets.token_hex(6)}.tif")
    options = ["TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=3", "ZLEVEL=1", "BIGTIFF=IF_SAFER"]
    try:
        gdal.ErrorReset()
        copied = bool(gdal.Translate(str(unfinished), source, bandList=bands, creationOptions=options))
        if not copied or gdal.GetLastErrorType() >= gdal.CE_Failure:
            raise OSError(gdal.GetLastErrorMsg())
        os.replace(unfinished, destination)
        renew_side_files(str(unfinished), destination)
    except (OSError, RuntimeError) as error:
        unfinished.unlink(missing_ok=True)
        raise QgsProcessingException(
            f"{destination} cannot be written ({error}). Check the folder and its free space."
        ) from None


def renew_side_files(earlier_name: str, path: str) -> None:
    for ending in (".aux.xml", ".ovr", ".msk"):  # the earlier file's statistics, overviews and mask
        with suppress(OSError):
            os.unlink(path + ending)
    if os.path.exists(f"{earlier_name}.aux.xml"):  # a CRS that a GeoTIFF cannot hold
        os.replace(f"{earlier_name}.aux.xml", f"{path}.aux.xml")
