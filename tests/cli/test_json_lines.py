"""Under --progress json, all that reaches stderr is JSON lines, however the command fails."""

import json

import pytest
from command_line import MEUSE, MEUSE_MODEL, run

SPELLINGS = [["--progress", "json"], ["--progress=json"]]


def events(done):
    return [json.loads(line) for line in done.stderr.splitlines()]


@pytest.mark.parametrize("progress", SPELLINGS, ids=" ".join)
@pytest.mark.parametrize(
    ("before", "after", "named"),
    [
        (["krige", "--no-such"], [], "--no-such"),
        (["krige"], [], "POINTS"),
        (["krige", *MEUSE, "-o", "m.tif"], ["--sill", "much"], "--sill"),
        (["krige", *MEUSE, "--progress", "none"], ["-o"], "-o"),
        (["kriege"], [], "kriege"),
        ([], ["krige"], "--progress"),
    ],
)
def test_usage_errors(before, after, named, progress):
    (event,) = events(run(*before, *progress, *after, status=2))
    assert event["type"] == "error" and named in event["message"]


@pytest.mark.parametrize("progress", [[], ["--progress=json", "--progress", "bar"]])
def test_usage_errors_are_otherwise_plain(progress):
    assert run("krige", *progress, status=2).stderr.startswith("Usage:")


def test_help_is_no_failure():
    assert run("krige", "--progress=json", "--help").stdout.startswith("Usage:")


@pytest.mark.parametrize("progress", SPELLINGS, ids=" ".join)
def test_a_bug(progress, tmp_path, monkeypatch):
    monkeypatch.setattr("geokrig.limits.require_memory", lambda *_: 1 / 0)
    command = ["krige", *MEUSE, *MEUSE_MODEL, "-o", tmp_path / "m.tif"]
    event = events(run(*command, *progress, status=1))[-1]
    assert event["type"] == "error" and "ZeroDivisionError" in event["message"]
    assert "1 / 0" in event["traceback"]
    with pytest.raises(ZeroDivisionError):
        run(*command)


def test_what_the_system_refuses_is_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr("geokrig.limits.require_memory", lambda *_: (tmp_path / "gone").read_text())
    done = run("krige", *MEUSE, *MEUSE_MODEL, "-o", tmp_path / "m.tif", "--progress=json", status=2)
    assert "gone" in events(done)[-1]["message"]
