"""Synthetic cases that combine features at random, each stated twice: to geokrig and in formulas."""

import numpy as np
import shapely
from brute_force import CORRELATIONS
from examples import FAMILIES, write_raster
from sampled_blocks import Kriging, on_ellipsoid, square_degree
from scipy.spatial.distance import cdist

import geokrig as gk

MERCATOR_RADIUS = 6378137.0
TOLERANCES = np.array([1e-3, 1e-2, 1e-3, 1e-2])


class Space:
    """A square of side `span` about `middle`, in a plane, in degrees (4326) or in Web Mercator (3857)."""

    def __init__(self, crs, middle, span):
        self.crs, self.middle, self.span = crs, np.array(middle, float), span
        corners = self.middle + np.array([[-0.5], [0.5]]) * span
        # Azimuths and trends are stated at the middle of the data, to half a degree.
        self.origin = np.round(np.mean(self.degrees(corners), axis=1) * 2) / 2 if crs else None

    def degrees(self, places):
        x, y = places[..., 0], places[..., 1]
        if self.crs == 3857:
            return np.degrees(x / MERCATOR_RADIUS), np.degrees(np.arctan(np.sinh(y / MERCATOR_RADIUS)))
        return x, y

    def ground(self, places):
        """(east, north, up, z)"""
        result = np.zeros((len(places), 4))
        result[:, 3] = places[:, 2:].sum(axis=1)
        if self.crs is None:
            result[:, :2] = places[:, :2] - self.middle
        else:
            (sin_east, sin_north), (cos_east, cos_north) = (
                f(np.radians(self.origin)) for f in (np.sin, np.cos)
            )
            east, up = [-sin_east, cos_east, 0], [cos_north * cos_east, cos_north * sin_east, sin_north]
            step = on_ellipsoid(*self.degrees(places)) - on_ellipsoid(*self.origin)
            result[:, :3] = step @ np.transpose([east, np.cross(up, east), up])
        return result

    def area(self, places):
        if self.crs is None:
            return np.ones(len(places))
        latitude = self.degrees(places)[1]
        return square_degree(latitude) * (np.cos(np.radians(latitude)) if self.crs == 3857 else 1)

    def sides(self, low, high):
        """The step on the ground for a unit step along each axis, in the middle of a box."""
        middle, steps = (low + high) / 2, np.diag(high - low) / 100
        return (self.ground(middle + steps) - self.ground(middle - steps)).T / 2 / np.diag(steps)


class Truth:
    """A model in formulas. `parts` are (family, sill, length, minor length, azimuth, vertical length)."""

    def __init__(self, space, parts, nugget=0.0, lognormal=True, degree=-1, **rasters):
        self.space, self.parts, self.nugget, self.lognormal, self.degree = (
            space,
            parts,
            nugget,
            lognormal,
            degree,
        )
        self.sd, self.drift, self.mean, self.median, self.natural = map(
            rasters.get, ("sd", "drift", "mean", "median", "natural")
        )
        self.metrics = []
        for _, _, length, minor, azimuth, vertical in parts:
            sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
            turn = np.array([[sine, cosine, 0, 0], [cosine, -sine, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
            self.metrics.append(turn / np.array([[length], [minor], [length], [vertical]]))

    def covariance(self, a, b):
        """Between two lists, row by row; or, given as a[:, None] and b[None], between all their pairs."""
        first, second, total = *(self.space.ground(each.reshape(-1, each.shape[-1])) for each in (a, b)), 0.0
        for (family, sill, *_), metric in zip(self.parts, self.metrics, strict=True):
            ends = first @ metric.T, second @ metric.T
            r = cdist(*ends) if a.ndim > 2 else np.linalg.norm(ends[0] - ends[1], axis=1)
            total = total + sill * CORRELATIONS[family](r)
        if self.natural:
            return np.log1p(total / self.mean(a) / self.mean(b))
        return total * self.sd(a) * self.sd(b) if self.sd else total

    def offset(self, places):
        level = self.mean or self.median
        if level is None or not self.lognormal:
            return level(places) if level else np.zeros(len(places))
        return np.log(level(places)) - bool(self.mean) * (self.covariance(places, places) + self.nugget) / 2

    def terms(self, places):
        size = np.abs(self.space.ground(self.space.middle[None] + self.space.span / 2)).max()
        axes = list((self.space.ground(places) / size)[:, [0, 1, 3][: places.shape[1]]].T)
        columns = [np.ones(len(places))] * (self.degree >= 0) + axes * (self.degree >= 1)
        columns += [a * b for i, a in enumerate(axes) for b in axes[: i + 1]] * (self.degree >= 2)
        columns += [self.drift(places)] if self.drift else []
        return np.reshape(columns, (-1, len(places))).T

    def components(self, vertical=False):
        """The covariance as geokrig takes it."""
        parts = [
            FAMILIES[family](
                sill, length, minor_length=minor, azimuth=azimuth, vertical_length=depth if vertical else None
            )
            for family, sill, length, minor, azimuth, depth in self.parts
        ]
        return sum(parts[1:], parts[0])


def pixel_raster(path, values, corner, pixel, crs=None, turn=0.0):
    """A file with its top left at `corner`, turned about it, and the same as a function of places."""
    matrix = pixel * np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]])

    def at(places):
        column, row = np.moveaxis(((places[..., :2] - corner) @ np.linalg.inv(matrix).T).astype(int), -1, 0)
        return values[row, column]

    return write_raster(path, values, np.column_stack([matrix, corner]).ravel(), crs), at


def misses(kriging, found, block, loglinear=False, shift=0.0, most=2**13):
    """Each layer's error, and the reference's own standard error, in tolerances.

    `block` is a place, a polygon, or the (low, high) of a box. Sampling goes on until the verdict is clear.
    """
    truth, found = kriging.truth, found + np.array([shift, 0, shift, 0])

    def compared(expected, standard_error):
        size = np.abs(expected)
        if not truth.lognormal:  # a mean may be near zero, so it is measured against the field's spread
            size[::2] = np.sqrt(np.mean(np.diag(kriging.k)))
        return (found - expected) / size / TOLERANCES, standard_error / size / TOLERANCES

    if isinstance(block, np.ndarray):
        return compared(kriging.point(block, loglinear), np.zeros(4))
    low, high = block if isinstance(block, tuple) else np.reshape(block.bounds, (2, 2))

    def density(places):
        return truth.space.area(places) * (isinstance(block, tuple) or shapely.contains_xy(block, *places.T))

    metrics, count = [metric @ truth.space.sides(low, high) for metric in truth.metrics], 2**9
    while True:
        miss, doubt = compared(*kriging.block(low, high, density, metrics, count, loglinear))
        if (np.abs(miss) + 2 * doubt < 1).all() or count >= most:
            return miss, doubt
        count *= 4


class Case:
    """`chosen` lists what the seed drew."""

    def __init__(self, seed, folder, kind=None):
        self.random, self.folder, self.chosen = np.random.default_rng(seed), folder, {}
        self.kind = kind or self.pick(
            "target", "cells", "cells", "cells", "polygons", "polygons", "points", "live"
        )
        self.dimensions = 2 if self.kind in ("polygons", "live") else self.pick("dimensions", 2, 2, 2, 2, 3)
        self.roomy = self.kind != "live" and self.dimensions == 2  # the others are too slow at the extremes
        self.space = self._space()
        self.across = 24 if self.kind == "live" else self.pick("cells across", 1, 2, 5, 12, 40)
        self.cell = self.space.span / self.across
        corners = self.space.middle + np.array([[-0.5], [0.5]]) * self.space.span
        self.ground_cell = np.linalg.norm(self.space.sides(*corners), axis=0).mean() * self.cell
        self.low, self.high = np.column_stack([corners, [0, self.ground_cell]])[:, : self.dimensions]
        self._model()
        self._observe()
        self.loglinear = self.truth.lognormal and self.pick("loglinear", False, False, True)

    def pick(self, name, *choices):
        self.chosen[name] = choices[self.random.integers(len(choices))]
        return self.chosen[name]

    def between(self, name, least, most):
        """Uniform in its logarithm."""
        self.chosen[name] = float(f"{np.exp(self.random.uniform(np.log(least), np.log(most))):.3g}")
        return self.chosen[name]

    def _space(self):
        crs = self.pick("crs", None, None, None, 4326, 4326, 3857)
        if crs is None:
            return Space(None, (3e5, -4e6), 1000.0)
        if crs == 3857:
            return Space(crs, (1e6, self.pick("northing", -5e6, 9e6)), self.between("span", 1e4, 4e6))
        span = self.pick("span", 1.0, 4.0, 10.0, 30.0)
        return Space(crs, (self.pick("east", 20, 180), self.pick("north", 0, -45, 70, 90 - span / 2)), span)

    def _raster(self, name, least, most):
        fineness = self.between(f"{name} pixels a cell", 0.3, 20 if self.roomy else 3)
        count = np.clip(int(2 * self.across * fineness), 12 if name == "drift" else 2, 600)
        values = self.random.uniform(size=(count, count))
        if self.pick(f"{name} pattern", "random", "step") == "step":  # bands, at any angle
            angle = self.random.uniform(0, np.pi)
            bands = np.indices(values.shape).T @ [np.cos(angle), np.sin(angle)] // (count / 10) % 2
            values = bands + values / 10 * (name == "drift")  # a constant drift would be refused
        turn = self.pick(f"{name} turn", 0, 0, 0, 0.03, 0.6)
        diagonal = np.array([-np.cos(turn) - np.sin(turn), np.cos(turn) - np.sin(turn)])
        corner = self.space.middle + self.space.span * (diagonal + self.random.uniform(-0.1, 0.1, 2))
        pixel, path = 2 * self.space.span / count, self.folder / f"{name}.tif"
        return pixel_raster(path, least + (most - least) * values, corner, pixel, self.space.crs, turn)

    def _part(self, name):
        longest = 40 if self.roomy else 0.2 if self.kind == "live" else 4
        length = self.ground_cell / self.between(f"{name} lengths a cell", 0.02, longest)
        return (
            self.pick(name, "exponential", *CORRELATIONS),
            self.between(f"{name} sill", 0.1, 1.5),
            length,
            length / self.pick(f"{name} anisotropy", 1, 1, 1, 2, 5, 20),
            self.random.uniform(0, 180),
            length / self.pick(f"{name} flattening", 1, 3),
        )

    def _model(self):
        parts = [self._part(name) for name in ("first", "second")[: self.pick("components", 1, 1, 2)]]
        rough = parts[0][0] in ("exponential", "spherical")
        options = {
            "nugget": self.pick("nugget", 0.0 if rough else 0.01, 0.05, 0.3),
            "transform": self.pick("transform", "log", "log", "log", "none"),
            "error_sd": self.pick("error", 0.0, 0.0, 0.2),
        }
        lognormal, formulas = options["transform"] == "log", {}
        self.shift = options["shift"] = self.pick("shift", 0.0, 0.0, 0.7) * lognormal
        level = self.pick("level", "constant", "constant", "linear", "quadratic", "mean", "mean", "median")
        if level in ("mean", "median"):
            varies = self.pick("level varies", True, True, False)
            options[level], at = self._raster(level, 2, 6) if varies else (3.0, lambda p: 3 + 0 * p[..., 0])
            formulas[level] = lambda places: at(places) + self.shift
        else:
            options["trend"] = level
        extra = self.pick("raster", None, None, "sd", "sd", "drift", "natural")
        if self.kind == "live" and extra != "drift":
            pass  # with a variance that varies, a live map is only drawn afresh, and slowly
        elif extra in ("sd", "drift"):
            options[extra], formulas[extra] = self._raster(extra, 0.4, self.pick("highest", 0.8, 1.5))
        elif extra and level == "mean" and lognormal:
            options["nugget"] = 0.3  # with less, ln(1 + C / m m') need not be positive definite
            options["natural_units"] = formulas["natural"] = True
            parts = [("exponential", 4 * sill, *rest) for _, sill, *rest in parts]
        degree = {"constant": 0, "linear": 1, "quadratic": 2}.get(level, -1)
        self.truth = Truth(self.space, parts, options["nugget"], lognormal, degree, **formulas)
        self.model = gk.Model(self.truth.components(self.dimensions == 3), **options)

    def _observe(self):
        """Values drawn from the model, with a place in two opposite corners to fix the data's middle."""
        count = self.pick("observations", 8, 20, 45) + 16 * max(self.truth.degree, 0)
        places = self.random.uniform(self.low, self.high, (count, self.dimensions))
        places[:2] = self.low, self.high
        self.places, self.errors = places, self.random.uniform(0, self.pick("own errors", 0, 0, 0.3), count)
        noise = self.model.error_sd**2 + self.errors**2
        k = self.truth.covariance(places[:, None], places[None]) + np.diag(self.model.nugget + noise)
        drawn = self.truth.offset(places) + np.linalg.cholesky(k) @ self.random.normal(size=count)
        drawn += self.truth.terms(places) @ self.random.normal(0, 0.5, self.truth.terms(places).shape[1])
        self.values = np.exp(drawn) if self.truth.lognormal else drawn
        self.kriging = Kriging(self.truth, places, self.values, noise)

    def observations(self, rows=slice(None)):
        x, y, *z = self.places[rows].T
        values, errors = self.values[rows] - self.shift, self.errors[rows]
        return gk.Observations(x, y, values, z=z[0] if z else None, error_sd=errors, crs=self.space.crs)

    def polygon(self, centre):
        """A star of about a cell's size, perhaps with a hole, cut off at the data's square."""
        corners = self.random.integers(3, 12)
        angles = 2j * np.pi * (np.arange(corners) + self.random.uniform(0, 0.4, corners)) / corners
        star = self.cell * self.random.uniform(0.3, 0.7, corners) * np.exp(angles)
        shape = shapely.Polygon(centre + np.column_stack([star.real, star.imag]))
        if self.random.integers(2):
            shape -= shapely.Point(centre).buffer(self.cell / 10, 2)
        return shape & shapely.box(*self.low, *self.high)
