"""Parameters that hold layers, a CRS or an extent."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from qgis import core

from .. import enums
from .exporting import feature_file, file_of, is_as_saved, is_table_file, layer_of, note_as_read, raster_file
from .job import Job
from .kinds import Parameter


@dataclass
class Features(Parameter):
    """Polygons, or else points, which may be a table with columns of coordinates."""

    polygons: bool = False

    def _define(self) -> Any:
        kinds = [enums.POLYGONS] if self.polygons else [enums.POINTS, enums.TABLES]
        return core.QgsProcessingParameterFeatureSource(self.name, self.label, kinds, None, not self.required)

    def add_to(self, job: Job) -> None:
        if not (self.required or job.has(self.name)):
            return
        observed, given = self.name == "INPUT", job.parameters.get(self.name, "")
        layer, whole = layer_of(job, self.name)
        if layer is None and is_table_file(given):
            job.sources.append(given)
            job.give(self, os.path.abspath(given))
            return
        source = job.read("Source", self.name)
        if source is None or layer is None:
            raise core.QgsProcessingException(job.algorithm.invalidSourceError(job.parameters, self.name))
        path, name = file_of(layer)
        note_as_read(job, layer)
        if whole and is_as_saved(layer, observed):
            job.give(self, os.path.abspath(path))
            if name:
                job.give(self, name, flag="--layer")
        else:
            job.give(self, feature_file(job, source))
        if observed:
            job.points = layer
            job.points_crs, job.points_have_geometry = layer.crs(), layer.isSpatial()


class Raster(Parameter):
    qgis_type = core.QgsProcessingParameterRasterLayer

    def add_to(self, job: Job) -> None:
        if job.has(self.name):
            layer = job.read("RasterLayer", self.name)
            if layer is None:
                raise core.QgsProcessingException(job.algorithm.invalidRasterError(job.parameters, self.name))
            job.give(self, raster_file(job, layer))


class Rasters(Parameter):
    def _define(self) -> Any:
        return core.QgsProcessingParameterMultipleLayers(self.name, self.label, enums.RASTERS, optional=True)

    def add_to(self, job: Job) -> None:
        for layer in job.read("LayerList", self.name) if job.has(self.name) else []:
            job.give(self, raster_file(job, layer))


class Crs(Parameter):
    qgis_type = core.QgsProcessingParameterCrs

    def add_to(self, job: Job) -> None:
        crs = job.read("Crs", self.name)
        if crs.isValid():
            job.give(self, spelled(crs))


class Extent(Parameter):
    """QGIS gives it in any CRS, often the project's. The command wants the grid's or the points'."""

    qgis_type = core.QgsProcessingParameterExtent

    def add_to(self, job: Job) -> None:
        if not job.has(self.name):
            return
        known = [*(job.read("Crs", name) for name in ("GRID_CRS", "CRS") if job.has(name)), job.points_crs]
        if any(each.name == "MESH" and each.word(job) for each in job.algorithm.inputs):
            known = [core.QgsCoordinateReferenceSystem("EPSG:6668")]  # JGD2011, which the squares are in
        crs = next((crs for crs in known if crs.isValid()), job.points_crs)
        box = job.read("Extent", self.name, crs)
        if box.isNull():
            return
        if not (crs.isValid() or job.points_have_geometry or self._is_bare(job)):
            # A table's CRS is known only once the library has read it, so the grid takes the extent's.
            own = job.read("ExtentCrs", self.name)
            if not job.algorithm.parameterDefinition("GRID_CRS"):
                raise core.QgsProcessingException(
                    f"“{self.label}” needs the CRS of the table. Give it under Advanced Parameters."
                )
            if own.isValid():
                job.give(self, spelled(own), flag="--grid-crs")
        corners = (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
        job.give(self, *map(repr, corners))

    def _is_bare(self, job: Job) -> bool:
        """Four numbers and no CRS, for which QGIS would answer with the project's."""
        value = job.parameters[self.name]
        bare_text = isinstance(value, str) and value.count(",") == 3 and "[" not in value
        return bare_text or type(value) is core.QgsRectangle


def spelled(crs: core.QgsCoordinateReferenceSystem) -> str:
    return crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt(enums.WKT2)
