"""How far `krige`'s lognormal quantiles and exceedance of a block are from those of realizations.

By default, two squares: one holds a synthetic exact observation at its centre, and one is far from it. The
covariance is exponential with no nugget, and the median is known. Each figure is the worse of the two.

With --random, synthetic squares of 16 × 16 nodes under all sorts of models, kriged and drawn in plain NumPy.
They show where the approximation fails, and what the rule for the warning in docs/layers.md catches.

With --transforms, squares under powers and bounds, against the averages of realizations at 32 × 32 points.
"""

import argparse
import warnings
from itertools import product

import geopandas
import numpy as np
import shapely
from scipy.spatial.distance import cdist
from scipy.special import ndtri

import geokrig as gk

SILLS, SIDES = (0.5, 1, 2, 4), (0.1, 1, 3, 10)
QUANTILES = (0.05, 0.5, 0.95, 0.99)
LEVELS = np.linspace(0.02, 0.98, 49)
NODES = (np.indices((16, 16)).reshape(2, -1).T + 0.5) / 16 - 0.5
KINDS = {"a constant mean": 0.3, "a linear trend": 0.05, "a drift raster": 0.05, "an sd raster": 0.05}
FAMILIES = (gk.Exponential, gk.Exponential, gk.Spherical, gk.Matern32, gk.Gaussian)


def errors(sill, side, n):
    field = gk.Model(gk.Exponential(sill, 1), median=1).condition(gk.Observations([0.0], [0.0], [2.0]))
    squares = geopandas.GeoSeries(
        [shapely.Point(x, 0).buffer(side / 2, cap_style="square") for x in (0, 1e3)]
    )
    values = field.simulate(squares, n, seed=1).drop(columns="geometry").to_numpy()
    kriged = field.predict(squares, layers=[], quantile=[*QUANTILES, *LEVELS + 1e-9]).drop(columns="geometry")
    quantiles, thresholds = np.split(kriged.to_numpy(), [len(QUANTILES)], axis=1)
    relative = quantiles / np.quantile(values, QUANTILES, axis=1).T - 1
    below = (values[:, None] <= thresholds[:, :, None]).mean(axis=2)
    return relative[np.abs(relative).argmax(axis=0), np.arange(len(QUANTILES))], np.abs(below - LEVELS).max()


def random_block(kind, random, normals):
    """The largest error in a probability, and whether the rule flags the block."""
    sill, side = np.exp(random.uniform(np.log([0.1, 0.05]), np.log([5, 10])))
    family, count = random.choice(FAMILIES)(sill, 1), random.choice([8, 20, 60])
    width, strength = max(1 / side, 1) * random.choice([1.5, 4, 10]), random.uniform(0, 4)
    observed = width * (random.uniform(-1, 1, (count, 2)) + random.choice([0, 0, 0, 1.2]))
    places = np.vstack([observed, NODES])
    patch = np.linalg.norm(NODES - random.uniform(-0.5, 0.5, 2), axis=1) < random.uniform(0.1, 0.6)
    terms, slopes, sd = np.ones((len(places), 1)), [0.0], np.ones(len(places))
    if kind == "a linear trend":
        terms, slopes = np.column_stack([terms, places]), [0, strength * min(2, 3 / width), 0]
    elif kind == "a drift raster":
        drift = np.r_[0, 1, random.random(count - 2) < 0.3, patch]
        terms, slopes = np.column_stack([terms, drift]), [0, strength]
    elif kind == "an sd raster":
        sd[count:] = np.where(patch, 1, 1 - strength / 5)
    whole = sill * family.correlation(side * cdist(places, places)) * np.outer(sd, sd)
    k = whole[:count, :count] + random.choice([0.001, 0.1]) * sill * np.eye(count)
    c, prior, (known, wanted) = whole[:count, count:], whole[count:, count:], np.split(terms, [count])
    y = known @ slopes + np.linalg.cholesky(k) @ random.standard_normal(count)
    bordered = np.block([[k, known], [known.T, np.zeros((len(slopes),) * 2)]])
    weights = np.linalg.solve(bordered, np.vstack([c, wanted.T]))[:count]
    trend = wanted @ np.linalg.solve(bordered, np.r_[y, np.zeros(len(slopes))])[count:]
    errors = prior + weights.T @ k @ weights - weights.T @ c - c.T @ weights

    def lognormal(centre, covariance):
        means = np.exp(centre + np.diag(covariance) / 2)
        return means.mean(), np.log1p(means @ np.expm1(covariance) @ means / means.sum() ** 2)

    mean, spread = lognormal(y @ weights, errors)
    root = np.linalg.cholesky(errors + 1e-9 * np.eye(len(NODES)))
    drawn = np.sort(np.exp(y @ weights + normals @ root.T).mean(axis=1))
    quantiles = mean * np.exp(np.sqrt(spread) * ndtri(LEVELS) - spread / 2)
    averaged = 1 if kind == "an sd raster" else sill - lognormal(trend, prior)[1]
    return np.abs(np.searchsorted(drawn, quantiles) / len(drawn) - LEVELS).max(), spread * averaged > KINDS[
        kind
    ]


def random_blocks(each=200):
    random = np.random.default_rng(1)
    normals = random.standard_normal((20_000, len(NODES)))
    print("| model | no warning | over 0.02 | worst | warning | over 0.02 | worst |\n" + "|---" * 7 + "|")
    for kind in KINDS:
        found, flagged = np.transpose([random_block(kind, random, normals) for _ in range(each)])
        groups = (found[flagged == flag] for flag in (0, 1))
        print(
            f"| {kind} |", *(f"{len(g)} | {(g > 0.02).sum()} | {g.max():.2f} |" for g in groups), flush=True
        )


def other_transforms(n=6000):
    """The largest error in a probability, in squares with a synthetic observation inside or far away."""
    warnings.filterwarnings("ignore", "The grid lies outside")
    transforms = {
        "square root": {"transform": "power", "power": 0.5},
        "cube root": {"transform": "power", "power": 1 / 3},
        "bounds": {"bounds": (0, 4)},
    }
    for name, options in transforms.items():
        worst = []
        for sill, side, x in product((0.1, 0.5, 1), (0.2, 1, 3, 8), (0.1, 1e3)):
            model = gk.Model(gk.Exponential(sill, 1), median=1, **options)
            field, square = model.condition(gk.Observations([x], [0.1], [2.0])), (0, 0, side, side)
            points = field.simulate(gk.Grid(square, side / 32), n, seed=1, support="point")
            averages = points["value"].mean(["x", "y"]).values
            thresholds = np.unique(np.quantile(averages, LEVELS))
            kriged = (
                field.predict(gk.Grid(square, side), layers=[], exceed=thresholds).to_array().values.ravel()
            )
            worst.append(np.abs(kriged - (averages > thresholds[:, None]).mean(axis=1)).max())
        print(
            f"{name}: {len(worst)} squares, median {np.median(worst):.3f}, worst {max(worst):.3f}", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=50_000, help="realizations")
    parser.add_argument("--random", action="store_true", help="random models in place of the two squares")
    parser.add_argument("--transforms", action="store_true", help="powers and bounds in place of the log")
    options = parser.parse_args()
    if options.transforms:
        other_transforms()
        return
    if options.random:
        random_blocks()
        return
    print("| sill | side / length |", *(f"quantile {p} |" for p in QUANTILES), "exceedance |")
    print("|---" * (3 + len(QUANTILES)) + "|")
    for sill in SILLS:
        for side in SIDES:
            relative, exceedance = errors(sill, side, options.n)
            print(
                f"| {sill} | {side} |",
                *(f"{error:+.1%} |" for error in relative),
                f"{exceedance:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
