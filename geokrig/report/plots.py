"""Drawing a variogram and a validation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..arrays import Array
from ..model.crs import is_lonlat
from ..model.frame import side_by_side
from ..model.model import ModelSpec, known_level, transform_of
from ..numerics.spatial import random_subset
from ..validation.result import Validation
from ..validation.variogram import Members
from .maps import add_title, aspect_at

_DATA, _MODEL, _GUIDE = "#1f5f99", "#c8451d", "0.35"
_MOST_DOTS = 5000
_PLAIN_NUMBERS = FuncFormatter(lambda number, _: f"{number:,.10g}")


def variogram_figure(table: Any, members: Members, name: str) -> Figure:
    """One panel for each direction."""
    panels = list(table.groupby(["direction", "azimuth"], dropna=False, sort=False))
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(2.4 + 4.0 * columns, 0.8 + 3.0 * rows), layout="constrained")
    layout = figure.add_gridspec(rows, columns, hspace=0.08)
    frame = members[0][1].process.frame
    top = 1.08 * np.nanmax(table.filter(["semivariance", "model", "upper"]))
    at_zero = sum(weight * member.data.recorded.noise.mean() for weight, member in members)
    cut = _cut_at_limits(members)
    for index, ((direction, azimuth), panel) in enumerate(panels):
        axes = figure.add_subplot(layout[index])
        farthest = table["distance"][table["direction"] == direction].max()
        unit = "units of z" if direction == "vertical" else frame.unit
        unit, size = ("km", 1000) if unit == "m" and farthest > 5000 else (unit, 1)
        distance, sizes = panel["distance"] / size, 10 + 60 * panel["pairs"] / panel["pairs"].max()
        axes.scatter(
            distance, panel["semivariance"], s=sizes, c=_DATA, zorder=3, label="data (larger: more pairs)"
        )
        axes.plot([0, *distance], [at_zero, *panel["model"]], c=_MODEL, label="model")
        if cut:
            lowered = [cut(each) for each in (at_zero, *panel["model"])]
            axes.plot([0, *distance], lowered, "--", c=_MODEL, label="model, cut off at the limits")
        if "upper" in panel:
            band = "where 9 in 10 dots should fall"
            axes.fill_between(
                distance, panel["lower"], panel["upper"], color=_MODEL, alpha=0.15, lw=0, label=band
            )
        axes.set(xlim=(0, 1.04 * farthest / size or 1), ylim=(0, top or 1), ylabel="semivariance")
        axes.set_xlabel(f"distance ({unit})" if unit else "distance")
        whole = direction if frame.vertical else "all directions"
        axes.set_title(whole if math.isnan(azimuth) else f"{azimuth:.4g}° from north", fontsize=10)
        _tidy(axes)
    figure.axes[0].legend(fontsize=8, frameon=False, loc="best")
    if members[0][1].data.recorded.sides is not None:
        figure.supxlabel(
            "Censored values stand at their limits, so the data lie under the solid line.", fontsize=9
        )
    add_title(figure, f"Variogram of {scale_of(members[0][1].process.model, name)}")
    return figure


def _cut_at_limits(members: Members) -> Callable[[float], float] | None:
    """From the model's semivariance to that of values which are cut off as often as the data are.

    None unless the field is stationary and has one limit on each side.
    """
    from scipy.special import ndtri

    process, data = members[0][1].process, members[0][1].data.recorded
    if data.sides is None or data.sites.scale is not None or _has_trend(process.model):
        return None
    if any(len(np.unique(data.values[data.sides == side])) > 1 for side in (-1, 1)):
        return None
    low, high = ndtri([np.mean(data.sides < 0), np.mean(data.sides <= 0)])
    total = sum(
        weight * (one.process.variance(None) + one.data.recorded.noise.mean()) for weight, one in members
    )
    nodes = np.linspace(-5, 5, 101)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()

    def cut(semivariance: float) -> float:
        share = float(np.clip(semivariance / total, 0, 2))
        # A pair's half sum and half difference are independent.
        middle, step = math.sqrt(1 - share / 2) * nodes[:, None], math.sqrt(share / 2) * nodes
        gaps = np.clip(middle + step, low, high) - np.clip(middle - step, low, high)
        return float(total * weights @ gaps**2 @ weights) / 2

    return cut


def _has_trend(model: ModelSpec) -> bool:
    varying = model.drift or model.trend in ("linear", "quadratic")
    return bool(varying) or not isinstance(known_level(model), float | None)


def scale_of(model: ModelSpec, name: str) -> str:
    """What the variogram is of."""
    name = name if model.power == 1 else transform_of(model).formula(name)
    return f"{name}, less its trend" if _has_trend(model) else name


def validation_figure(validation: Validation, model: ModelSpec) -> Figure:
    table = validation.table
    figure = Figure(figsize=(9.6, 8.4), layout="constrained")
    panels = figure.subplots(2, 2, gridspec_kw={"hspace": 0.08}).ravel()
    size = np.abs(table["standardised"].fillna(np.inf).to_numpy())
    order = np.argsort(size)
    sample = random_subset(table[["x", "y"]].to_numpy().T, table["observed"].to_numpy(), _MOST_DOTS)
    shown = table.iloc[order[np.isin(order, [*sample, *order[-20:]])]]
    if len(shown) < len(table):
        figure.suptitle(f"The upper panels show a random {_MOST_DOTS:,} points and the 20 worst", fontsize=10)
    dots = {"s": 16 if len(shown) < 600 else 5, "linewidths": 0}
    _against_observed(panels[0], shown, model, dots)
    _residual_map(figure, panels[1], shown, dots)
    scores = _spread_over_tails(table)
    _normal_plot(panels[2], np.sort(scores[~np.isnan(scores)]), dots)
    _coverage(panels[3], np.sort(np.abs(np.nan_to_num(scores, nan=np.inf))))
    if "censored" in table:
        figure.supxlabel(
            "In the lower panels, each censored value has a random place beyond its limit or bound.",
            fontsize=9,
        )
    for axes in panels:
        _tidy(axes)
    return figure


def _spread_over_tails(table: Any) -> Array:
    """The standardised residuals. A censored one is its tail's mean, and means would bunch in the middle.

    So it is drawn from that tail, as in Dunn and Smyth's "Randomized quantile residuals".
    """
    from scipy.special import log_ndtr, ndtri_exp

    scores = table["standardised"].to_numpy(float, copy=True)
    if "censored" in table:
        at = np.flatnonzero(table["censored"])
        sides, edges = table["censored"].to_numpy()[at], np.linspace(-40, 8, 961)
        means = -np.exp(-(edges**2) / 2 - log_ndtr(edges)) / math.sqrt(2 * math.pi)  # of what lies under each
        tails = log_ndtr(np.interp(-sides * scores[at], means, edges))
        scores[at] = -sides * ndtri_exp(tails - np.random.default_rng(0).exponential(size=len(at)))
    return scores


def _against_observed(axes: Any, table: Any, model: ModelSpec, dots: dict[str, Any]) -> None:
    values = table[["observed", "estimate"]].to_numpy()
    low, high = values.min(), values.max()
    if transform_of(model).logarithmic and low > 0 and high > 10 * low:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
            axis.set_major_formatter(_PLAIN_NUMBERS)
            axis.set_minor_formatter(NullFormatter())
    axes.plot([low, high], [low, high], c=_GUIDE, lw=1)
    sides = table["censored"] if "censored" in table else np.zeros(len(table))
    for side, marker, label in ((0, "o", None), (-1, "v", "at a lower limit"), (1, "^", "at an upper limit")):
        if len(part := table[sides == side]):
            style = {"c": _MODEL if side else _DATA, "marker": marker, "label": label, "alpha": 0.7}
            axes.scatter(part["estimate"], part["observed"], **style, **dots)
            if label:
                axes.legend(fontsize=8, loc="upper left")
    _ring_suspects(axes, table, "estimate", "observed")
    axes.set(xlabel="estimate", ylabel="observed", title="Observed against estimated")


def _residual_map(figure: Figure, axes: Any, table: Any, dots: dict[str, Any]) -> None:

    aspect = 1.0
    if is_lonlat(table.crs):
        table = table.assign(x=side_by_side(table["x"].to_numpy(), table.crs))
        aspect = aspect_at(table["y"].median(), table.crs)
    style = {
        "cmap": "RdBu_r",
        "vmin": -3,
        "vmax": 3,
        "edgecolors": "0.4",
        "linewidths": 0.3 * (len(table) < 2000),
    }
    drawn = axes.scatter(
        table["x"], table["y"], c=table["standardised"].fillna(-3), s=1.6 * dots["s"], **style
    )
    _ring_suspects(axes, table, "x", "y")
    axes.set_aspect(aspect, adjustable="datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_title("Where the residuals are")
    figure.colorbar(drawn, ax=axes, extend="both", label="standardised residual (red: above the estimate)")


def _normal_plot(axes: Any, ordered: Any, dots: dict[str, Any]) -> None:
    from scipy.special import ndtr, ndtri

    count = len(ordered)
    ranks = np.arange(count)
    if count > _MOST_DOTS:  # evenly along the axis, which keeps the tails
        ranks = np.unique((count * ndtr(np.linspace(-6, 6, _MOST_DOTS))).astype(int))
    expected = ndtri((ranks + 0.5) / count)
    axes.plot(expected[[0, -1]], expected[[0, -1]], c=_GUIDE, lw=1)
    axes.scatter(expected, ordered[ranks], c=_DATA, **dots)
    axes.set(xlabel="normal quantile", ylabel="standardised residual", title="Shape of the residuals")


def _coverage(axes: Any, ordered_sizes: Any) -> None:
    from scipy.special import ndtri

    count, stated = len(ordered_sizes), np.linspace(0, 1, 101)
    held = np.searchsorted(ordered_sizes, ndtri(0.5 + stated / 2), side="right") / count
    chance = 1.96 * np.sqrt(stated * (1 - stated) / count)
    band = [100 * np.clip(stated + side * chance, 0, 1) for side in (-1, 1)]
    axes.fill_between(100 * stated, *band, color="0.88", label="within chance")
    axes.plot([0, 100], [0, 100], c=_GUIDE, lw=1)
    axes.plot(100 * stated, 100 * held, c=_DATA, label="these data")
    axes.set(xlim=(0, 100), ylim=(0, 100), xlabel="interval (%)", ylabel="values inside it (%)")
    axes.set_title("Coverage of the intervals")
    axes.legend(fontsize=8, frameon=False, loc="upper left")


def _ring_suspects(axes: Any, table: Any, across: str, up: str) -> None:
    suspects = table[table["suspect"]]
    if len(suspects):
        axes.scatter(
            suspects[across], suspects[up], s=90, facecolors="none", edgecolors="black", label="suspect"
        )
        axes.legend(fontsize=8, loc="upper left")


def _tidy(axes: Any) -> None:
    axes.grid(color="0.92", lw=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8)
    axes.title.set_fontsize(10)
