"""Drawing each uncertain parameter's prior beside its posterior."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..bayes.posterior import Posterior
from ..messages import GeokrigError
from .maps import add_title
from .plots import scale_of

_POSTERIOR, _PRIOR = "#1f5f99", "#c8451d"


def posterior_figure(posterior: Posterior, name: str) -> Figure:
    """One panel for each parameter. `name` is that of the measured quantity."""
    names = posterior.names
    if not names:
        raise GeokrigError("Every parameter is given, so there is no posterior to draw. Drop `plot`.")
    figure = Figure(figsize=(1.0 + 2.8 * len(names), 3.0), layout="constrained")
    for axes, parameter in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        _draw(axes, posterior, parameter)
    figure.axes[0].set_ylabel("density")
    legend = figure.axes[-1].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    add_title(figure, f"Parameters of {scale_of(posterior.likelihood.process.model, name)}")
    return figure


def _draw(axes: Axes, posterior: Posterior, name: str) -> None:
    first, low, high, last = posterior.quantiles(name, [0.001, 0.05, 0.95, 0.995])
    margin = 0.15 * (last - first)
    edges = np.linspace(first - margin if name == "mean" else max(first - margin, 0), last + margin, 301)
    middles, density = (edges[1:] + edges[:-1]) / 2, np.diff(posterior.below(name, edges)) / np.diff(edges)
    unit = posterior.likelihood.process.frame.unit * (name == "length")
    unit, size = ("km", 1000) if unit == "m" and last > 5000 else (unit, 1)
    prior, inside = _prior_density(posterior, name, middles), (middles >= low) & (middles <= high)
    x, y = middles / size, density * size
    axes.plot(x, prior * size, c=_PRIOR, ls="--", label="prior")
    axes.plot(x, y, c=_POSTERIOR, label="posterior")
    axes.fill_between(x, y, where=inside, color=_POSTERIOR, alpha=0.2, lw=0, label="90% interval")
    flat = name == "mean" and posterior.likelihood.priors.mean is None
    axes.set_xlabel(name.replace("_", " ") + f" ({unit})" * bool(unit) + " (flat prior)" * flat)
    peak = density[2:].max()
    top = np.clip(np.nan_to_num(prior).max(), peak, 2 * peak)
    axes.set(xlim=edges[[0, -1]] / size, ylim=(0, 1.08 * top * size), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.spines[["top", "right"]].set_visible(False)


def _prior_density(posterior: Posterior, name: str, values: Array) -> Array:
    if name != "mean":
        return posterior.likelihood.gammas[name].density(values)
    mean, variance = posterior.likelihood.priors.mean or (np.nan, np.nan)
    return np.exp(-((values - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
