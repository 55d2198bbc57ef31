"""One self-contained page: the maps, the model, and the evidence for them."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..bayes.field import BayesianField
from ..engine.field import ConditionedField
from ..fitting.self_check import failures_of
from ..io.atomic import replacing
from ..io.results import require_format
from ..kriging.layers import MEANINGS, Layers
from ..markup import table, text
from ..messages import SELF_CHECK, GeokrigError, collecting, counted, note, spelt
from ..model.as_data import model_to_dict
from ..model.censoring import with_limits
from ..model.covariance import practical_range
from ..model.covariates import Column
from ..model.figures import figure_text
from ..model.model import known_level
from ..model.observations import fate_of_limits, observation_rows
from ..model.wording import model_rows
from ..targets.dataset import grid_of
from ..targets.layout import lay_out
from ..validation.result import Validation, observed_of, place_of, score_rows, suspect_rows, verdict
from ..validation.run import validate
from ..validation.variogram import variogram
from .maps import map_figure
from .markup import page, picture
from .plots import scale_of, validation_figure, variogram_figure

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import Dataset

PAGES = (".html", ".htm")
_QUICK_CELLS = 120  # on the longer side
_MOST_SUSPECTS = 25
_MOST_LAYERS = 12
_DENSE = 2000  # observations


def write_report(
    path: str | os.PathLike[str],
    field: ConditionedField,
    warnings: Sequence[str] = (),
    command: str | None = None,
    *,
    result: Dataset | GeoDataFrame | None = None,
    layers: Sequence[str] | None = None,
    validation: Validation | None = None,
) -> None:
    """With no `result` (a Dataset or GeoDataFrame) a quick map is drawn; with no `validation`, one is run."""
    require_format(path, PAGES, "A report")
    maps = _maps(field, result, layers)
    try:
        validation = validation or validate(field)
    except GeokrigError as error:  # the map stands without it, and the page says why
        summary = evidence = [text("p", f"There is no validation. {error}")]
    else:
        summary, evidence = _summary(validation), _evidence(field, validation)
        warnings = [*warnings, *validation.warnings]
    system = field.solvers[0].at_hand
    failures = failures_of(replace(field.process.model, fit=field.model.fit), field.observations, system)
    warnings = [words for words in warnings if not (failures and words.startswith(SELF_CHECK))]
    pieces = [
        text("p", f"Made by geokrig {__version__} on {datetime.now(timezone.utc):%Y-%m-%d} (UTC).", "aside"),
        *_section("Summary", [*_standing(field, failures), *summary]),
        *_section("Warnings", [text("p", words, "warning") for words in dict.fromkeys(warnings)]),
        *_section("Maps", maps),
        *_section("Model", _model(field)),
        *_section("Variogram", _variogram(field)),
        *_section("Validation", evidence),
        *_section("Reproducing this", _provenance(field, command)),
    ]
    with replacing(path) as temporary:
        temporary.write_text(
            page(f"Kriging report: {field.observations.name}", pieces), "utf-8", "backslashreplace"
        )
    note(f"Wrote {os.fspath(path)}.")


def _section(title: str, pieces: list[str]) -> list[str]:
    return [text("h2", title), *pieces] if pieces else []


def _standing(field: ConditionedField, failures: list[str] | None) -> list[str]:
    """Any failure of the self-check first, then the data and how the model takes them."""
    model, observations = field.model, field.observations
    sentences = [model.fit and model.fit.transform_choice, fate_of_limits(observations, model.censored)]
    if failures is None:
        sentences.append("The self-check could not be made on these observations.")
    elif not failures:
        sentences.append(
            "The self-check finds no fault in the map's level, its intervals or any observation."
        )
    return [
        *(text("p", spelt(f"{SELF_CHECK}{failure}"), "warning") for failure in failures or ()),
        table(observation_rows(with_limits(model, observations))),
        *(text("p", words) for words in sentences if words),
    ]


def _summary(validation: Validation) -> list[str]:
    scores, suspects = validation.scores, len(validation.suspects)
    words = f"Points left out are predicted with a root mean squared error of {figure_text(scores['rmse'])}. "
    words += verdict(validation)
    words += f" Validation, below, names {counted(suspects, 'suspect observation')}." * bool(suspects)
    return [text("p", words)]


def _maps(field: ConditionedField, result: Any, layers: Sequence[str] | None) -> list[str]:
    caption = ""
    if result is None:
        if isinstance(known_level(field.model), Column):
            return [text("p", "There is no map, because the known mean or median is given at points only.")]
        if not (np.ptp(field.observations.x) or np.ptp(field.observations.y)):
            return [text("p", "There is no map, because the observations are all at one place.")]
        result, caption = _quick_map(field), "A coarse map of the whole area, for orientation. "
    gridded = hasattr(result, "data_vars")
    if not gridded and not hasattr(result, "geometry"):
        raise GeokrigError(f"A {type(result).__name__} cannot be drawn. Give what predict returned.")
    names = list(layers or filter(_is_layer, result.data_vars if gridded else result.columns))
    if not names:
        raise GeokrigError("The result has no layer to draw. Give what predict returned.")
    if gridded:
        at_centres = result.attrs.get("support") == "point"
        caption += f"Each cell holds the {'value at its centre' if at_centres else 'average over the cell'}."
        if not layers:  # the command's own picture of a large raster skips cells
            caption += " The grid has {:,} rows and {:,} columns.".format(*grid_of(result).shape)
    else:
        caption += f"The result has {counted(len(result), 'feature')}."
    pieces, drawn = [], names[:_MOST_LAYERS]
    for start in range(0, len(drawn), 2):  # two to a row stay legible on a page
        pair = drawn[start : start + 2]
        pieces.append(picture(map_figure(result, pair, field.observations), f"Maps of {' and '.join(pair)}"))
    caption += f" Only the first {len(drawn)} layers are drawn." * (len(drawn) < len(names))
    if {"error_variance", "conditional_variance"} <= set(drawn):
        caption += (
            " To judge how far the true value may lie from this map, read conditional_variance. To judge "
            "where more observations would help, whatever they turn out to be, read error_variance."
        )
    return [*pieces, text("p", caption, "aside")]


def _is_layer(name: object) -> bool:
    return name in MEANINGS or str(name).startswith(("exceedance_", "quantile_", "density_"))


def _quick_map(field: ConditionedField) -> Any:
    with collecting(notes=False):
        whole = lay_out(field.observations)
        size = (
            abs(whole.transform[0])
            * max(whole.shape)
            / (_QUICK_CELLS if whole.levels is None else _QUICK_CELLS / 2)
        )
        grid = lay_out(field.observations, size, crs=whole.crs)
        return field.predict(grid, Layers(("estimate", "conditional_sd")), "point", "unbiased")


def _model(field: ConditionedField) -> list[str]:
    pieces = [table(model_rows(field.model))]
    if isinstance(field, BayesianField) and field.posterior.names:
        from .posterior import posterior_figure

        figure = posterior_figure(field.posterior, field.observations.name)
        pieces.append(picture(figure, "Each parameter's prior and posterior"))
    return pieces


def _variogram(field: ConditionedField) -> list[str]:
    parts = field.process.model.covariance.components
    layout = (4, 10) if any(part.anisotropic for part in parts) else (1, 15)
    related = max(max(part.length, part.minor_length or 0) * practical_range(part) for part in parts)
    try:
        found = variogram(field.members, *layout, band=True)
        # With a short range the rise is lost in the first bin, and dense data can show it.
        if found["distance"].max() > 5 * related and len(field.observations) > _DENSE:
            with suppress(GeokrigError):
                found = variogram(field.members, *layout, 2 * related, band=True)
    except GeokrigError:
        return [text("p", "There are too few pairs of observations for a variogram.")]
    caption = (
        f"Half the mean squared difference of {scale_of(field.model, field.observations.name)}, between "
        "pairs of observations, by distance. The line is what the model expects of the same pairs. It is "
        "not fitted to these dots. If the model is true, nine in ten fall in the band, and neighbouring ones "
        "stray to the same side. The short distances matter most to the map."
    )
    figure = picture(
        variogram_figure(found, field.members, field.observations.name),
        "The empirical variogram and the model",
    )
    return [figure, text("p", " ".join([caption, *found.attrs["notes"]]), "aside")]


def _evidence(field: ConditionedField, validation: Validation) -> list[str]:
    suspects = validation.suspects
    pieces = [
        text("p", validation.design),
        table(score_rows(validation)),
        text("p", verdict(validation)),
        picture(validation_figure(validation, field.model), "Residuals and the coverage of the intervals"),
        text(
            "p",
            "These are errors at points. The average over a cell varies less, and places far from any "
            "observation are less certain than these scores show.",
            "aside",
        ),
    ]
    if not len(suspects):
        return pieces
    rows = [
        (
            point.row,
            place_of(point),
            observed_of(point),
            figure_text(point.estimate),
            f"{figure_text(point.lower_90)} to {figure_text(point.upper_90)}",
            f"{point.standardised:+.1f}",
        )
        for point in suspect_rows(validation, _MOST_SUSPECTS)
    ]
    words = (
        "These differ from their neighbours by more than chance explains. Check their values and coordinates."
    )
    words += f" The worst {len(rows)} of {len(suspects):,} are listed." * (len(rows) < len(suspects))
    header = ("Row", "Place", "Observed", "Estimate", "90% interval", "Standardised residual")
    return [*pieces, text("h3", "Suspect observations"), text("p", words), table(rows, header)]


def _provenance(field: ConditionedField, command: str | None) -> list[str]:
    import pyproj
    import rasterio

    model = {name: entry for name, entry in model_to_dict(field.model).items() if name != "fit"}
    versions = [f"geokrig {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name.lower())}" for name in ("NumPy", "SciPy")]
    versions += [f"GDAL {rasterio.__gdal_version__}", f"PROJ {pyproj.proj_version_str}"]
    return [
        *([text("p", "The command:"), text("pre", command)] if command else []),
        text("p", spelt("The model, which `model` reads from a .json file:")),
        text("pre", json.dumps(model, ensure_ascii=False)),
        text("p", ", ".join(versions), "aside"),
    ]
