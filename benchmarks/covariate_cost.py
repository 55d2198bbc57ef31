"""What covariates add to the cost of the main map: CPU seconds in one process, on synthetic sources."""

import argparse
import copy
import os
import tempfile
import warnings
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import shapely
from common import BOTTOM, CRS, LEFT, LENGTH, NUGGET, SIDE, SILL, print_header, print_row, synthetic_points
from pyproj import Transformer

import geokrig as gk
from geokrig.io.covariates import as_distance, as_source
from geokrig.io.rupture import as_rupture
from geokrig.model.crs import as_crs
from geokrig.model.effects import Effect
from geokrig.model.frame import Frame

CELL, MARGIN = 100.0, 15_000.0  # some of the clustered points lie outside the map


def terrain(size, seed):
    """A surface with unit variance that is rough at every scale, as relief is."""
    from scipy import fft

    fast = fft.next_fast_len(size, real=True)
    frequency = np.hypot(fft.fftfreq(fast)[:, None], fft.rfftfreq(fast)).astype("f4") + 10 / fast
    noise = np.random.default_rng(seed).standard_normal((fast, fast), "f4")
    surface = fft.irfft2(fft.rfft2(noise) * frequency**-1.5)[:size, :size]
    return surface / surface.std()


def write_raster(path, pixel, seed, crs=CRS):
    """`pixel` is in metres. Each raster has a corner of its own."""
    size, shift = int((SIDE + 2 * MARGIN) / pixel), 0.37 * seed
    left, top, width, height = LEFT - MARGIN + shift, BOTTOM + SIDE + MARGIN - shift, pixel, pixel
    if crs != CRS:
        left, top = Transformer.from_crs(CRS, crs, always_xy=True).transform(left, top)
        width, height = pixel / 90_000, pixel / 111_000
    transform = rasterio.Affine(width, 0, left, 0, -height, top)
    with rasterio.open(path, "w", "GTiff", size, size, 1, crs, transform, "float32", tiled=True) as file:
        file.write(terrain(size, seed), 1)
    return path


def roads(count=40, vertices=2500):
    """Winding lines with a vertex every 40 m."""
    random = np.random.default_rng(2)
    heading = random.uniform(0, 7, (count, 1)) + np.cumsum(random.normal(0, 0.05, (count, vertices)), axis=1)
    steps = np.cumsum(40 * np.exp(1j * heading), axis=1)
    places = steps - steps.mean(axis=1, keepdims=True) + random.uniform(0, SIDE, (count, 2)) @ [[1], [1j]]
    return geopandas.GeoSeries(shapely.linestrings(LEFT + places.real, BOTTOM + places.imag), crs=CRS)


def zones(count=2000):
    random = np.random.default_rng(3)
    seeds = random.uniform(-MARGIN, SIDE + MARGIN, (count, 2)) + [LEFT, BOTTOM]
    shapes = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    return geopandas.GeoDataFrame({"zone": random.normal(size=count)}, geometry=shapes, crs=CRS)


def fault():
    """Ten dipping segments, as a ShakeMap rupture has them."""
    top = np.column_stack([np.linspace(140.7, 141.3, 11), 35.7 + 0.03 * np.sin(np.arange(11)), np.ones(11)])
    return shapely.Polygon(np.vstack([top, top[::-1] + [0.02, -0.08, 15]]))


def rasters(folder, pixels, crs=CRS):
    paths = [folder / f"{crs[5:]}-{pixel}.tif" for pixel in pixels]
    return [
        Effect(as_source(each if each.exists() else write_raster(each, pixel, pixel, crs)))
        for each, pixel in zip(paths, pixels, strict=True)
    ]


def jobs(folder):
    """The effects of each, and the coefficient that the synthetic values get for them."""
    return {
        "five rasters, pixels of 25 to 90 m": lambda: (rasters(folder, [25, 30, 40, 50, 90]), 0.3),
        "five rasters, pixels of 25 to 29 m": lambda: (rasters(folder, range(25, 30)), 0.3),
        "five rasters, two of them in degrees": lambda: (
            rasters(folder, [25, 40, 50]) + rasters(folder, [30, 90], "EPSG:4326"),
            0.3,
        ),
        "a field of 2,000 polygons": lambda: ([Effect(as_source(zones()))], 0.3),
        "distance to a rupture": lambda: (
            [Effect(as_rupture(fault()), each) for each in ("spreading", "anelastic")],
            -0.8,
        ),
        "distance to 4,000 km of road": lambda: ([Effect(as_distance(roads()))], -1e-4),
        "the logarithm of that distance": lambda: (
            [Effect(as_distance(roads()), "log", floor=5, centre=7)],
            -0.4,
        ),
    }


def seconds(effects, coefficient, transform, cells):
    """To condition the model and map it. The sources are opened afresh, as a command would."""
    x, y, values = synthetic_points().T
    frame, z = Frame.around(x, y, as_crs(CRS)), np.log(values) + 4
    for each in copy.deepcopy(effects):
        z += coefficient * each.columns(each.source.sample(x, y, None, frame, None))[0]
    options = {"transform": transform, **({"power": 0.5} if transform == "power" else {})}
    points = gk.Observations(x, y, {"log": np.exp(z), "none": z, "power": z**2}[transform], crs=CRS)
    corner = np.array([LEFT, BOTTOM]) + (SIDE - cells * CELL) // 2
    grid, start = gk.Grid((*corner, *corner + cells * CELL), CELL, CRS), os.times()
    gk.Model(gk.Exponential(SILL, LENGTH), NUGGET, effects=effects, **options).condition(points).predict(grid)
    return sum(os.times()[:4]) - sum(start[:4])


def main(folder, cells, transform, only, repeats):
    warnings.filterwarnings("ignore", r"In [\d,]+ of .* beyond its range")
    seconds([], 0, transform, 64)
    print_header("covariates", "CPU seconds", "plain map", "ratio")
    for name, job in jobs(folder).items():
        if only in name:
            pairs = [
                (seconds([], 0, transform, cells), seconds(*job(), transform, cells)) for _ in range(repeats)
            ]
            plain, with_them = np.median(pairs, axis=0)
            print_row(name, f"{with_them:.1f}", f"{plain:.1f}", f"{with_them / plain:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1000, help="along each side")
    parser.add_argument("--transform", choices=["log", "none", "power"], default="log")
    parser.add_argument("--only", default="", help="the jobs with these words in their names")
    parser.add_argument("--repeats", type=int, default=3, help="each time is the median of so many")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
