"""Data sets, synthetic and real, and small helpers that several test modules share."""

from pathlib import Path

import numpy as np
import rasterio
from brute_force import LAYERS

import geokrig as gk

ROOT = Path(__file__).parent.parent
DATA, REFERENCE = ROOT / "data", ROOT / "tests" / "reference"
FAMILIES = {
    kind.family: kind for kind in (gk.Exponential, gk.Gaussian, gk.Spherical, gk.Matern32, gk.Matern52)
}


def meuse(**options):
    return gk.read_observations(DATA / "meuse.csv", "zinc", crs=28992, **options)


def noda():
    return gk.read_observations(DATA / "noda_table1.csv", "value")


def synthetic(count, side=100.0, seed=0, noise=0.2, dimensions=2, **options):
    """Lognormal values with smooth structure and noise, half of them in three clusters."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, side, (count, dimensions))
    centres = random.uniform(0.2 * side, 0.8 * side, (3, dimensions))
    places[: count // 2] = centres[np.arange(count // 2) % 3] + random.normal(
        0, side / 30, (count // 2, dimensions)
    )
    waves = np.cos(places @ random.normal(0, 8 / side, (dimensions, 30)) + random.uniform(0, 7, 30))
    values = np.exp(1 + waves.sum(axis=1) / 5 + random.normal(0, noise, count))
    return gk.Observations(*places.T[:2], values, z=places[:, 2] if dimensions == 3 else None, **options)


def places_of(observations):
    axes = [observations.x, observations.y] + ([] if observations.z is None else [observations.z])
    return np.column_stack(axes)


def one_cell(field, x, y, size, layers=LAYERS, **options):
    grid = gk.Grid((x - size / 2, y - size / 2, x + size / 2, y + size / 2), size)
    result = field.predict(grid, layers=layers, **options)
    return np.array([result[name].item() for name in layers])


def write_raster(path, values, transform, crs=None, **profile):
    values = np.asarray(values)
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(
        path, "w", "GTiff", transform=rasterio.Affine(*transform), crs=crs, **shape, **profile
    ) as out:
        out.write(values, 1)
    return str(path)


def layers_of(result, names=LAYERS):
    """A result's layers along the last axis."""
    return np.stack([np.asarray(result[name]) for name in names], axis=-1)


def part_of(observations, index):
    keys = {name: getattr(observations, name) for name in ("z", "error_sd")}
    options = {name: None if values is None else values[index] for name, values in keys.items()}
    return gk.Observations(
        observations.x[index],
        observations.y[index],
        observations.values[index],
        crs=observations.crs,
        **options,
    )


def along_tracks(random, count, tracks):
    """Rows of x and y on so many straight lines across a square of 100."""
    start, end = random.uniform(0, 100, (2, tracks, 2))[:, np.arange(count) % tracks]
    return start + random.uniform(size=(count, 1)) * (end - start)
