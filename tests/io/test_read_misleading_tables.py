"""Tables that can be read in a wrong way which looks right. All are synthetic."""

import re

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrig import GeokrigError, GeokrigWarning
from geokrig.io.observations import read_observations
from geokrig.io.points import read_points
from geokrig.io.reading.missing import require_no_codes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "points.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / "points.csv"

    return save


@pytest.mark.parametrize(
    "code", ["-999.9999", "-9999.999", "-9999999", "-99.999", "-8888", "-2147483648", "-99999.99"]
)
def test_a_code_is_quoted_so_that_it_can_be_given_back(saved, code):
    path = saved("x,y,v", f"1,1,{code}", "2,5,3.5", "4,2,7")
    with pytest.raises(GeokrigError, match=f"Give nodata={code} to"):
        read_observations(path)
    with pytest.warns(GeokrigWarning, match="1 row with the nodata code"):
        assert read_observations(path, nodata=code).values.tolist() == [3.5, 7]


@settings(derandomize=True, max_examples=40)
@given(st.integers(3, 7), st.integers(0, 3), st.booleans())
def test_the_quoted_code_settles_the_error(whole, decimals, single):
    code = -float(f"{'9' * whole}.{'9' * decimals}")
    values = np.array([float(np.float32(code)) if single and whole + decimals < 8 else code, 1.0])
    with pytest.raises(GeokrigError) as error:
        require_no_codes("v", values, np.arange(2), [], True)
    assert float(re.search(r"nodata=(\S+)", str(error.value))[1]) == code


def test_a_round_number_near_a_code_is_real(saved):
    assert read_observations(saved("x,y,v", "-10000,1,-100", "0,5,3", "10000,2,7")).x[0] == -10000


@pytest.mark.parametrize("formats", ["5s 15s 16s 16s 16s 16s 8s", "5S 10D 16N 16N 16N 16N N "])
def test_usgs_rdb(saved, formats):
    header = "agency_cd site_no lat_va long_va dec_lat_va dec_long_va alt_va"
    rows = [header, formats, "XX 01 354400 1202100 35.74 -120.35 3.5", "XX 02 354100 1201300 35.68 -120.21 9"]
    path = saved("# dec_lat_va -- Decimal latitude", "#", *(row.replace(" ", "\t") for row in rows))
    found = read_observations(path, "alt_va")
    assert (found.x.tolist(), found.values.tolist()) == ([-120.35, -120.21], [3.5, 9])
    assert len(read_points(path)) == 2


@pytest.mark.parametrize("crs", [4326, 2154, 32631, 3857])
def test_the_pair_that_fits_the_crs_is_taken(saved, crs):
    places = {
        code: pyproj.Transformer.from_crs(4326, code, always_xy=True).transform([2.05, 2.1], [47.0, 47.1])
        for code in (4326, crs, 32631 if crs == 2154 else 2154)
    }
    if crs in (3857, 32631):  # which reach so far that the Lambert numbers would fit them too
        del places[2154]
    header = ",".join(f"x_{name},y_{name}" for name in ["wgs84", "reg", "site"][: len(places)])
    rows = np.column_stack([*np.concatenate(list(places.values())), [1, 2]])
    path = saved(header + ",v", *(",".join(map(str, row)) for row in rows))
    assert read_observations(path, "v", crs=crs).x.tolist() == places[crs][0]
    assert read_points(path, crs=crs).geometry.x.tolist() == places[crs][0]


def test_a_plainer_name_does_not_outrank_the_crs(saved):
    path = saved("x,y,x_gps,y_gps,v", "628474,6656530,2.05,47.01,1", "626114,6659166,2.02,47.03,2")
    assert read_observations(path, "v", crs=4326).x[0] == 2.05


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("digits", ["0123456789", "٠١٢٣٤٥٦٧٨٩", "۰۱۲۳۴۵۶۷۸۹"])
def test_arabic_numerals(saved, separator, digits):
    rows = ['S0|"Calle 1 y Eje 2"|35٫74|139٫65|3٫520', 'S1|"Calle 2 y Eje 2 Sur"|35٫68|139٫78|1٬009']
    spelling = str.maketrans("0123456789|", digits + separator)
    found = read_observations(
        saved(*(row.translate(spelling) for row in ["name|address|lat|lon|v", *rows])), "v"
    )
    assert (found.y.tolist(), found.values.tolist()) == ([35.74, 35.68], [3.52, 1009])


def test_an_unknown_mark_is_quoted(saved):
    path = saved("address,lat,lon,v", "Calle 1 y 2 Sur,35_7,139_6,3_5", "Calle 2 y 2 al Sur,35_6,139_7,9_2")
    with pytest.raises(GeokrigError, match="'3_5' in row 2"):
        read_observations(path, "v")


@pytest.mark.parametrize("longitudes", [(355.5, 2.5, 358), (-4.5, 2.5, -2), (179, -179, 181)])
def test_a_point_at_zero_stands_out_however_longitudes_are_numbered(saved, longitudes):
    with pytest.warns(GeokrigWarning, match="both 0"):
        read_observations(saved("lon,lat,v", "0,0,1", *(f"{east},52,2" for east in longitudes)))


def test_a_point_at_zero_among_others_is_real(saved):
    assert len(read_observations(saved("lon,lat,v", "0,0,1", "359,1,2", "358.5,-1,3"))) == 3


def test_longitudes_written_in_both_ways_are_one_pair(saved):
    path = saved("a_lon,a_lat,b_lon,b_lat,v", "-2.5,50,357.5,50,1", "1.5,51,1.5,51,2")
    assert read_observations(path, "v").x.tolist() == [-2.5, 1.5]
