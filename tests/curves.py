"""Each transform without a closed form: its model's options, and its function written out afresh."""

import numpy as np
from brute_force import AnyTransform, stationary
from examples import FAMILIES

import geokrig as gk

_SCORES = np.linspace(-3, 6, 91)
_TABLE = np.column_stack([_SCORES, (_SCORES + 3) + 4 * (1 + np.tanh(2 * (_SCORES - 2)))])  # two populations


def _scored(z):
    return np.maximum(np.interp(z, *_TABLE.T) + np.minimum(z + 3, 0) + np.maximum(z - 6, 0), 0)


CURVES = {
    "cube": ({"transform": "power", "power": 1 / 3}, lambda z: np.maximum(z, 0) ** 3),
    "square": ({"transform": "power", "power": 0.5}, lambda z: np.maximum(z, 0) ** 2),
    "floor": ({"transform": "power", "power": 1}, lambda z: np.maximum(z, 0)),
    "bounds": ({"transform": "none", "bounds": (0, 4)}, lambda z: np.clip(z, 0, 4)),
    "capped": ({"transform": "log", "bounds": (0, np.exp(4))}, lambda z: np.exp(np.minimum(z, 4))),
    "scores": ({"transform": "scores", "scores": _TABLE.tolist()}, _scored),
}


def case(curve, family="exponential", length=20.0, nugget=0.05, seed=0, dimensions=2, terms=None, **options):
    """A field and its brute force, on synthetic values that come close to the floor and the ceiling."""
    random, (stated, function) = np.random.default_rng(seed), CURVES[curve]
    places, covariance = random.uniform(0, 100, (30, dimensions)), stationary(family, 1.0, length)
    z = np.linalg.cholesky(covariance(places, places) + np.eye(30) * (nugget + 1e-9)) @ random.normal(size=30)
    z = 0.05 + 3.9 * (z - z.min()) / np.ptp(z)
    points = gk.Observations(*places.T[:2], function(z), z=places[:, 2] if dimensions == 3 else None)
    vertical = {"vertical_length": length} if dimensions == 3 else {}
    model = gk.Model(FAMILIES[family](1.0, length, **vertical), nugget, **stated, **options)
    brute = AnyTransform(
        places, z, covariance, nugget, function=function, **({"terms": terms} if terms else {})
    )
    return model.condition(points), brute
