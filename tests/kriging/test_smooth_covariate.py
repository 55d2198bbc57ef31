"""A covariate with no edges, defined outside the package, is averaged over blocks like any other."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from brute_force import LAYERS, BruteForce, assert_block_accuracy, stationary
from examples import layers_of, places_of, synthetic

import geokrig as gk
from geokrig.model.covariates import Covariate


def ripple(x, y):
    return np.sin(x / 20) + np.cos(y / 15)


@dataclass(frozen=True)
class Ripple(Covariate):
    name = "ripple"

    def sample(self, x, y, crs, frame, columns):
        return ripple(x, y)

    def as_data(self, folder):
        return {"ripple": True}


@pytest.mark.parametrize("transform", ["log", "none"])
def test_cells_and_polygons_against_brute_force(transform):
    points = synthetic(25)
    field = gk.Model(gk.Exponential(0.5, 30), 0.1, drift=Ripple(), transform=transform).condition(points)
    brute = BruteForce(
        places_of(points),
        points.values,
        stationary("exponential", 0.5, 30),
        0.1,
        terms=lambda places: np.column_stack([np.ones(len(places)), ripple(*places.T)]),
        lognormal=transform == "log",
    )
    for target in (gk.Grid((10, 60, 22, 72), 12), shapely.box(10, 60, 22, 72)):
        assert_block_accuracy(
            layers_of(field.predict(target, layers=LAYERS)).ravel(), brute.box((10, 60), (22, 72), 16)
        )
