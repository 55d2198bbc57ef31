"""Priors in model files and in the state of a live map."""

import json

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner
from examples import ROOT, synthetic

import geokrig as gk
from geokrig.cli import geokrig
from geokrig.io.model_file import model_from_dict
from geokrig.model.as_data import model_to_dict

SAMPLE = ROOT / "tests" / "samples" / "model-format-1-priors.json"


def test_the_frozen_sample_opens(tmp_path):
    """The sample stands for files that users have saved. It must never be edited."""
    priors = gk.Priors(
        mean=(-1, 0.5),
        sill=(1, 2),
        length=(5, 25),
        vertical_length=(2, 3),
        nugget=(0.1, 0.01),
        error_variance=(0.2, 0.04),
        as_posterior=True,
    )
    model = gk.read_model(SAMPLE)
    assert model == gk.Model(gk.Exponential(1, 5), transform="none", priors=priors)
    assert "sill 1 ± 1.4; 90% between 0.00393 and 3.84" in str(model)
    gk.write_model(model, tmp_path / "again.json")
    assert gk.read_model(tmp_path / "again.json") == model


def test_empty_priors_stay_bayesian():
    model = gk.Model(gk.Exponential(1, 5), priors=gk.Priors())
    assert model_from_dict(model_to_dict(model)).priors == gk.Priors()


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ([1, 1], "an object"),
        ({"sil": [1, 1]}, 'Did you mean "sill"'),
        ({"sill": 1}, "mean, variance"),
        ({"sill": ["1", 1]}, "without quotes"),
        ({"sill": [1, 1, 1]}, "two numbers"),
        ({"sill": [1e-300, 1e300]}, "too far apart"),
        ({"as_posterior": "no"}, "true or false"),
    ],
)
def test_bad_priors_are_refused(priors, words):
    with pytest.raises(gk.GeokrigError, match=words):
        model_from_dict(json.loads(SAMPLE.read_text()) | {"priors": priors})


@pytest.mark.parametrize(
    "record", [3, {"sill": 3}, {"sill": {"mean": "x"}}, {"sill": {"mean": 1, "sd": None}}]
)
def test_an_edited_record_of_the_posterior_is_ignored(record):
    model = model_from_dict(json.loads(SAMPLE.read_text()) | {"fit": {"posterior": record}})
    assert "Posterior" not in str(model)


def test_a_state_keeps_the_priors_and_an_update_equals_a_fresh_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = synthetic(12)
    table = np.column_stack([points.x, points.y, points.values])
    for name, rows in (("early", table[:7]), ("late", table[7:]), ("all", table)):
        np.savetxt(f"{name}.csv", rows, delimiter=",", header="x,y,value", comments="")
    options = "--value value --covariance exponential --length 15 --nugget 0.05 --prior-sill 0.5 0.05"
    options += " --extent 0 0 100 100 --cell-size 25 --support point"
    for words in (
        f"krige early.csv {options} --state state -o early.tif".split(),
        ["update", "state", "late.csv", "-o", "updated.tif", "--refit"],
        f"krige all.csv {options} -o fresh.tif".split(),
    ):
        result = CliRunner().invoke(geokrig, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    with rasterio.open("updated.tif") as updated, rasterio.open("fresh.tif") as fresh:
        np.testing.assert_allclose(updated.read(), fresh.read(), rtol=1e-6)
