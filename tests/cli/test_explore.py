"""The engine of QGIS's model window."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from synthetic_surveys import survey

import geokrig as gk


def test_a_first_look_comes_before_the_fit_and_an_error_does_not_end_it(tmp_path):
    made, path = survey(520, 0), tmp_path / "points.csv"
    pd.DataFrame({"x": made.x, "y": made.y, "v": made.values}).to_csv(path, index=False)
    options = {"transform": "log", "covariance": "exponential", "anisotropy": "none"}
    command = [sys.executable, "-m", "geokrig.cli.explore"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        answers = []
        for value, count in (("w", 1), ("v", 2)):
            question = {"id": value, "points": str(path), "value": value, "options": options}
            print(json.dumps(question), file=child.stdin, flush=True)
            answers += [json.loads(child.stdout.readline()) for _ in range(count)]
    refused, first, last = answers
    assert child.returncode == 0 and "error" in refused
    assert first["provisional"] and len(first["left_out"]) == 520 and "provisional" not in last
    assert last["numbers"]["length"] == pytest.approx(gk.fit(made, **options).covariance.length, rel=1e-4)
