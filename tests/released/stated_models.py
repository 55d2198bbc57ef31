"""Runs whose model is fully stated. Run as a script, it prints the installed version's numbers."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
import shapely
from brute_force import LAYERS
from examples import DATA, layers_of, meuse, part_of, synthetic

import geokrig as gk

SITES = [[179500, 330500], [180200, 331900], [181072, 333611]]
WARDS = [shapely.box(179000, 330000, 179100, 330150), shapely.Point(180300, 331800).buffer(80)]
GRID = gk.Grid((179400, 330600, 179640, 330760), 80)
ZINC = gk.Exponential(0.6, 400)
MODELS = {
    "ordinary": lambda: gk.Model(ZINC, 0.05),
    "known mean": lambda: gk.Model(gk.Spherical(0.6, 900), 0.05, mean=470),
    "known median and shift": lambda: gk.Model(gk.Matern32(0.5, 200), 0.08, median=330, shift=20),
    "natural units": lambda: gk.Model(gk.Exponential(130_000, 400), 0.05, mean=470, natural_units=True),
    "anisotropic with a trend": lambda: gk.Model(
        gk.Matern52(0.4, 300, minor_length=120, azimuth=40), 0.1, trend="quadratic"
    ),
    "drift and error": lambda: gk.Model(ZINC, error_sd=0.2, drift=DATA / "meuse_dist.tif"),
    "sum": lambda: gk.Model(gk.Gaussian(0.3, 600) + gk.Matern(0.2, 150, 0.8) + gk.Constant(0.1), 0.03),
    "untransformed": lambda: gk.Model(gk.Exponential(130_000, 400), 10_000, transform="none", trend="linear"),
}


def kriged(name):
    field = MODELS[name]().condition(meuse())
    options = {"layers": [*LAYERS, "median"], "exceed": 400, "quantile": 0.9, "density": 300}
    names = [*options["layers"], "exceedance_400", "quantile_0.9", "density_300"]
    targets = {"points": SITES, "cells": GRID, "polygons": WARDS}
    found = {key: layers_of(field.predict(target, **options), names) for key, target in targets.items()}
    with pytest.warns(gk.GeokrigWarning, match="not Gaussian") if name == "untransformed" else nullcontext():
        scores = field.cross_validate().scores
    return found | {
        "points simulated": layers_of(field.simulate(SITES, 2, seed=7), ["realization_1", "realization_2"]),
        "points left out": [scores[key] for key in ("rmse", "crps", "bias")],
    }


def others():
    zinc = MODELS["ordinary"]().condition(meuse())
    near, deep = synthetic(60, side=1.0, crs=4326), synthetic(60, dimensions=3)
    on_earth = gk.Model(gk.Exponential(0.5, 20_000), 0.1).condition(near)
    in_depth = gk.Model(gk.Exponential(0.5, 30, vertical_length=10), 0.1).condition(deep)
    live = MODELS["ordinary"]().condition(part_of(meuse(), slice(150))).live_map(GRID, layers=LAYERS)
    wide = gk.Grid((179000, 330000, 180600, 331600), 20)
    return {
        "cells log-linear": layers_of(zinc.predict(GRID, layers=LAYERS, estimator="loglinear")),
        "cells updated": layers_of(live.update(part_of(meuse(), slice(150, None)))),
        "cells in degrees": layers_of(on_earth.predict(gk.Grid((0.4, 0.4, 0.5, 0.5), 0.05), layers=LAYERS)),
        "cells in depth": layers_of(
            in_depth.predict(gk.Grid((40, 40, 50, 50), 5, z_extent=(40, 44), cell_height=2), layers=LAYERS)
        ),
        "cells simulated": zinc.simulate(GRID, 2, seed=7)["value"],
        "cells simulated on a lattice": zinc.simulate(wide, 2, seed=7)["value"][:, ::20, ::20],
        "points simulated on a lattice": zinc.simulate(wide, 2, seed=7, support="point")["value"][
            :, ::20, ::20
        ],
        "polygons simulated": layers_of(zinc.simulate(WARDS, 2, seed=7), ["realization_1", "realization_2"]),
        "points together": zinc.joint_covariance(SITES[:2]),
    }


def numbers(name):
    found = others() if name == "others" else kriged(name)
    return {key: [float(f"{each:.9g}") for each in np.ravel(values)] for key, values in found.items()}


if __name__ == "__main__":
    print(json.dumps({name: numbers(name) for name in [*MODELS, "others"]}).replace('], "', '],\n"'))
