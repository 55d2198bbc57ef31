"""Formats that hold no table that geokrig reads, known by their first bytes so that each is named."""

import re
from pathlib import Path

from ...messages import GeokrigError
from .files import read_bytes

SAVE_AS = "Save the points as CSV, xlsx, Parquet or GeoPackage"
_UNPACK = "Unpack it first"
_UNSUPPORTED = {
    rb"II[*+]\0|MM\0[*+]": ("a raster", "A raster can be a `covariate`, or the grid to map on with `like`"),
    rb"CDF[\x01\x02\x05]|\x89HDF": (
        "a NetCDF or HDF5 file",
        f"{SAVE_AS}. A gridded variable can be a `covariate`, as in climate.nc:rain",
    ),
    rb"GRIB.{3}[\x01\x02]": ("a GRIB file", SAVE_AS),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", SAVE_AS),
    rb"%PDF-": ("a PDF document", SAVE_AS),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", SAVE_AS),
    rb"LASF.{2}.\0": ("a LAS point cloud", SAVE_AS),
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", SAVE_AS),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("an Access database", SAVE_AS),
    rb"\$FL[23]@": ("an SPSS file", SAVE_AS),
    rb"<stata_dta>": ("a Stata file", SAVE_AS),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", SAVE_AS),
    rb"\x93NUMPY": ("a NumPy file", SAVE_AS),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", SAVE_AS),
    rb"AC10\d\d\0": ("an AutoCAD DWG drawing", SAVE_AS),
    rb"(?i:\W*<(!doctype html|html|table)[\s>])": ("a web page", SAVE_AS),
    rb"\W*<\?xml.*urn:schemas-microsoft-com:office:spreadsheet": ("an Excel 2003 XML file", SAVE_AS),
}


def first_bytes(path: Path) -> bytes:
    """None of a folder, or of a pipe, which can be read only once."""
    return read_bytes(path, 512) if path.is_file() else b""


def require_supported(path: Path) -> None:
    start = first_bytes(path)
    for magic, (kind, remedy) in _UNSUPPORTED.items():
        if re.match(magic, start, re.DOTALL):
            raise GeokrigError(f"{path.name} is {kind}, which geokrig does not read as a table. {remedy}.")
