"""ShakeMap's station lists. The stations are synthetic, and laid out as ShakeMap's manual describes."""

import json
import logging
import math

import pytest

import geokrig as gk
from geokrig.io.points import read_points

# Each channel has its pga, the flag and the unit. Its sa(1.0) is never flagged, and its pgv is 7 cm/s.
STATIONS = [
    ("DYFI", {"UNK": (90, "0", "%g")}),
    ("NC", {"HNE": (2.5, "0", "%g"), "HNN": (3.5, "", "%g"), "HNZ": (9, "0", "%g")}),
    ("NC", {"HNE": (80, "T", "%g"), "HNN": (1.234, "0", "%g")}),
    ("CE", {"HN1": (math.log(0.04), "0", "ln(g)"), "HN2": ("null", "0", "%g"), "HNZ": (9, "0", "%g")}),
    ("CE", {"HNE": (5, "G", "%g"), "HNZ": (9, "0", "%g")}),
    ("CE", {"090": (6, "0", "%g"), "DWN": (9, "0", "%g"), "UP": (9, "0", "%g")}),
    ("CE", {"HN1": (1, "0", "%g"), "HN2": (1, "0", "%g"), "HN3": (9, "0", "%g")}),
]


def amplitudes(value, flag, units):
    pga = {"name": "pga", "value": value, "flag": flag, "units": units}
    return [pga, pga | {"name": "sa(1.0)", "flag": "0"}, {"name": "pgv", "value": 7, "units": "cm/s"}]


def as_json():
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [-122 + at / 10, 38.125]},
            "properties": {
                **{"network": network, "code": f"S{at}", "pga": 99, "intensity": 4.5, "vs30": 300 + at},
                "distances": {"rrup": 10.5 + at},
                "predictions": [{"name": "pgv", "value": 1}, {"name": "pga", "value": at, "ln_tau": 0.3}],
                "channels": [
                    {"name": name, "amplitudes": amplitudes(*each)} for name, each in channels.items()
                ],
            },
        }
        for at, (network, channels) in enumerate(STATIONS)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def as_xml():
    tags = {"pga": "acc", "sa(1.0)": "psa10", "pgv": "pgv"}
    lines = ['<?xml version="1.0"?>', "<!DOCTYPE shakemap-data [<!ATTLIST station dist CDATA '10.0'>]>"]
    lines.append("<shakemap-data><earthquake lat='1' lon='2'/><stationlist>")
    for at, (network, channels) in enumerate(STATIONS):
        place = f'lon="{-122 + at / 10}" lat="38.125" vs30="{300 + at}"'
        for name, each in channels.items():  # so that each station is listed several times
            lines.append(f'<station code="S{at}" netid="{network}" name="Peña" {place}><comp name="{name}">')
            for entry in amplitudes(*each):
                tag = tags[entry.pop("name")]
                lines.append(f"<{tag} " + " ".join(f'{key}="{cell}"' for key, cell in entry.items()) + "/>")
            lines.append("</comp></station>")
    return "\n".join([*lines, "</stationlist></shakemap-data>"])


@pytest.fixture(params=["json", "xml"])
def path(request, tmp_path):
    path = tmp_path / f"stationlist.{request.param}"
    path.write_text(as_json() if request.param == "json" else as_xml(), "utf-8")
    return path


def test_the_largest_unflagged_horizontal_of_each_instrument(path, caplog):
    with caplog.at_level(logging.INFO, "geokrig"):
        found = gk.read_observations(path, "PGA")
    assert found.values == pytest.approx([3.5, 1.234, 4, 6])
    assert (found.rows.tolist(), found.crs.to_epsg(), found.x[0], found.y[0]) == (
        [2, 3, 4, 6],
        4326,
        -121.9,
        38.125,
    )
    assert found.columns["vs30"].tolist() == [301, 302, 303, 305]
    assert found.columns["code"].tolist() == ["S1", "S2", "S3", "S5"] and "dist" not in found.columns
    assert "in %g. Left out: 1 felt report, 2 flagged or empty stations." in caplog.text
    for spelling in ("sa(1.0)", "SA(1)", "psa10", "psa1p0"):
        assert gk.read_observations(path, spelling).values == pytest.approx([3.5, 80, 4, 5, 6])
    assert set(gk.read_observations(path, "pgv").values) == {7}


def test_a_list_in_json_is_still_a_layer(tmp_path):
    (path := tmp_path / "stationlist.json").write_text(as_json())
    columns = gk.read_observations(path, "pga").columns
    assert (columns["rrup"][0], columns["prediction"].tolist(), columns["ln_tau"][0]) == (
        11.5,
        [1, 2, 3, 5],
        0.3,
    )
    assert len(gk.read_observations(path, "intensity")) == len(read_points(path)) == len(STATIONS)


def test_faults_are_named(path):
    with pytest.raises(
        gk.GeokrigError, match=r"horizontal sa\(3.0\). Give value= one of: pga, pgv, sa\(1.0\)"
    ):
        gk.read_observations(path, "sa(3.0)")
    whole = path.read_text("utf-8")
    for text, message in ((whole[:-40], "cut short"), (whole.replace("ln(g)", "counts"), "pga in 'counts'")):
        path.write_text(text, "utf-8")
        with pytest.raises(gk.GeokrigError, match=message):
            gk.read_observations(path, "pga")


def test_xml_entities_are_not_expanded(tmp_path):
    (path := tmp_path / "s.xml").write_text(
        '<!DOCTYPE stationlist [<!ENTITY a "b">]><stationlist>&a;</stationlist>'
    )
    with pytest.raises(gk.GeokrigError, match="entities"):
        gk.read_observations(path, "pga")
