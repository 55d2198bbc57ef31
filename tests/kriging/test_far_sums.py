"""Sums over many observations, whose far ones are told by distance, against plain sums."""

import numpy as np
import pytest

import geokrig as gk
from geokrig.engine.solver import Observed
from geokrig.kriging.sums import Sums
from geokrig.model.process import Sites

COUNT, TRIED = 8000, 60


def scattered(random):
    return random.uniform(0, 100, (2, COUNT)), {}


def tracks(random):
    start, end = random.uniform(0, 100, (2, 2, 10))[..., np.arange(COUNT) % 10]
    return start + random.uniform(size=COUNT) * (end - start), {}


def boreholes(random):
    return random.uniform(0, 100, (2, 20))[:, np.arange(COUNT) % 20], {"z": random.uniform(0, 30, COUNT)}


def continent(random):
    return random.uniform(0, 50, (2, COUNT)), {"crs": 4326}


@pytest.mark.parametrize("allowance", [1e-4, 1e-8])
@pytest.mark.parametrize(
    ("covariance", "layout"),
    [
        (gk.Exponential(1, 10), scattered),
        (gk.Exponential(1, 0.3), scattered),
        (gk.Matern32(1, 30, minor_length=2, azimuth=30), scattered),
        (gk.Gaussian(1, 3), tracks),
        (gk.Matern52(1, 30) + gk.Exponential(0.2, 1), tracks),
        (gk.Matern32(1, 30, minor_length=2, azimuth=30) + gk.Exponential(0.2, 5), scattered),
        (gk.Exponential(1, 20, vertical_length=3), boreholes),
        (gk.Exponential(1, 500_000), continent),
    ],
)
def test_each_covariance_keeps_near_its_allowance(covariance, layout, allowance):
    random = np.random.default_rng(0)
    places, more = layout(random)
    points = gk.Observations(*places, random.normal(size=COUNT), **more)
    observed = Observed.under(gk.Model(covariance, 0.1, transform="none"), points)
    process, sites, chosen = observed.process, observed.data.sites, random.choice(COUNT, TRIED, False)
    weights = np.zeros((TRIED, COUNT))
    weights[range(TRIED), chosen] = 1
    sums = Sums.of(process, observed.data, weights, np.full(COUNT, allowance), (8, 5, 3))
    transect = np.repeat(sites.position[:, :1], 500, axis=1)
    transect[1] = np.linspace(*np.quantile(sites.position[1], [0.4, 0.6]), 500)
    for targets in (sites, Sites.bare(transect), Sites.bare(transect[:, :1].round())):
        assert np.abs(sums(targets) - process.covariance(sites[chosen], targets)).max() < 1.5 * allowance
