"""Filling wide holes in a synthetic field of two scales, with and without a linear trend.

Usage: two_scales.py [SEED ...]
"""

import sys
import time
import warnings

import numpy as np
from common import print_header, print_row

import geokrig as gk

SIDE, COUNT, TARGETS = 512, 100_000, 4_000
TRUTH = gk.Matern32(1.0, 1.5) + gk.Exponential(2.0, 60.0)
NUGGET = 0.01


def drawn(random):
    """On a lattice, by circulant embedding in a torus three times as wide."""
    steps = np.minimum(np.arange(3 * SIDE), np.arange(3 * SIDE, 0, -1))
    gaps = np.hypot(steps, steps[:, None])
    covariance = sum(part.sill * part.correlation(gaps / part.length) for part in TRUTH.components)
    root = np.sqrt(np.maximum(np.fft.rfft2(covariance).real, 0))
    field = np.fft.irfft2(root * np.fft.rfft2(random.normal(size=gaps.shape)))[:SIDE, :SIDE]
    return field.ravel() + random.normal(0, NUGGET**0.5, SIDE**2)


def main(seeds):
    warnings.simplefilter("ignore", gk.GeokrigWarning)
    print_header("seed", "covariance", "trend", "fitted", "RMSE in the holes", "90% cover", "CPU seconds")
    for seed in seeds:
        random = np.random.default_rng(seed)
        places = np.indices((SIDE, SIDE), float).reshape(2, -1).T
        values = drawn(random) + places @ [0.01, -0.005]
        hole = np.zeros(SIDE**2, bool)
        for centre, radius in zip(random.uniform(0, SIDE, (12, 2)), random.uniform(25, 60, 12), strict=True):
            hole |= np.hypot(*(places - centre).T) < radius
        seen = random.choice(np.flatnonzero(~hole), COUNT, replace=False)
        hidden = random.choice(np.flatnonzero(hole), TARGETS, replace=False)
        points = gk.Observations(*places[seen].T, values[seen])
        for covariance in ("auto", "matern32"):
            for trend in ("constant", "linear"):
                start = time.process_time()
                model = gk.fit(points, transform="none", covariance=covariance, trend=trend)
                found = model.condition(points).predict(places[hidden])
                error = found["estimate"].to_numpy() - values[hidden]
                cover = np.mean(np.abs(error) <= 1.6449 * np.sqrt(found["error_variance"]))
                parts = (
                    f"{each.family} {each.sill:.2g}, {each.length:.2g}"
                    for each in model.covariance.components
                )
                rmse, seconds = np.sqrt(np.mean(error**2)), time.process_time() - start
                print_row(
                    seed,
                    covariance,
                    trend,
                    " + ".join(parts),
                    f"{rmse:.3f}",
                    f"{cover:.0%}",
                    f"{seconds:.0f}",
                )


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [0])
