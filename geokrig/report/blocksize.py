"""Variance against cell size."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..blocksize import BlockSizes


def block_size_figure(scan: BlockSizes) -> Figure:
    figure, table = Figure(figsize=(10, 4), layout="constrained"), scan.table
    variances, relative = figure.subplots(1, 2)
    words = "block variance, with no observations"
    variances.plot(table["size"], table["block_variance"], "--", color="0.4", label=words)
    for axes, name, label in (
        (variances, "error_variance", "variance"),
        (relative, "relative_error", "error's standard deviation / mean estimate"),
    ):
        for column, colour, place in ((f"worst_{name}", "C1", "worst place"), (name, "C0", "mean")):
            words = f"{name.replace('_', ' ')}, {place}"
            axes.plot(table["size"], table[column], "o-", markersize=3, color=colour, label=words)
        axes.set(xscale="log", ylabel=label, xlabel=f"cell size ({scan.unit})" if scan.unit else "cell size")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda size, _: f"{size:,g}"))
        if scan.tolerance is not None and (axes is relative) == scan.relative:
            axes.axhline(scan.tolerance, color="C3", linewidth=1, label="tolerance")
        if scan.size is not None:
            axes.axvline(scan.size, color="C2", linewidth=1, label=f"size that meets it: {scan.size:,g}")
        axes.set_ylim(bottom=0)
        axes.legend(fontsize=8)
    return figure
