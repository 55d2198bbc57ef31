"""A kill, Ctrl-C or a full disk during each kind of write leaves the earlier file as it was."""

import shutil
import signal
import time
from contextlib import suppress

import psutil
import pytest
from command_line import MEUSE, MEUSE_MODEL, run, start
from examples import DATA, ROOT

KRIGE = ["krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 100]
TINY = ["krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 5000, "--layers", "estimate", "-o", "tiny.csv"]
WRITES = {
    "m.tif": [*KRIGE, "-o"],
    "m.nc": [*KRIGE, "-o"],
    "m.csv": [*KRIGE, "-o"],
    "m.gpkg": [*KRIGE, "-o"],
    "m.png": [*TINY, "--plot"],
    "m.html": [*TINY, "--report"],
    "m.state": [*TINY, "--state"],
    "m.json": ["fit", *MEUSE, "--covariance", "exponential", "-o"],
    "many.tif": ["simulate", *KRIGE[1:], "-n", 3, "--seed", 1, "-o"],
    "many.nc": ["simulate", *KRIGE[1:], "-n", 3, "--seed", 1, "-o"],
}


def signal_before_replacing(name, number):
    """The signal comes at the last moment: the new file is written, but not yet in place."""
    return (
        f"import os, signal\nreplace = os.replace\nos.replace = lambda a, b: (str(b).endswith({name!r}) and "
        f"signal.raise_signal({int(number)}), replace(a, b))"
    )


def disk_of(size):
    """Writes past this size fail, as they do on a full disk."""
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    return f"import resource, sys\nsys.dont_write_bytecode = True\n{limit}"


def outcome(folder, name, before):
    (folder / name).write_text("old")
    child = start(*WRITES[name], name, before=before, cwd=folder)
    said = child.communicate()[1]
    assert (folder / name).read_text() == "old"
    assert "Traceback" not in said
    return (
        child.returncode,
        said,
        [path.name for path in folder.iterdir() if path.name not in (name, "tiny.csv")],
    )


@pytest.mark.parametrize("name", WRITES)
def test_a_full_disk(name, tmp_path):
    status, said, litter = outcome(tmp_path, name, disk_of(1000))
    assert (status, litter) == (2, []) and name in said.splitlines()[-1]


@pytest.mark.parametrize("missing", [1, 2000])
def test_a_disk_that_fills_as_the_geotiff_closes(missing, tmp_path):
    run(*WRITES["m.tif"], tmp_path / "m.tif")
    assert outcome(tmp_path, "m.tif", disk_of((tmp_path / "m.tif").stat().st_size - missing))[0] == 2


@pytest.mark.parametrize("name", WRITES)
def test_ctrl_c(name, tmp_path):
    assert outcome(tmp_path, name, signal_before_replacing(name, signal.SIGINT))[::2] == (130, [])


@pytest.mark.parametrize("name", WRITES)
def test_a_kill(name, tmp_path):
    assert outcome(tmp_path, name, signal_before_replacing(name, signal.SIGKILL))[0] == -signal.SIGKILL


def test_a_request_to_stop_while_tiles_are_streaming(tmp_path):
    child = start(*KRIGE, "--cell-size", 0.5, "-o", "m.tif", "--progress", "json", cwd=tmp_path)
    next(line for line in child.stderr if '"Kriging"' in line)
    child.terminate()
    child.communicate()
    assert child.returncode == 130 and not list(tmp_path.iterdir())


def _runs(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def test_a_kill_while_tiles_are_streaming_leaves_no_worker(tmp_path, monkeypatch):
    monkeypatch.setenv("GEOKRIG_THREADS", "2")
    child = start(*KRIGE, "--cell-size", 0.5, "-o", "m.tif", "--progress", "json", cwd=tmp_path)
    next(line for line in child.stderr if '"Kriging"' in line)
    while not (workers := psutil.Process(child.pid).children()):
        child.stderr.readline()
    child.kill()
    child.communicate(timeout=60)
    for _ in range(600):  # an orphan may stay a zombie where nothing reaps it
        if not (workers := [each for each in workers if _runs(each)]):
            break
        time.sleep(0.1)
    assert not workers
    assert not (tmp_path / "m.tif").exists()


def test_a_killed_update_frees_its_lock_and_can_be_sent_again(tmp_path):
    state = shutil.copy(ROOT / "tests" / "samples" / "state-format-1-grid", tmp_path / "s")
    update = ["update", state, DATA / "meuse.csv", "-o", tmp_path / "m.tif"]
    start(*update, before=signal_before_replacing("/s", signal.SIGKILL)).communicate()
    assert "Adding 152 observations to 3" in run(*update).stderr


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ([*KRIGE, "--cell-size", 0.2, "-o", "m.nc"], "GeoTIFF"),
        (
            ["krige", "many.csv", "--value", "v", *MEUSE_MODEL, "--covariance", "spherical", "-o", "m.tif"],
            "larger machine",
        ),
    ],
)
def test_a_job_too_large_for_a_memory_cap_is_refused_before_it_allocates(arguments, remedy, tmp_path):
    (tmp_path / "many.csv").write_text(
        "x,y,v\n" + "".join(f"{k % 100},{k // 100},{1 + k % 7}\n" for k in range(10_000))
    )
    cap = "import resource\nresource.setrlimit(resource.RLIMIT_AS, (1500 * 10**6,) * 2)"
    child = start(*arguments, before=cap, cwd=tmp_path)
    said = child.communicate()[1]
    assert child.returncode == 2 and "GB of memory" in said and remedy in said
