"""Running the geokrig command in this process, or as a child."""

import subprocess
import sys

from click.testing import CliRunner
from examples import DATA

from geokrig.cli import geokrig

MEUSE = [DATA / "meuse.csv", "--value", "zinc", "--crs", "EPSG:28992"]
MEUSE_MODEL = ["--covariance", "exponential", "--sill", 0.6, "--length", 400, "--nugget", 0.05]


def run(*arguments, status=0):
    done = CliRunner().invoke(geokrig, [str(word) for word in arguments], catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def start(*arguments, before="", **options):
    """`before` is Python code for the child to run first."""
    # A test run in the background inherits a Ctrl-C that is ignored.
    before = f"import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n{before}"
    command = [sys.executable, "-c", f"{before}\nfrom geokrig.cli import main\nmain()", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
