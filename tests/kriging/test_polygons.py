import geopandas
import numpy as np
import pytest
import shapely
from brute_force import LAYERS, BruteForce, assert_block_accuracy, stationary
from examples import layers_of, meuse, places_of, synthetic
from shapely import affinity, box

import geokrig as gk

POINTS = synthetic(24, noise=0.3)
CORNER = places_of(POINTS)[0] - [1.3, 0.9]


def moved(shape):
    return affinity.translate(shape, *CORNER)


SHAPES = {
    "with a hole": box(0, 0, 8, 8).difference(box(2, 2, 6, 7)),
    "L": box(0, 0, 8, 8).difference(box(2, 3, 8, 8)),
    "in two parts": shapely.union(box(0, 0, 2, 3), box(6, 5, 8, 8)),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("length", "nugget"), [(30, 0), (6, 0.05), (1, 0.05)])
def test_against_brute_force(name, length, nugget):
    shape = moved(SHAPES[name])
    brute = BruteForce(places_of(POINTS), POINTS.values, stationary("exponential", 0.8, length), nugget)
    expected = brute.box(
        CORNER,
        CORNER + 8,
        32,
        lambda nodes: shapely.contains_xy(shape, *nodes.T),
        order=2 if length > 1 else 3,
    )
    field = gk.Model(gk.Exponential(0.8, length), nugget).condition(POINTS)
    assert_block_accuracy(layers_of(field.predict(shape, layers=LAYERS))[0], expected)


@pytest.mark.parametrize("length", [0.05, 1, 20])
def test_a_slanted_sliver_is_a_line(length):
    direction = np.array([0.8, 0.6])
    start = places_of(POINTS)[0] - 3 * direction + [0, 0.02]
    sliver = shapely.LineString([start, start + 10 * direction]).buffer(1e-5, cap_style="flat")
    brute = BruteForce(places_of(POINTS), POINTS.values, stationary("exponential", 0.8, length), 0.01)
    expected = brute.block(start + (np.arange(3000)[:, None] + 0.5) / 300 * direction)
    field = gk.Model(gk.Exponential(0.8, length), 0.01).condition(POINTS)
    assert_block_accuracy(layers_of(field.predict(sliver, layers=LAYERS))[0], expected)


@pytest.mark.parametrize("length", [0.1, 2, 40])
def test_a_turned_rectangle_equals_the_upright_one_among_turned_points(length):
    angle, model = 0.6, gk.Model(gk.Exponential(0.8, length))
    turned = (POINTS.x + 1j * POINTS.y) * np.exp(1j * angle)
    upright = moved(box(0, 0, 7, 4))
    expected = model.condition(POINTS).predict(upright, layers=LAYERS)
    field = model.condition(gk.Observations(turned.real, turned.imag, POINTS.values))
    assert_block_accuracy(
        layers_of(field.predict(affinity.rotate(upright, angle, (0, 0), True), layers=LAYERS)),
        layers_of(expected),
    )


def test_a_polygon_is_the_area_weighted_mean_of_its_parts():
    field = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse())
    whole = shapely.Point(180_000, 331_500).buffer(900, quad_segs=200)
    seeds = shapely.multipoints(np.random.default_rng(0).normal([180_000, 331_500], 400, (40, 2)))
    parts = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=whole)), whole)
    parts = parts[shapely.area(parts) > 0]
    mean = np.average(field.predict(parts).estimate, weights=shapely.area(parts))
    assert field.predict(whole).estimate.item() == pytest.approx(mean, rel=3e-4)


def test_another_crs_keeps_rows_attributes_and_values():
    field = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse())
    shapes = [box(180_000, 331_000, 180_300, 331_200), None, box(179_000, 330_000, 179_100, 330_500)]
    wards = geopandas.GeoDataFrame(
        {"ward": ["c", "a", "b"], "estimate": [1, 2, 3]}, geometry=shapes, crs=28992, index=[7, 7, 1]
    )
    with pytest.warns(gk.GeokrigWarning) as said:
        here, there = field.predict(wards, layers=LAYERS), field.predict(wards.to_crs(4326), layers=LAYERS)
    assert {"lack a location" in str(each.message) for each in said} == {True, False}
    assert (
        there.crs == "EPSG:4326"
        and list(there.ward) == ["c", "a", "b"]
        and list(there.estimate_input) == [1, 2, 3]
    )
    assert list(there.estimate.isna()) == [False, True, False]
    assert_block_accuracy(layers_of(there), layers_of(here))


def test_a_bow_tie_is_repaired_into_its_two_triangles():
    field = gk.Model(gk.Exponential(0.8, 6)).condition(POINTS)
    with pytest.warns(gk.GeokrigWarning, match="rows 1 have invalid rings"):
        found = field.predict(moved(shapely.Polygon([(0, 0), (4, 4), (4, 0), (0, 4)])))
    halves = field.predict([moved(shapely.Polygon([(x, 0), (2, 2), (x, 4)])) for x in (0, 4)])
    assert found.estimate.item() == pytest.approx(halves.estimate.mean(), rel=1e-3)


def test_lines_are_refused():
    field = gk.Model(gk.Exponential(0.8, 6)).condition(POINTS)
    with pytest.raises(gk.GeokrigError, match=r"rows 2 are not .*LineString"):
        field.predict([box(0, 0, 1, 1), shapely.LineString([(0, 0), (1, 1)])])
