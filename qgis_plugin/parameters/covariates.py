"""Parameters for what else is known at every place: layers, fields, and an earthquake."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

from qgis import core

from .. import enums
from .exporting import vector_file
from .job import Job
from .kinds import Field, File, Parameter
from .spatial import Raster, Rasters


@dataclass
class Fields(Parameter):
    """Of the measured points, or of the layer that the parameter `of` holds."""

    of: str = "INPUT"

    def _define(self) -> Any:
        return core.QgsProcessingParameterField(
            self.name, self.label, None, self.of, allowMultiple=True, optional=not self.required
        )

    def add_to(self, job: Job) -> None:
        kind = "Strings" if hasattr(job.algorithm, "parameterAsStrings") else "Fields"  # renamed in 3.32
        names = job.read(kind, self.name) if job.has(self.name) else []
        if names and self.of != "INPUT":
            if not job.has(self.of):
                raise core.QgsProcessingException(
                    f"“{self.label}” needs the polygons too. Choose their layer."
                )
            file = vector_file(job, _layer(job, self.of))
            names = [f"{file}:{name}" for name in names]
        for name in names:
            job.give(self, name)


@dataclass
class Zones(Parameter):
    """Polygons, whose `fields` are parameters of their own."""

    fields: tuple[str, ...] = ()

    def _define(self) -> Any:
        return core.QgsProcessingParameterVectorLayer(self.name, self.label, [enums.POLYGONS], None, True)

    def add_to(self, job: Job) -> None:
        if job.has(self.name) and not any(map(job.has, self.fields)):
            raise core.QgsProcessingException(f"Choose which fields of “{self.label}” to use, or no layer.")


class Shapes(Parameter):
    def _define(self) -> Any:
        return core.QgsProcessingParameterVectorLayer(self.name, self.label, [enums.ANY_GEOMETRY], None, True)

    def add_to(self, job: Job) -> None:
        if job.has(self.name):
            job.give(self, vector_file(job, _layer(job, self.name)))


class ShapeLayers(Parameter):
    def _define(self) -> Any:
        return core.QgsProcessingParameterMultipleLayers(
            self.name, self.label, enums.ANY_GEOMETRY, optional=True
        )

    def add_to(self, job: Job) -> None:
        for layer in job.read("LayerList", self.name) if job.has(self.name) else []:
            job.give(self, vector_file(job, layer))


class Place(Parameter):
    """Picked on the map in any CRS. The command wants the points'."""

    qgis_type = core.QgsProcessingParameterPoint

    def add_to(self, job: Job) -> None:
        if not job.has(self.name):
            return
        crs = job.read("Crs", "CRS") if job.has("CRS") else job.points_crs
        if not crs.isValid() and "[" in str(job.parameters[self.name]):
            raise core.QgsProcessingException(
                f"“{self.label}” needs the CRS of the points. Give it under Advanced Parameters."
            )
        place = job.read("Point", self.name, crs)
        job.give(self, f"{place.x()!r},{place.y()!r}")


class Earthquake(File):
    """The box for a file's name takes a hypocentre too."""

    def add_to(self, job: Job) -> None:
        value = job.parameters.get(self.name)
        typed = (
            ",".join(map(str, value)) if isinstance(value, list) else job.read("String", self.name).strip()
        )
        if re.fullmatch(r"[-+−.\d,;\s]+", typed) and not os.path.exists(typed):
            job.give(self, typed)
        else:
            super().add_to(job)


class Statements(Parameter):
    """Parted by semicolons, each with its own flag."""

    def add_to(self, job: Job) -> None:
        value = job.parameters.get(self.name)
        statements = value if isinstance(value, list) else job.read("String", self.name).split(";")
        for statement in filter(None, map(str.strip, statements)):
            job.give(self, statement)


def _layer(job: Job, name: str) -> core.QgsVectorLayer:
    layer = job.read("VectorLayer", name)
    if layer is None:
        raise core.QgsProcessingException(job.algorithm.invalidSourceError(job.parameters, name))
    return layer


_AT_TARGETS = "The polygons or points to estimate at need the same fields, and a raster cannot use them."
_CODES, _OF_ZONES = "The numbers only name classes.", partial(Fields, of="ZONES")
# fmt: off
SOURCES: dict[str, list[tuple[Any, str, str, str]]] = {
    "covariate": [
        (Rasters, "COVARIATE", "Covariates: rasters that may explain the values",
         "Such as elevation. Its scale is chosen and its effect is shrunk, so a useless one does no harm."),
        (Fields, "COVARIATE_FIELDS", "Covariates: fields of the points",
         f"Text means classes. {_AT_TARGETS}"),
        (partial(Zones, fields=("ZONE_FIELD", "ZONE_CLASS_FIELD")), "ZONES",
         "Covariates: polygons, such as geology",
         "Each place takes the attributes of the polygon that it lies in. Choose their fields below."),
        (_OF_ZONES, "ZONE_FIELD", "Covariates: fields of those polygons",
         "Text means classes, and a number is a quantity."),
    ],
    "classes": [
        (Rasters, "CLASSES", "Covariates: rasters of classes", f"Such as land use. {_CODES}"),
        (Fields, "CLASS_FIELDS", "Covariates: fields of the points with codes", f"{_CODES} {_AT_TARGETS}"),
        (_OF_ZONES, "ZONE_CLASS_FIELD", "Covariates: fields of those polygons with codes", _CODES),
    ],
    "distance_to": [
        (ShapeLayers, "DISTANCE_TO", "Covariates: distance to layers",
         "Points, lines or polygons, such as a smelter or roads. The distance to each layer is a covariate."),
        (Place, "DISTANCE_TO_PLACE", "Covariates: distance to a place", "A source that you pick on the map."),
    ],
    "earthquake": [
        (partial(Earthquake, filter="ShakeMap ruptures (*.json *.geojson)"), "EARTHQUAKE",
         "Earthquake: rupture file, or longitude, latitude, depth in km",
         "A ShakeMap rupture, or a hypocentre typed as -122.31, 38.22, 11. Shaking fades with the distance "
         "from it, so the map is sensible from the first station."),
        (Shapes, "EARTHQUAKE_LAYER", "Earthquake: layer of faults",
         "The fault that broke, in place of a rupture file or a hypocentre."),
    ],
    "vs30": [
        (Raster, "VS30", "Earthquake: Vs30 raster",
         "The ground's shear-wave velocity in m/s. Soft ground shakes more."),
        (Field, "VS30_FIELD", "Earthquake: Vs30 field", f"The shear-wave velocity in m/s. {_AT_TARGETS}"),
    ],
    "drift": [
        (Rasters, "DRIFT", "Model: drift rasters",
         "External drift: rasters that the transformed mean follows linearly, with no shrinking."),
        (Fields, "DRIFT_FIELDS", "Model: drift fields", f"External drift from the points. {_AT_TARGETS}"),
    ],
    "prior_coefficient": [
        (Statements, "PRIOR_COEFFICIENT", "Model: priors of coefficients",
         "NAME=MEAN,VARIANCE on the transformed scale, such as elevation=0.002,1e-6 or ln(elevation)=1,0.25. "
         "Put a semicolon between them."),
    ],
}
"""For each option of the library, its parameters as their kind, name, label and help."""
# fmt: on
