"""How far `krige`'s lognormal quantiles and exceedance of a block are from those of realizations.

Two squares: one holds a synthetic exact observation at its centre, and one is far from it. The covariance is
exponential with no nugget, and the median is known. Each figure is the worse of the two squares'.
"""

import argparse

import geopandas
import numpy as np
import shapely

import geokrig as gk

SILLS, SIDES = (0.5, 1, 2, 4), (0.1, 1, 3, 10)
QUANTILES = (0.05, 0.5, 0.95, 0.99)


def errors(sill, side, n):
    field = gk.Model(gk.Exponential(sill, 1), median=1).condition(gk.Observations([0.0], [0.0], [2.0]))
    squares = geopandas.GeoSeries(
        [shapely.Point(x, 0).buffer(side / 2, cap_style="square") for x in (0, 1e3)]
    )
    values = field.simulate(squares, n, seed=1).drop(columns="geometry").to_numpy()
    levels = np.linspace(0.02, 0.98, 49)
    kriged = field.predict(squares, layers=[], quantile=[*QUANTILES, *levels + 1e-9]).drop(columns="geometry")
    quantiles, thresholds = np.split(kriged.to_numpy(), [len(QUANTILES)], axis=1)
    relative = quantiles / np.quantile(values, QUANTILES, axis=1).T - 1
    below = (values[:, None] <= thresholds[:, :, None]).mean(axis=2)
    return relative[np.abs(relative).argmax(axis=0), np.arange(len(QUANTILES))], np.abs(below - levels).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=50_000, help="realizations")
    n = parser.parse_args().n
    print("| sill | side / length |", *(f"quantile {p} |" for p in QUANTILES), "exceedance |")
    print("|---" * (3 + len(QUANTILES)) + "|")
    for sill in SILLS:
        for side in SIDES:
            relative, exceedance = errors(sill, side, n)
            print(
                f"| {sill} | {side} |",
                *(f"{error:+.1%} |" for error in relative),
                f"{exceedance:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
