"""Drawing a result's layers as maps."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import shapely
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Affine2D

from ..aliases import FilePath
from ..arrays import Array
from ..io.atomic import replacing
from ..kriging.layers import meaning
from ..messages import note
from ..model.crs import as_crs, crs_name, full_turn, is_lonlat, reproject, unit_size, wrap_longitude
from ..model.frame import side_by_side
from ..model.observations import Observations, limit_sides
from ..targets.dataset import grid_of, layer_unit
from ..targets.longitudes import densified, renumbered

_MOST_POINTS_DRAWN = 3000  # by judgement: more dots would hide the map
_WIDEST_RATIO = 1e6  # of a logarithmic ramp; by judgement
_JAPANESE_FONTS = ("Noto Sans CJK JP", "Yu Gothic", "Meiryo", "Hiragino Sans", "IPAGothic")


def map_figure(result: Any, layers: Sequence[str], observations: Observations) -> Figure:
    """One panel for each layer of a Dataset or GeoDataFrame. Of voxels, the middle level is drawn."""
    gridded, subtitle = hasattr(result, "data_vars"), ""
    if gridded and "z" in result.dims:
        result = result.isel(z=result.sizes["z"] // 2)
        subtitle = f", at z = {float(result['z']):g}"
    crs = grid_of(result).crs if gridded else as_crs(result.crs)
    if not gridded and is_lonlat(crs):
        result = _across_the_seam(result, crs)
    left, bottom, right, top = grid_of(result).bounds if gridded else _padded(result.total_bounds)
    x, y = reproject(observations.x, observations.y, observations.crs, crs)
    below, above = limit_sides(observations)
    aspect = 1.0
    if crs is not None and crs.is_geographic:
        x = wrap_longitude(x, (left + right) / 2, crs)
        aspect = aspect_at((top + bottom) / 2, crs)
    tallness = float(np.clip(aspect * (top - bottom) / (right - left), 0.4, 1.5))
    columns = 2 if len(layers) == 4 else min(len(layers), 3)
    rows = math.ceil(len(layers) / columns)
    figure = Figure(figsize=(4.9 * columns, (3.4 * tallness + 1.0) * rows + 0.3), layout="compressed")
    at_points = not gridded and (result.geom_type == "Point").all()
    support = "point" if at_points else result.attrs.get("support")
    realizations = [name for name in layers if name.startswith("realization")]
    for index, name in enumerate(layers):
        axes = figure.add_subplot(rows, columns, index + 1)
        # Realizations share one scale, so that they can be compared.
        alike = realizations if name in realizations else [name]
        style = _style(name, np.array([result[each] for each in alike], float))
        drawn = (_draw_grid if gridded else _draw_features)(axes, result, name, style)
        if len(x) <= _MOST_POINTS_DRAWN:
            for marker, size, chosen in (("o", 1, ~(below | above)), ("v", 1.8, below), ("^", 1.8, above)):
                dot: dict[str, Any] = {
                    "s": size * (7 if len(x) < 500 else 3),
                    "marker": marker,
                    "linewidths": 0.35,
                }
                if chosen.any():
                    axes.scatter(x[chosen], y[chosen], c="white", edgecolors="black", **dot)
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect=aspect)
        words = meaning(name, support)
        axes.set_title(
            name if words == name.replace("_", " ") else f"{name}\n{textwrap.fill(words, 44)}", fontsize=9
        )
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.tick_params(labelsize=8)
        _colour_bar(figure, axes, drawn, layer_unit(name, observations.unit))
    dots = "; dots are observations" if len(x) <= _MOST_POINTS_DRAWN else ""
    dots += ", triangles are limits" * bool(dots and (below | above).any())
    add_title(figure, textwrap.fill(f"{observations.name}{subtitle} ({crs_name(crs)}{dots})", 55 * columns))
    return figure


def save_figure(figure: Figure, path: FilePath) -> None:
    with replacing(path) as temporary:
        render(figure, temporary, dpi=120)


def render(figure: Figure, target: Path | IO[bytes], **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(target, bbox_inches="tight", **options)
    drawable = set().union(
        *(get_font(findfont(FontProperties(family=[name]))).get_charmap() for name in _font_families())
    )
    words = "".join(text.get_text() for text in figure.findobj(Text))
    if lacking := "".join(dict.fromkeys(c for c in words if c.isprintable() and ord(c) not in drawable)):
        note(f"A plot shows boxes for {lacking[:12]}, which its fonts lack. Install Noto Sans CJK JP.")


def add_title(figure: Figure, title: str) -> None:
    figure.suptitle(title, fontsize=11, parse_math=False, fontfamily=_font_families())


def aspect_at(latitude: float, crs: Any) -> float:
    return 1 / max(math.cos(math.radians(unit_size(crs) * latitude)), 0.1)


def _font_families() -> list[str]:
    """The default font, then any installed one that has the Japanese characters it lacks."""
    installed = {font.name for font in fontManager.ttflist}
    return [*rcParams["font.family"], *(name for name in _JAPANESE_FONTS if name in installed)]


def _style(name: str, values: Array) -> dict[str, Any]:
    if name.startswith("exceedance"):
        return {"cmap": "YlOrRd", "norm": Normalize(0, 1)}
    finite = values[np.isfinite(values)]
    low, middle, high = np.quantile(finite, [0, 0.5, 1]) if finite.size else (0.0, 0.5, 1.0)
    spread = "variance" in name or name.endswith("_sd")
    if spread and finite.size:
        low = np.quantile(finite, 0.002)  # the cells on observations would use up the whole ramp
    skewed = low > 0 and high > 4 * low and middle - low < 0.4 * (high - low)
    if skewed and np.mean(finite < high / _WIDEST_RATIO ** (1 + ("variance" in name))) > 0.05:
        skewed = False  # near a floor at zero, the ramp would be spent on numbers that are as good as nothing
    return {"cmap": "magma" if spread else "viridis", "norm": (LogNorm if skewed else Normalize)(low, high)}


def _draw_grid(axes: Axes, dataset: Any, name: str, style: dict[str, Any]) -> ScalarMappable:
    grid = grid_of(dataset)
    a, b, c, d, e, f = grid.transform
    placement = Affine2D.from_values(a, d, b, e, c, f) + axes.transData
    extent = (0, grid.shape[1], grid.shape[0], 0)
    values = dataset[name].values
    return axes.imshow(values, extent=extent, transform=placement, interpolation="nearest", **style)


def _draw_features(axes: Axes, frame: Any, name: str, style: dict[str, Any]) -> ScalarMappable:
    shown = frame[frame[name].notna()]
    if len(shown):
        shown.plot(name, ax=axes, markersize=28, edgecolor="0.3", linewidth=0.15, aspect=None, **style)
    axes.set(xlabel="", ylabel="")
    return ScalarMappable(**style)


def _colour_bar(figure: Figure, axes: Axes, drawn: ScalarMappable, unit: str) -> None:
    bar = figure.colorbar(drawn, ax=axes, shrink=0.9)
    bar.set_label(unit.replace("^2", "²"), fontsize=8, parse_math=False, fontfamily=_font_families())
    if isinstance(drawn.norm, LogNorm):
        bar.locator = LogLocator(subs=(1, 2, 5) if np.divide(*drawn.get_clim()) > 1 / 300 else (1,))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.formatter = FuncFormatter(lambda number, _: f"{number:,g}")
    bar.ax.tick_params(labelsize=8)


def _across_the_seam(frame: Any, crs: Any) -> Any:
    """Features on both sides of the seam of the longitudes are drawn next to each other."""
    shapes = np.array(frame.geometry.array, object)
    drawn = np.flatnonzero(np.isfinite(shapely.bounds(shapes)).all(axis=1))
    if not np.ptp(frame.total_bounds[::2]) > full_turn(crs) / 2:
        return frame
    x = shapely.get_coordinates(densified(shapely.GeometryCollection(list(shapes[drawn]))))[:, 0]
    if (together := side_by_side(x, crs)) is x:
        return frame
    centre = (together.min() + together.max()) / 2
    shapes[drawn] = [renumbered(shape, centre, crs) for shape in shapes[drawn]]
    return frame.set_geometry(shapes, crs=frame.crs)


def _padded(bounds: Array) -> tuple[float, float, float, float]:
    left, bottom, right, top = np.nan_to_num(bounds)
    margin = 0.04 * max(right - left, top - bottom) or 1.0
    return left - margin, bottom - margin, right + margin, top + margin
