"""Priors on coefficients as what they are in theory: a covariance term. It shares no code with geokrig."""

import geopandas
import numpy as np
from brute_force import BruteForce, stationary

import geokrig as gk

SILL, LENGTH, NUGGET = 0.3, 20.0, 0.05
STATED = {"covariance": "exponential", "sill": SILL, "length": LENGTH, "nugget": NUGGET}
PRIORS = {"height": (0.004, 0.003**2), "ln(wet)": (-0.5, 0.4**2), "soil": (0, 0.5**2)}
SOILS = np.array(["clay", "loam", "sand", "peat"])
FIELD = stationary("exponential", SILL, LENGTH)


def rows(count, seed=0, soils=3):
    """x, y, height, wet and the soil's number."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, 2))
    others = random.uniform(100, 500, count), random.lognormal(0, 0.7, count), np.arange(count) % soils
    return np.column_stack([places, *others])


def columns_of(table):
    return {"height": table[:, 2], "wet": table[:, 3], "soil": SOILS[table[:, 4].astype(int)]}


def survey(count, seed=0, soils=3, **options):
    table, random = rows(count, seed, soils), np.random.default_rng(seed + 100)
    root = np.linalg.cholesky(FIELD(table[:, :2], table[:, :2]) + NUGGET * np.eye(count))
    logs = (
        0.005 * table[:, 2] - 0.8 * np.log(table[:, 3]) + 0.5 * table[:, 4] + root @ random.normal(size=count)
    )
    return table, gk.Observations(*table.T[:2], np.exp(logs), columns=columns_of(table), **options)


def targets_of(table):
    return geopandas.GeoDataFrame(columns_of(table), geometry=geopandas.points_from_xy(*table.T[:2]))


def with_priors(points, **options):
    return gk.fit(points, covariate=["height", "wet", "soil"], prior_coefficient=PRIORS, **STATED | options)


class Dense:
    """The model of `with_priors`, whose numbers are centred on the observations."""

    means = np.array([0.004, -0.5, 0, 0, 0, 0])
    sds = np.array([0.003, 0.4, 0.5, 0.5, 0.5, 0.5])

    def __init__(self, table, logs, errors=0.0):
        self.table, self.logs, self.errors = table, logs, errors
        self.centre = np.array([table[:, 2].mean(), np.log(table[:, 3]).mean(), 0, 0, 0, 0])

    def columns(self, table):
        return np.column_stack([table[:, 2], np.log(table[:, 3]), table[:, [4]] == range(4)]) - self.centre

    def covariance(self, first, second):
        return FIELD(first[:, :2], second[:, :2]) + self.columns(first) * self.sds**2 @ self.columns(second).T

    def offset(self, table):
        return self.columns(table) @ self.means

    @property
    def matrix(self):
        return self.covariance(self.table, self.table) + np.eye(len(self.table)) * (NUGGET + self.errors)

    def normals(self, targets):
        """Each target's centre and variance, by ordinary kriging."""
        peer = BruteForce(
            self.table, self.logs, self.covariance, NUGGET, self.errors, offset=self.offset, lognormal=False
        )
        return np.transpose([peer.block(row[None], point=True)[:2] for row in targets])

    def log_likelihood(self, restricted):
        inverse, count = np.linalg.inv(self.matrix), len(self.table)
        residuals = self.logs - self.offset(self.table)
        residuals = residuals - inverse.sum(axis=0) @ residuals / inverse.sum()
        value = residuals @ inverse @ residuals + np.linalg.slogdet(self.matrix)[1]
        value += restricted * np.log(inverse.sum() / count) + (count - restricted) * np.log(2 * np.pi)
        return -value / 2
