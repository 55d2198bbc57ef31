"""Some tests need programs that pip cannot install. Without one they are skipped, but never in .ci/run."""

import os
import shutil

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers use the cores


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*programs): programs that must be on the PATH")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    programs = [program for marker in item.iter_markers("needs") for program in marker.args]
    if item.path.parent.name == "qgis":
        programs += ["qgis", "xvfb-run"]
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("GEOKRIG_REQUIRE_TOOLS") else pytest.skip)(
                f"{program} is not installed"
            )
