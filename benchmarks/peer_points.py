"""PyKrige's or GSTools' point kriging of the logarithms, with the main benchmark's model.

    python peer_points.py pykrige|gstools POINTS.csv CELLS.csv OUT.npy

CELLS.csv has the columns x and y. OUT.npy gets the estimate and variance of each.
"""

import sys

import numpy as np
from common import LENGTH, NUGGET, SILL


def with_pykrige(x, y, logs, cells):
    from pykrige.ok import OrdinaryKriging

    model = {"psill": SILL, "range": 3 * LENGTH, "nugget": NUGGET}
    kriging = OrdinaryKriging(x, y, logs, "exponential", model)
    # A million cells at once would take over 30 GB. Each call inverts the matrix again, so parts are large.
    parts = np.array_split(cells, -(-len(cells) // 10_000))
    return np.hstack([kriging.execute("points", *part.T, backend="vectorized") for part in parts])


def with_gstools(x, y, logs, cells):
    import gstools

    model = gstools.Exponential(dim=2, var=SILL, len_scale=LENGTH, nugget=NUGGET)
    kriging = gstools.krige.Ordinary(model, (x, y), logs, pseudo_inv=False)
    return np.array(kriging(cells.T, chunk_size=100))


if __name__ == "__main__":
    peer, points, cells, out = sys.argv[1:]
    x, y, values = np.loadtxt(points, delimiter=",", skiprows=1).T
    krige = {"pykrige": with_pykrige, "gstools": with_gstools}[peer]
    np.save(out, krige(x, y, np.log(values), np.loadtxt(cells, delimiter=",", skiprows=1, ndmin=2)).T)
