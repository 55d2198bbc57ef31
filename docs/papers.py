"""The experiments of docs/papers.md. `python docs/papers.py` prints their numbers and draws the images."""

import warnings
from pathlib import Path

import geopandas
import numpy as np
import shapely
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial.distance import cdist

import geokrig as gk

HERE = Path(__file__).parent
BLUE, RED = "#1f5f99", "#c8451d"


def points(x, y):
    return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*np.broadcast_arrays(x, y)))


# Noda, Koizumi and Hoshiya

NODA = gk.read_observations(HERE.parent / "data" / "noda_table1.csv", "value")
NODA_MODEL = gk.Model(gk.Exponential(4, np.sqrt(10)), mean=3, natural_units=True)
SIZES = (0.25, 0.5, 1, 2, 4, 5, 10)
SIZE_COLOURS = colormaps["viridis"](np.linspace(0.9, 0.05, len(SIZES)))


def transect(field, axis, level, size):
    """Distances along the line `axis` = `level`, and the layers of blocks centred on it. Size 0 is points."""
    if not size:
        along = np.linspace(0, 100, 801)
        return along, field.predict(points(*((level, along) if axis == "x" else (along, level))))
    low, high = level - size / 2, level + size / 2
    bounds = (low, 0, high, 100) if axis == "x" else (0, low, 100, high)
    cells = field.predict(gk.Grid(bounds, size), estimator="loglinear").squeeze()
    return cells["y" if axis == "x" else "x"].values, cells


def around(field, x, y, size):
    """The estimate and error variance, averaged as in the paper over the four blocks that meet at a place."""
    left, bottom = x - size * np.array([0, 0, 1, 1]), y - size * np.array([0, 1, 0, 1])
    blocks = geopandas.GeoDataFrame(geometry=shapely.box(left, bottom, left + size, bottom + size))
    target = blocks if size else points([x], [y])
    result = field.predict(target, estimator="loglinear")
    return float(result["estimate"].mean()), float(result["error_variance"].mean())


def draw_transects():
    field, figure = NODA_MODEL.condition(NODA), Figure(figsize=(11, 4.8))
    panels = figure.subplots(2, 4, sharex=True, sharey="row")
    for (top, bottom), (axis, level) in zip(
        panels.T, [("x", 0), ("x", 20), ("y", 0), ("y", 30)], strict=True
    ):
        for size, colour in [*zip(SIZES, SIZE_COLOURS, strict=True), (0, "black")]:
            along, result = transect(field, axis, level, size)
            style = {"color": colour, "lw": 1, "drawstyle": "steps-mid" if size else "default"}
            top.plot(along, result["estimate"], label=f"size {size:g}" if size else "points", **style)
            bottom.plot(along, result["error_variance"], **style)
        other = "y" if axis == "x" else "x"
        on_line = getattr(NODA, axis) == level
        top.plot(
            getattr(NODA, other)[on_line], NODA.values[on_line], "o", mfc="none", c=RED, label="observed"
        )
        top.set_title(f"{axis} = {level}")
        bottom.set_xlabel(other)
    panels[0, 0].set_ylabel("estimate")
    panels[1, 0].set_ylabel("error variance")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=9)
    return figure


def draw_block_sizes():
    field, figure, sizes = NODA_MODEL.condition(NODA), Figure(figsize=(9, 3.3)), (0, *SIZES)
    left, right = figure.subplots(1, 2)
    for place, label in [((20, 70), "observed"), ((40, 40), "observed"), ((70, 40), "not observed")]:
        estimates, variances = np.transpose([around(field, *place, size) for size in sizes])
        left.plot(sizes, estimates, "o-", ms=3, label=f"{place}, {label}")
        right.plot(sizes, variances, "o-", ms=3)
    far = [around(field, 1000, 1000, size)[1] for size in sizes]
    right.plot(sizes, far, "k--", lw=1, label="far away: Var($W_S$)")
    left.set(xlabel="block size (0 is a point)", ylabel="estimate")
    right.set(xlabel="block size (0 is a point)", ylabel="error variance")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


# Hoshiya, Noda and Kasano


def two_variances():
    """Along y = 50, from Noda's values and from the same values dealt out in the reverse order of size."""
    swapped = np.sort(NODA.values)[::-1][NODA.values.argsort().argsort()]
    sets = [NODA, gk.Observations(NODA.x, NODA.y, swapped)]
    return [(each, *transect(NODA_MODEL.condition(each), "y", 50, 0)) for each in sets]


def draw_two_variances():
    figure = Figure(figsize=(9, 4.4))
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    titles = ("the observed values", "the same places, high and low values swapped")
    for (top, bottom), (observed, along, result), title in zip(
        panels.T, two_variances(), titles, strict=True
    ):
        top.plot(along, result["estimate"], c="black", lw=1)
        top.plot(observed.x[observed.y == 50], observed.values[observed.y == 50], "o", mfc="none", c=RED)
        bottom.plot(along, result["error_variance"], c=BLUE, label="error variance")
        bottom.plot(along, result["conditional_variance"], c=RED, label="conditional variance")
        top.set_title(title)
        bottom.set_xlabel("x, along y = 50")
    panels[0, 0].set_ylabel("estimate")
    panels[1, 0].set_ylabel("variance")
    panels[1, 1].legend()
    return figure


# Yoshida and Komuro

YOSHIDA = {"sd": 500, "length along x": 30, "length along y": 12, "error sd": 200}
YOSHIDA_GRID = gk.Grid((0, 0, 100, 100), 2)


def noisy_recovery(seed=0):
    """The synthetic truth, its noisy observations, and for each fit its parameters and its map."""
    random, centres = np.random.default_rng(seed), np.arange(1.0, 100, 2)
    roots = [  # a Gaussian covariance is a product of one for each axis
        np.linalg.cholesky(
            np.exp(-((np.subtract.outer(centres, centres) / length) ** 2)) + 1e-10 * np.eye(50)
        )
        for length in (YOSHIDA["length along y"], YOSHIDA["length along x"])
    ]
    truth = 2000 + YOSHIDA["sd"] * roots[0] @ random.normal(size=(50, 50)) @ roots[1].T
    rows, columns = np.divmod(random.choice(2500, 200, replace=False), 50)
    noisy = truth[rows, columns] + random.normal(0, YOSHIDA["error sd"], 200)
    observations, fits = gk.Observations(centres[columns], 100 - centres[rows], noisy), {}
    for name, error_sd in (("noise ignored", None), ("noise modelled", "fit")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if error_sd is None else "default", gk.GeokrigWarning)
            options = {"covariance": "gaussian", "azimuth": 90, "nugget": 0, "error_sd": error_sd}
            model = gk.fit(observations, transform="none", method="ml", **options)
        part = model.covariance
        found = (np.sqrt(part.sill), part.length, part.minor_length, model.error_sd)
        estimate = model.condition(observations).predict(YOSHIDA_GRID, support="point")["estimate"].values
        fits[name] = dict(zip(YOSHIDA, found, strict=True)), estimate
    return truth, observations, fits


def draw_recovery():
    truth, observations, fits = noisy_recovery()
    figure = Figure(figsize=(10, 3.3))
    panels = figure.subplots(1, 3, sharey=True)
    maps = {"the synthetic truth, and where it is observed": truth} | {k: v for k, (_, v) in fits.items()}
    for axes, (title, values) in zip(panels, maps.items(), strict=True):
        drawn = axes.imshow(values, extent=(0, 100, 0, 100), vmin=truth.min(), vmax=truth.max())
        axes.set_title(title)
    panels[0].scatter(observations.x, observations.y, s=5, c="white", edgecolors="black", linewidths=0.3)
    figure.colorbar(drawn, ax=panels, shrink=0.9)
    for name, (found, estimate) in fits.items():
        figures = ", ".join(f"{key} {value:.3g}" for key, value in found.items())
        print(f"{name}: {figures}; RMSE {np.sqrt(np.mean((estimate - truth) ** 2)):.0f}")
    return figure


# Toki, Kiyono, Miura and Murata

TOKI_GRID = gk.Grid((0, 0, 100, 100), 2)
TOKI_COUNTS = (3, 6, 12, 24)


def arriving_stations(seed=1):
    """For each count of stations: those stations, and the updated, direct and biased maps."""
    random = np.random.default_rng(seed)
    places = random.uniform(5, 95, (TOKI_COUNTS[-1], 2))
    root = np.linalg.cholesky(64 * np.exp(-cdist(places, places) / 30))
    shifts = 30 + root @ random.normal(size=len(places))

    def stations(start, stop):
        return gk.Observations(*places[start:stop].T, shifts[start:stop])

    unbiased = gk.Model(gk.Exponential(64, 30), transform="none")
    biased = gk.Model(gk.Exponential(64, 30), transform="none", mean=0)
    fields, maps = [model.condition(stations(0, 3)) for model in (unbiased, biased)], {}
    for count in range(3, TOKI_COUNTS[-1] + 1):
        if count > 3:
            fields = [field.update(stations(count - 1, count)) for field in fields]
        if count in TOKI_COUNTS:
            each = {
                "updated": fields[0],
                "direct": unbiased.condition(stations(0, count)),
                "biased": fields[1],
            }
            maps[count] = {
                name: field.predict(TOKI_GRID, support="point")["estimate"].values
                for name, field in each.items()
            }
    return stations, maps


def draw_updates():
    stations, maps = arriving_stations()
    figure = Figure(figsize=(9, 6.2))
    panels = figure.subplots(3, len(maps), sharex=True, sharey=True)
    for column, (count, estimates) in zip(panels.T, maps.items(), strict=True):
        for axes, (name, values) in zip(column, estimates.items(), strict=True):
            centres = np.arange(1.0, 100, 2)
            drawn = axes.contourf(centres, centres[::-1], values, np.arange(0, 49, 3))
            axes.plot(stations(0, count).x, stations(0, count).y, "o", ms=3, c="white", mec="black", mew=0.5)
            axes.set(title=f"{name}, {count} stations", aspect=1)
        direct, biased = (estimates[name] - estimates["updated"] for name in ("direct", "biased"))
        print(
            f"{count} stations: direct differs by {np.abs(direct).max():.0e}, biased by {biased.mean():.2f}"
        )
    figure.colorbar(drawn, ax=panels, shrink=0.6, label="synthetic displacement")
    return figure


# Tsukamoto and Noda

EIGHT = gk.Observations([5, 12, 20, 33, 41, 58, 74, 90], np.zeros(8), [1.4, 0.3, 0.9, 2.1, 1.2, -0.2, 3, 2.4])
LINE = np.linspace(0, 110, 441)


def three_cases():
    """Simple and universal kriging, then the paper's three cases, along the line of the observations."""
    mean, covariance = {"mean": (1, 0.5)}, {"sill": (1, 1), "length": (5, 25)}
    cases = {
        "simple kriging": {"mean": 1},
        "universal kriging": {},
        "uncertain mean": {"priors": gk.Priors(**mean, as_posterior=True)},
        "uncertain covariance": {"mean": 1, "priors": gk.Priors(**covariance, as_posterior=True)},
        "both uncertain": {"priors": gk.Priors(**mean, **covariance, as_posterior=True)},
    }
    return {
        name: gk.Model(gk.Exponential(1, 5), transform="none", **options)
        .condition(EIGHT)
        .predict(points(LINE, 0))
        for name, options in cases.items()
    }


def draw_three_cases():
    cases, figure = three_cases(), Figure(figsize=(12, 4.6))
    panels, simple = figure.subplots(2, 5, sharex=True, sharey="row"), cases["simple kriging"]
    for (top, bottom), (name, result) in zip(panels.T, cases.items(), strict=True):
        top.plot(LINE, simple["estimate"], c="0.8", lw=3, label="simple kriging")
        top.plot(LINE, result["estimate"], c="black", lw=1, label="estimate")
        top.plot(EIGHT.x, EIGHT.values, "o", mfc="none", c=RED, label="observed")
        bottom.plot(LINE, simple["error_variance"], c="0.8", lw=3)
        bottom.plot(LINE, result["error_variance"], c=BLUE, lw=1, label="error variance")
        bottom.plot(LINE, result["conditional_variance"], c=RED, lw=1, ls="--", label="conditional variance")
        top.set_title(name)
        bottom.set_xlabel("x")
    panels[0, 0].set_ylabel("estimate")
    panels[1, 0].set_ylabel("variance")
    figure.legend(handles=[*top.lines, *bottom.lines[1:]], loc="outside lower center", ncols=5)
    return figure


def draw_meuse_posterior():
    """For docs/bayesian.md: what `geokrig fit --bayesian --plot` draws."""
    from geokrig.bayes.posterior import Posterior
    from geokrig.report.posterior import posterior_figure

    zinc = gk.read_observations(HERE.parent / "data" / "meuse.csv", "zinc", crs=28992)
    return posterior_figure(Posterior.of(gk.fit(zinc, bayesian=True), zinc), zinc.name)


FIGURES = {
    "paper-transects": draw_transects,
    "paper-block-sizes": draw_block_sizes,
    "paper-two-variances": draw_two_variances,
    "paper-noise": draw_recovery,
    "paper-updates": draw_updates,
    "paper-bayesian": draw_three_cases,
    "bayes-posterior": draw_meuse_posterior,
}


def main():
    style = {"font.size": 9, "axes.titlesize": 9, "legend.frameon": False}
    for name, draw in FIGURES.items():
        path = HERE / "images" / f"{name}.png"
        with rc_context(style | {"figure.constrained_layout.use": True}):
            draw().savefig(path, dpi=90)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        small.save(path, optimize=True)


if __name__ == "__main__":
    main()
