"""Coordinates are found by name, in any notation, and given the right CRS."""

import logging

import pytest

from geokrig import GeokrigError, GeokrigWarning
from geokrig.io.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error::geokrig.GeokrigWarning")


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "points.csv").write_text(text, "utf-8")
        return read_observations(tmp_path / "points.csv", "v", **options)

    return read_text


def place(observations):
    return observations.x[0], observations.y[0], observations.crs and observations.crs.to_epsg()


@pytest.mark.parametrize(
    "names",
    [
        *("lat,lon", "Latitude,Longitude", "LAT,LONG", "lat,lng", "decimalLatitude,decimalLongitude"),
        *("LAT_DD,LON_DD", "Latitude (°N),Longitude (°E)", "station_lat,station_lon", "Latitud,Longitud"),
        *("緯度,経度", "観測点緯度,観測点経度", "北緯,東経", "緯度(度),経度(度)", "LatWGS84,LonWGS84"),
    ],
)
def test_names_of_degrees(read, names, caplog):
    with caplog.at_level(logging.INFO, "geokrig"):
        assert place(read(f"{names},v\n35.5,139.25,1\n")) == (139.25, 35.5, 4326)
    assert "x is {1} and y is {0}".format(*names.split(",")) in caplog.text


@pytest.mark.parametrize(
    "names",
    [
        *("Y,X", "northing,easting", "coord_y,coord_x", "POINT_Y,POINT_X", "Ylocation,Xlocation", "N,E"),
        *("y (m),x (m)", "UTM_N,UTM_E", "Hochwert,Rechtswert", "Ｙ座標,Ｘ座標", "y_rd,x_rd", "UTMY,UTMX"),
    ],
)
def test_names_of_plane_coordinates(read, names):
    assert place(read(f"{names},v\n333611,181072,1\n")) == (181072, 333611, None)


def test_the_plainest_pair_wins_and_equals_are_refused(read):
    assert place(read("lon_error,lat_error,lon,lat,v\n1,2,3,4,5\n")) == (3, 4, 4326)
    assert place(read("E,N,x,y,v\n1,2,3,4,5\n")) == (3, 4, None)
    text = "event_lon,event_lat,site_lon,site_lat,v\n1,2,3,4,5\n"
    with pytest.raises(GeokrigError, match="x= and y="):
        read(text)
    assert place(read(text, x="site_lon")) == (3, 4, 4326)


def test_the_crs_chooses_between_degrees_and_metres(read):
    text = "x,y,lon,lat,v\n181072,333611,5.75,51,1\n"
    assert place(read(text)) == (5.75, 51, 4326)
    assert place(read(text, crs=28992)) == (181072, 333611, 28992)
    assert place(read(text, crs="EPSG:4258")) == (5.75, 51, 4258)


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("122°15'36\"W", "0°30'18\"S"),
        ("122° 15′ 36″ W", "S 0° 30′ 18″"),
        ("-122 15 36", "-0 30 18"),
        ("-122:15:36", "-0:30:18.0"),
        ("122d15m36sW", "-0d30m18s"),
        ("W122°15.6'", "0º30,3'S"),
        ("122-15-36W", "0-30-18S"),
        ("122.26W", "0.505 S"),
        ("西経122度15分36秒", "南緯0度30分18秒"),
        ("(122.26)", "-0.505°"),
        ("-122,260", "-0,505"),
    ],
)
def test_degrees_minutes_and_seconds(read, lon, lat):
    assert place(read(f"lon;lat;v\n{lon};{lat};1\n")) == pytest.approx((-122.26, -0.505, 4326), abs=1e-12)


def test_degrees_show_the_decimal_mark_of_the_other_columns(read):
    assert read("lon;lat;v\n5,741;50,991;1,534\n").values == [1.534]
    assert read("lon;lat;v\n5.741;50.991;1.534\n").values == [1.534]


def test_angles_make_any_columns_degrees(read):
    assert place(read("x,y,v\n139°45'E,35°30'N,1\n")) == (139.75, 35.5, 4326)
    with pytest.warns(GeokrigWarning, match="35°75'N"):
        assert len(read("x,y,v\n139°45'E,35°30'N,1\n139°45'E,35°75'N,1\n")) == 1


@pytest.mark.parametrize(
    "text",
    [
        "lon_deg,lon_min,lon_sec,lat_deg,lat_min,lat_sec,v\n-122,15,36,37,30,18,1\n",
        "経度(度),経度(分),緯度(度),緯度(分),v\n-122,15.6,37,30.3,1\n",
        "lon,lon_dir,lat,lat_dir,v\n122.26,W,37.505,N,1\n",
        "lon,E/W,lat,N/S,v\n122.26,W,37.505,N,1\n",
    ],
)
def test_an_angle_spread_over_columns(read, text):
    assert place(read(text)) == pytest.approx((-122.26, 37.505, 4326))


def test_a_header_that_counts_west(read):
    with pytest.warns(GeokrigWarning, match="west"):
        assert place(read("Longitude (W),Latitude (N),v\n122.5,37.5,1\n")) == (-122.5, 37.5, 4326)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lon,lat,v\n35.5,139.5,1\n", {}, "swapped"),
        ("lon,lat,v\n5.5,50.5,1\n", {"x": "lat", "y": "lon"}, "swapped"),
        ("x,y,v\n50°30'N,5°30'E,1\n", {}, "swapped"),
        ("lon,lat,v\n181072,333611,1\n", {}, "projected.*crs="),
        ("x,y,v\n181072,333611,1\n", {"crs": 4326}, "projected.*crs="),
        ("lon,lat,v\n5.5,50.5,1\n", {"crs": 28992}, "are degrees.*grid_crs="),
        ("lon,lat,v\n-122,38,1\n-999,-999,2\n", {}, "nodata=-999"),
        ("x,y,v\n1,2,3\n", {"x": "x", "y": "X"}, "two different"),
    ],
)
def test_impossible_coordinates_are_refused(read, text, options, message):
    with pytest.raises(GeokrigError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,v\n-53.79,-29.65,1\n-53.78,-29.64,2\n", {}, "look like degrees.*crs=.EPSG:4326"),
        ("x,y,v\n5.79,50.65,1\n5.78,50.64,2\n", {"crs": 28992}, "look like degrees"),
        ("x,y,v\n50.65,5.79,1\n", {"crs": 4258}, "swapped"),
        ("X,Y,v\n-35000,-6000,1\n", {"crs": 6677}, "northing as X.*x=.Y. and y=.X."),
        ("lon,lat,v\n139,35,1\n139.5,35.5,2\n0,0,3\n", {}, "both 0 in row 4"),
    ],
)
def test_suspicious_coordinates_get_a_warning(read, text, options, message):
    with pytest.warns(GeokrigWarning, match=message):
        read(text, **options)


def test_a_local_grid_gets_no_warning(read):
    assert read("x,y,v\n0.5,1.5,1\n48.5,39.5,2\n").crs is None


def test_projected_numbers_under_degree_names_take_the_given_crs(read):
    assert place(read("lon,lat,v\n181072,333611,1\n", crs=28992)) == (181072, 333611, 28992)
