import dataclasses
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrig as gk
from geokrig import read_model
from geokrig.api.model import as_public
from geokrig.io.model_file import model_from_dict, write_model
from geokrig.model.as_data import model_to_dict
from geokrig.model.covariance import FITTED_FAMILIES

SAMPLES = Path(__file__).parents[1] / "samples"
LEAST = {"covariance": [{"family": "exponential", "sill": 0.6, "length": 400}]}


def sample_model(folder):
    first = gk.Spherical(0.6, 1900.5, minor_length=450, azimuth=35, vertical_length=12)
    return gk.Model(
        first + gk.Matern(0.25, 120, 0.8) + gk.Constant(0.125),
        0.05,
        shift=1.5,
        median=folder / "rasters/médiane.tif",
        trend="linear",
        drift=[folder / "rasters/dist.tif", folder / "vs30.tif"],
        sd=folder / "rasters/sd.tif",
        error_sd=0.1,
    )


def test_the_frozen_format_1_sample_opens():
    """The sample stands for files that users have saved. It must never be edited."""
    model = read_model(SAMPLES / "model-format-1.json")
    assert model == sample_model(SAMPLES.resolve())
    assert model.fit == {"method": "reml", "log_likelihood": -97.3773, "fitted": ["sill", "length"]}


def test_the_frozen_format_2_sample_opens():
    """As above, it must never be edited."""
    model = read_model(SAMPLES / "model-format-2.json")
    table = [(-1.5, 0), (0, 2.5), (2, 40)]
    options = {"bounds": (0, np.inf), "censored": True, "outliers": "downweight"}
    assert model == gk.Model(gk.Exponential(0.9, 400), 0.1, transform="scores", scores=table, **options)
    assert (model.fit.transform_asked, model.fit.transforms[1]["chosen"]) == ("auto", True)
    assert model.fit.transform_choice.startswith("The model describes normal scores")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"lognormal: the model describes ln\(value\)\nMean"),
        ({"transform": "power", "power": 0.5}, r"value\^0.5\n +never below 0; a value at that bound"),
        ({"transform": "power", "power": 1}, r"not transformed\n +never below 0;"),
        (
            {"transform": "scores", "scores": [(-1, -3), (1, 8)]},
            "normal score of each value, from a table of -3 to 8\nMean",
        ),
        ({"transform": "none", "bounds": (0, 100)}, "never below 0 or above 100; a value at either"),
        ({"censored": True, "outliers": "downweight"}, "non-detect is censored.*\n.*less weight"),
    ],
)
def test_the_printed_model_says_how_it_takes_the_values(options, words):
    assert re.search(words, str(gk.Model(gk.Exponential(1, 2), **options)))


def test_every_field_is_written():
    assert set(model_to_dict(sample_model(SAMPLES))) == {
        "format",
        *(f.name for f in dataclasses.fields(gk.Model)),
    }


positive = st.floats(1e-12, 1e12)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.sampled_from(list(FITTED_FAMILIES.values())),
    st.tuples(positive, positive, positive),
    st.sampled_from(
        [
            *({}, {"transform": "none"}, {"mean": 3.5, "natural_units": True}, {"median": "prior.mean"}),
            {"transform": "power", "power": 1 / 3, "censored": True},
            {"transform": "scores", "scores": [(-1 / 3, 0.1), (2, 7)], "outliers": "downweight"},
            *({"bounds": (0, np.inf)}, {"transform": "none", "bounds": (-np.inf, 100)}),
        ]
    ),
)
def test_a_model_comes_back_exactly(family, numbers, options):
    model = gk.Model(family(*numbers[:2]), numbers[2], **options)
    assert as_public(model_from_dict(json.loads(json.dumps(model_to_dict(model))))) == model


def test_rasters_move_with_the_file(tmp_path):
    (tmp_path / "old/models").mkdir(parents=True)
    write_model(sample_model(tmp_path / "old"), tmp_path / "old/models/m.json")
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert read_model(tmp_path / "new/models/m.json") == sample_model(tmp_path.resolve() / "new")


def test_rasters_are_found_through_a_linked_folder(tmp_path):
    (tmp_path / "deep/er").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "deep/er")
    write_model(sample_model(tmp_path), tmp_path / "link/m.json")
    assert read_model(tmp_path / "link/m.json") == sample_model(tmp_path.resolve())


def test_an_accent_in_either_spelling_finds_the_raster(tmp_path):
    (tmp_path / "\u00e9.tif").touch()
    assert Path(model_from_dict({**LEAST, "sd": "e\u0301.tif"}, tmp_path).sd.path).exists()


def test_the_fit_becomes_plain_json(tmp_path):
    fit = {"n": np.int64(3), "errors": {"sill": np.nan}, "trace": (np.array([1.5, np.inf]),)}
    write_model(gk.Model(gk.Gaussian(1, 2), fit=fit), tmp_path / "m.json")
    assert read_model(tmp_path / "m.json").fit == {"n": 3, "errors": {"sill": None}, "trace": [[1.5, None]]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_hand_written_file(tmp_path, encoding):
    text = (
        '{"covariance": {"family": "Exponential", "sill": 0.6, "length": 400}, "median": "données\\\\m.tif"}'
    )
    (tmp_path / "m.json").write_text(text, encoding)
    expected = gk.Model(gk.Exponential(0.6, 400), median=tmp_path.resolve() / "données/m.tif")
    assert read_model(tmp_path / "m.json") == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3, "novelty": 1}, "format 3.*Upgrade"),
        ({"bounds": "0 100"}, "lowest, highest"),
        ({"bounds": [0, "100"]}, "without quotes"),
        ({"bounds": [100, 0]}, "lowest and the highest"),
        ({"transform": "power"}, "needs power="),
        ({"transform": "scores", "scores": [1, 2]}, "pairs"),
        ({"transform": "scores", "scores": [[0, 2], [1, 1]]}, "both rising"),
        ({"censored": 1}, "true or false"),
        ({"outliers": "drop"}, "Choose from"),
        ({"format": "GTiff"}, "no geokrig model"),
        ({"nuget": 1}, 'Did you mean "nugget"'),
        ({"nugget": "0,05"}, '"nugget" is "0,05"'),
        ({"nugget": True}, '"nugget" is true'),
        ({"nugget": -1}, "nugget is -1"),
        ({"nugget": 10**400}, "finite"),
        ({"natural_units": "no"}, "true or false"),
        ({"mean": [1]}, '"mean" is'),
        ({"drift": [1]}, "Give a source"),
        ({"sd": {"raster": "a.tif", "file": "b.tif"}}, "unknown entry"),
        ({"trend": "cubic"}, "Choose from"),
        ({"fit": []}, "an object"),
        ({"covariance": []}, "empty"),
        ({"format": 1, "covariance": None}, 'no "covariance"'),
        ({"covariance": [{"family": "cubic"}]}, "Choose from"),
        ({"covariance": [{"family": "matern", "sill": 1, "length": 2}]}, 'no "nu"'),
        ({"covariance": [{"family": "gaussian", "sill": 1, "range": 2}]}, 'unknown entry "range"'),
    ],
)
def test_a_wrong_entry_is_named(change, message):
    with pytest.raises(gk.GeokrigError, match=message):
        model_from_dict({**LEAST, **change})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(LEAST)[:-9], "cut short"),
        ("", "cut short"),
        ('{"type": "FeatureCollection"}', "no geokrig model"),
        ("[1]", "no geokrig model"),
        ("[" * 100_000, "no geokrig model|cut short"),
        ('{"nugget": 1, "nugget": 2}', "twice"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_model(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(gk.GeokrigError, match=f"m.json: .*({message})"):
        read_model(tmp_path / "m.json")


def test_a_linked_folder_of_rasters_keeps_its_name(tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/data").symlink_to(tmp_path)
    model = gk.Model(gk.Gaussian(1, 2), sd=tmp_path.resolve() / "project/data/sd.tif")
    assert model_to_dict(model, tmp_path / "project")["sd"] == {"raster": "data/sd.tif"}
