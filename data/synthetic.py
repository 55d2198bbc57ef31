"""Write the synthetic files of the gallery: `python data/synthetic.py`. No value in them was measured."""

from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from scipy.spatial.distance import cdist

HERE = Path(__file__).parent


def gaussian_field(random, places):
    """Variance 1, and the correlation exp(-distance)."""
    return np.linalg.cholesky(np.exp(-cdist(places, places))) @ random.normal(size=len(places))


def height(x, y):
    """A ridge and a hill, cut by valleys, in metres, over 60 km by 40 km."""
    ridge = 1300 * np.exp(-(((x - 0.5 * y - 27e3) / 8e3) ** 2) - ((y - 24e3) / 20e3) ** 2)
    hill = 700 * np.exp(-((np.hypot(x - 12e3, y - 28e3) / 6e3) ** 2))
    return 100 + (ridge + hill) * (0.75 + 0.35 * np.sin(y / 1500 + np.sin(x / 2500)))


def rain(random):
    west, south, pixel = 400_000, 5_000_000, 1000
    elevation = height(*np.meshgrid(np.arange(500, 60e3, pixel), np.arange(39_500, 0, -pixel))).round()
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(pixel, 0, west, 0, -pixel, south + 40_000)}
    layout = {"width": 60, "height": 40, "count": 1, "dtype": "int16", "compress": "deflate"}
    with rasterio.open(HERE / "synthetic_elevation.tif", "w", **place, **layout) as raster:
        raster.write(elevation.astype("int16"), 1)
    x, y = random.integers(100, 59_900, 90), random.integers(100, 39_900, 90)
    wetness = (height(x, y) - 200) / 350 + gaussian_field(random, np.c_[x, y] / 15e3) + 0.3
    return {"x": west + x, "y": south + y, "rain": (np.maximum(wetness, 0) ** 2).round(1)}


def stations(random):
    """PGA in g, nearest first, round a hypocentre 10 km under 135.6 E, 34.8 N."""
    km = random.uniform(-50, 50, (60, 2))
    km = km[np.argsort(np.hypot(*km.T))]
    r = np.hypot(np.hypot(*km.T), 10)
    scatter = 0.45 * gaussian_field(random, km / 20) + random.normal(0, 0.25, 60)
    pga = 0.06 * np.exp(-1.2 * np.log(r / 50) - 0.3 * r / 100 + scatter)
    lon, lat = 135.6 + km[:, 0] / 91.4, 34.8 + km[:, 1] / 111
    return {"lon": lon.round(3), "lat": lat.round(3), "pga": pga.round(4)}


def boreholes(random):
    """Twenty holes with a sample every 2 m, through a plume that sinks eastward."""
    holes = np.mgrid[10:100:20, 8:60:15].reshape(2, -1).T + random.integers(-5, 6, (20, 2))
    x, y = np.repeat(holes, 5, axis=0).T
    depth = np.tile(np.arange(1, 10, 2), 20)
    plume = 3 * np.exp(-(((x - 45) / 40) ** 2) - ((y - 30) / 18) ** 2 - ((depth - 2 - x / 16) / 2.5) ** 2)
    solvent = 4 * np.exp(plume + 0.4 * gaussian_field(random, np.c_[x / 30, y / 30, depth / 2]))
    return {"x": x, "y": y, "depth": depth, "solvent": solvent.round(1)}


if __name__ == "__main__":
    for make in (rain, stations, boreholes):
        table = pd.DataFrame(make(np.random.default_rng(1)))
        table.to_csv(HERE / f"synthetic_{make.__name__}.csv", index=False)
