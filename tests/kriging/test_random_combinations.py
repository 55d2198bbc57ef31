"""Features that are right alone can be wrong together, so random combinations meet a brute force.

GEOKRIG_RANDOM_CASES=0:500 runs those seeds in place of the quick ones; add -s to see each case's errors.
"""

import os
import warnings

import numpy as np
import pytest
import shapely
from brute_force import LAYERS
from examples import layers_of
from random_cases import Case, misses
from scipy.stats import qmc

import geokrig as gk

SEEDS = range(*map(int, os.environ.get("GEOKRIG_RANDOM_CASES", "15:45").split(":")))
ONCE_MISSED = {41, 408, 556, 576}


def on_points(case, options):
    places = case.random.uniform(case.low, case.high, (3, case.dimensions))
    return zip(
        layers_of(case.model.condition(case.observations()).predict(places, **options)), places, strict=True
    )


def overlapping(case):
    """Two polygons, the first round an observation."""
    centres = np.clip(case.places[2] + [[0, 0], [case.cell / 4, case.cell / 9]], case.low, case.high)
    return [case.polygon(centre) for centre in centres]


def on_polygons(case, options):
    polygons = overlapping(case)
    result = case.model.condition(case.observations()).predict(polygons, **options)
    return zip(layers_of(result), polygons, strict=True)


def on_cells(case, options):
    """A live map, or one cell: round the last observation, or in the top row, which may touch a pole."""
    across = case.across if case.kind == "live" else 1
    first = np.clip((case.places[-1, :2] - case.low[:2]) // case.cell, 0, case.across - across)
    first[1] = case.random.choice([first[1], case.across - across])
    low = case.low[:2] + first * case.cell
    levels = {"z_extent": (0, case.high[2])} if case.dimensions == 3 else {}
    grid = gk.Grid((*low, *np.minimum(low + across * case.cell, case.high[:2])), case.cell, **levels)
    if case.kind == "live":
        live = case.model.condition(case.observations(slice(-4))).live_map(grid, **options)
        for rows in (slice(-4, -3), slice(-3, -1), slice(-1, None)):
            found = layers_of(live.update(case.observations(rows))).reshape(across, across, 4)
    fresh = layers_of(case.model.condition(case.observations()).predict(grid, **options))
    fresh = fresh.reshape(across, across, 4)
    cells = {(0, 0)}
    if case.kind == "live":  # the cells that have strayed most, in the means and in the variances
        spread = np.abs(fresh) if case.truth.lognormal else np.where([1, 0, 1, 0], 1, fresh)
        strayed = np.abs(found - fresh) / spread
        cells = {divmod(strayed[..., kind::2].max(axis=2).argmax(), across) for kind in (0, 1)}
    for row, column in sorted(cells):
        corner = low + case.cell * np.array([column, across - 1 - row])
        box = np.append(corner, case.low[2:]), np.append(corner + case.cell, case.high[2:])
        yield (found if case.kind == "live" else fresh)[row, column], box


def run(work):
    """Its result, and whether it warned that it may be inaccurate."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", gk.GeokrigWarning)
        result = work()
    return result, any("may miss" in str(warning.message) for warning in said)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *ONCE_MISSED}))
def test_a_random_combination_is_accurate_or_says_that_it_is_not(seed, tmp_path):
    case = Case(seed, tmp_path)
    options = {"layers": LAYERS, "estimator": "loglinear" if case.loglinear else "unbiased"}
    predict = {"points": on_points, "polygons": on_polygons}.get(case.kind, on_cells)
    blocks, warned = run(lambda: list(predict(case, options)))
    for found, block in blocks:
        miss, doubt = misses(case.kriging, found, block, case.loglinear, case.shift)
        print(f"seed {seed} warned {warned} errors {miss.round(2)} doubt {doubt.round(2)} (in tolerances)")
        assert np.isfinite(miss).all(), case.chosen
        assert warned or (np.abs(miss) - 3 * doubt < 1).all(), (miss, doubt, case.chosen)


@pytest.mark.parametrize("seed", SEEDS[::10])
def test_polygons_that_overlap_have_their_correlation(seed, tmp_path):
    """The brute force has it from the variance of the mean of the two."""
    case = Case(seed, tmp_path, "polygons")
    polygons = overlapping(case)
    found, warned = run(lambda: case.model.condition(case.observations()).joint_covariance(polygons))
    (low, high), space = shapely.total_bounds(polygons).reshape(2, 2), case.space

    def inside(places):
        return space.area(places) * shapely.contains_xy(np.array(polygons)[:, None], *places.T)

    shares = 1 / inside(low + (high - low) * qmc.Sobol(2, seed=0).random(2**16)).sum(axis=1)
    metrics = [metric @ space.sides(low, high) for metric in case.truth.metrics]
    layers, doubt = case.kriging.block(low, high, lambda places: shares @ inside(places), metrics, 2**13)
    unit = np.sqrt(found[0, 0] * found[1, 1]) / 2
    miss, doubt = (found.mean() - layers[3]) / unit, doubt[3] / unit
    print(f"seed {seed} warned {warned} correlation off by {miss:.4f} doubt {doubt:.4f}")
    assert warned or abs(miss) - 3 * doubt < 0.01, (miss, doubt, case.chosen)
