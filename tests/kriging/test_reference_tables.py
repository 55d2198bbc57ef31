import numpy as np
import pandas as pd
import pytest
import shapely
from brute_force import LAYERS, assert_block_accuracy
from examples import REFERENCE, meuse, noda, one_cell

import geokrig as gk

NODA_COVARIANCE = gk.Exponential(4, np.sqrt(10))
MODELS = {
    "ordinary": gk.Model(gk.Exponential(0.6, 400), 0.05),
    "noisy": gk.Model(gk.Exponential(0.6, 400), error_sd=np.sqrt(0.05)),
    "trend": gk.Model(gk.Spherical(0.6, 900, minor_length=450, azimuth=35), 0.05, trend="linear"),
    "gaussian": gk.Model(gk.Gaussian(0.5, 400), 0.1, median=350),
    "known": gk.Model(NODA_COVARIANCE, mean=3, natural_units=True),
    "unknown": gk.Model(NODA_COVARIANCE, mean=3, natural_units=True, trend="constant"),
}
TABLE = pd.concat(
    [
        pd.read_csv(REFERENCE / "meuse_zinc_blocks.csv"),
        pd.read_csv(REFERENCE / "noda_blocks.csv").rename(columns={"mean": "case"}),
    ]
)


def case(name, points):
    field = MODELS[name].condition(noda() if "known" in name else meuse())
    return field, TABLE[(TABLE["case"] == name) & ((TABLE["size"] == 0) == points)]


def squares(rows):
    half = rows["size"] / 2
    return shapely.box(rows.x - half, rows.y - half, rows.x + half, rows.y + half)


@pytest.mark.filterwarnings("ignore:.*errs low")
@pytest.mark.parametrize("name", MODELS)
def test_points(name):
    field, rows = case(name, points=True)
    np.testing.assert_allclose(
        field.predict(rows[["x", "y"]].to_numpy(), layers=LAYERS)[LAYERS], rows[LAYERS], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*errs low", "ignore:The grid lies outside")
@pytest.mark.parametrize("name", MODELS)
def test_cells_and_square_polygons(name):
    field, rows = case(name, points=False)
    assert_block_accuracy(
        [one_cell(field, row.x, row.y, row.size) for row in rows.itertuples()], rows[LAYERS]
    )
    assert_block_accuracy(field.predict(squares(rows), layers=LAYERS)[LAYERS], rows[LAYERS])


@pytest.mark.parametrize("name", ["known", "unknown"])
@pytest.mark.filterwarnings("ignore:The grid lies outside")
def test_loglinear(name):
    layers, columns = LAYERS[:2], ["loglinear_estimate", "loglinear_error_variance"]
    field, rows = case(name, points=True)
    found = field.predict(rows[["x", "y"]].to_numpy(), estimator="loglinear")
    np.testing.assert_allclose(found[layers], rows[columns], rtol=1e-6)
    field, rows = case(name, points=False)
    cells = [
        one_cell(field, row.x, row.y, row.size, layers, estimator="loglinear") for row in rows.itertuples()
    ]
    assert_block_accuracy(cells, rows[columns])
    assert_block_accuracy(field.predict(squares(rows), estimator="loglinear")[layers], rows[columns])
