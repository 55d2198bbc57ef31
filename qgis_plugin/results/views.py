"""A result as one source for each quantity, so that a tool which reads band 1 reads what the layer shows.

Those of a GeoTIFF are small virtual rasters beside it, named as zinc.tif.estimate.vrt.
"""

from __future__ import annotations

import glob
import html
import re
from pathlib import Path
from typing import NamedTuple

from osgeo import gdal

from .bands import band_names, is_geotiff, quantity_of

SD, VARIANCE = "conditional_sd", "conditional_variance"
_RASTER = """<VRTDataset rasterXSize="{width}" rasterYSize="{height}">
  <Metadata><MDI key="view">geokrig</MDI></Metadata>
  {crs}<GeoTransform>{transform}</GeoTransform>
{bands}</VRTDataset>
"""
_BAND = """  <VRTRasterBand dataType="Float32" band="{number}"{kind}>{function}
    <Description>{name}</Description><NoDataValue>nan</NoDataValue>
    <SimpleSource>
      <SourceFilename relativeToVRT="1" shared="0">{file}</SourceFilename><SourceBand>{band}</SourceBand>
    </SimpleSource>
  </VRTRasterBand>
"""
_ROOT = {
    "kind": ' subClass="VRTDerivedRasterBand"',
    "function": "<PixelFunctionType>sqrt</PixelFunctionType>",
}


class View(NamedTuple):
    source: str
    name: str
    """Of the field, or of the first band."""


def is_netcdf(path: str) -> bool:
    return path.lower().endswith(".nc")


def variable(path: str, name: str) -> str:
    return f'NETCDF:"{path}":{name}'


def result_behind(path: str) -> str:
    """The file that a virtual raster of ours or a NetCDF variable shows, and for any other file, itself."""
    path = re.sub(r'^NETCDF:"(.*)":[^"]*$', r"\1", path)
    return re.sub(r"(?i)(\.(?:tiff?|nc))\.[^/\\]+\.vrt$", r"\1", path)


def written_views(path: str) -> list[Path]:
    found = map(Path, glob.glob(f"{glob.escape(path)}.*.vrt"))
    return [each for each in found if b'<MDI key="view">geokrig' in each.read_bytes()]


def first_view(path: str) -> str:
    """Of a GeoTIFF, before it is written. Opening the whole would scan it for a colour picture."""
    first, *others = dict.fromkeys(map(quantity_of, band_names(path)))
    return _view_file(path, first) if others else path


def _view_file(path: str, quantity: str) -> str:
    return f"{path}.{quantity}.vrt"


def views_of(path: str, source: str, names: list[str]) -> dict[str, View]:
    """By quantity, in the order to show them. `names` are the fields, or the variables of a NetCDF file.

    A variance is hard to read, so its root is added. No layer may have the virtual rasters open.
    """
    for earlier in written_views(path):
        earlier.unlink()
    if is_geotiff(path):
        views = _of_bands(path)
    elif is_netcdf(path):
        views = {name: View(variable(path, name), name) for name in names}
        if VARIANCE in views and SD not in views:
            count = gdal.Open(views[VARIANCE].source).RasterCount
            views[SD] = _written(path, SD, dict.fromkeys(range(1, count + 1), SD), VARIANCE, root=True)
    else:
        views = {name: View(source, name) for name in [*names, *[SD] * (VARIANCE in names)]}
    first = next(iter(views))
    order = sorted(views, key=lambda each: (each != first, each.endswith("_variance"), each == SD))
    return {quantity: views[quantity] for quantity in order}


def _of_bands(path: str) -> dict[str, View]:
    bands: dict[str, dict[int, str]] = {}
    for band, name in enumerate(band_names(path), 1):
        bands.setdefault(quantity_of(name), {})[band] = name
    if len(bands) == 1:
        return {quantity: View(path, names[1]) for quantity, names in bands.items()}
    views = {quantity: _written(path, quantity, names) for quantity, names in bands.items()}
    if VARIANCE in bands and SD not in bands:
        names = {band: name.replace(VARIANCE, SD) for band, name in bands[VARIANCE].items()}
        views[SD] = _written(path, SD, names, root=True)
    return views


def _written(path: str, quantity: str, names: dict[int, str], of: str = "", root: bool = False) -> View:
    """`names` are those of the bands to take, by number. `of` is a NetCDF file's variable."""
    dataset = gdal.Open(variable(path, of) if of else path)
    file = html.escape(variable(Path(path).name, of) if of else Path(path).name)
    derived = _ROOT if root else dict.fromkeys(_ROOT, "")
    crs = dataset.GetSpatialRef()
    text = _RASTER.format(
        width=dataset.RasterXSize,
        height=dataset.RasterYSize,
        crs=f"<SRS>{html.escape(crs.ExportToWkt(['FORMAT=WKT2']))}</SRS>" if crs else "",
        transform=", ".join(map(repr, dataset.GetGeoTransform())),
        bands="".join(
            _BAND.format(number=number, name=html.escape(name), file=file, band=band, **derived)
            for number, (band, name) in enumerate(names.items(), 1)
        ),
    )
    view = Path(_view_file(path, quantity))
    view.write_text(text, encoding="utf-8")
    return View(str(view), next(iter(names.values())))
