import numpy as np
import pandas as pd
import pytest
from examples import REFERENCE, meuse, noda

import geokrig as gk

FIELD = gk.Model(gk.Exponential(4, np.sqrt(10)), mean=3, natural_units=True).condition(noda())
TABLE = pd.read_csv(REFERENCE / "noda_blocks.csv").query("mean == 'known' and size > 0")
SIZES = [0.25, 1, 4, 10]


def test_the_curves_are_the_reference_tables():
    table = FIELD.block_size(target=[[70, 50]], sizes=SIZES).table
    np.testing.assert_allclose(
        table.error_variance, TABLE.query("x == 70 and y == 50").error_variance, rtol=0.01
    )
    np.testing.assert_allclose(table.block_variance, TABLE.query("x == 200").error_variance, rtol=0.01)


def test_a_curve_that_rises_and_falls_is_met_only_past_its_peak():
    assert FIELD.block_size(0.56, target=[[70, 50]], sizes=SIZES).size == 10
    assert FIELD.block_size(0.6, target=[[70, 50]], sizes=SIZES).size == 0.25


def test_it_says_when_no_size_will_do():
    scan = FIELD.block_size(0.1, target=[[70, 50]], sizes=SIZES)
    assert scan.size is None
    assert "No cell size up to 10 keeps the error variance within 0.1" in str(scan)


def test_a_relative_tolerance_holds_on_a_map_of_that_size():
    field = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse())
    x, y = 180_200, 331_700
    scan = field.block_size(0.3, relative=True, target=[[x, y]])
    smaller = scan.table["size"][scan.table["size"] < scan.size].max()
    assert smaller > 0.8 * scan.size

    def relative_error(size):
        cell = field.predict(gk.Grid((x - size / 2, y - size / 2, x + size / 2, y + size / 2), size))
        return np.sqrt(cell.error_variance.item()) / cell.estimate.item()

    assert relative_error(scan.size) <= 0.3 < relative_error(smaller)


def test_degrees_are_scanned_in_metres():
    points = gk.Observations([139, 139.2, 139.1], [35, 35, 35.2], [1, 2, 3], crs=4326)
    scan = gk.Model(gk.Exponential(0.5, 5000), mean=1).condition(points).block_size(sizes=["1m", "5km"])
    assert scan.unit == "m" and list(scan.table["size"]) == [1, 5000]
    assert scan.table.block_variance[0] == pytest.approx(np.expm1(0.5), rel=1e-3)
