import errno
import os
import stat
import subprocess
import sys
import threading
import types
from contextlib import nullcontext

import pytest

from geokrig import GeokrigError
from geokrig.io.atomic import flushing, replacing, require_writable


@pytest.fixture
def output(tmp_path):
    (tmp_path / "map.tif").write_text("old")
    return tmp_path / "map.tif"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_old_file_stands_until_the_new_one_is_finished(output):
    with replacing(output) as temporary:
        assert (temporary.parent, temporary.suffix, temporary.exists()) == (output.parent, ".tif", False)
        temporary.write_text("new")
        assert output.read_text() == "old"
    assert contents(output.parent) == {"map.tif": "new"}


@pytest.mark.parametrize(
    ("fault", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (KeyError(), KeyError),
        (OSError(errno.ENOSPC, "Full"), GeokrigError),
    ],
)
def test_a_fault_leaves_only_the_old_file(output, fault, seen):
    with pytest.raises(seen), replacing(output) as temporary:
        temporary.write_text("half")
        temporary.with_name(temporary.name + "-journal").write_text("side file")
        raise fault
    assert contents(output.parent) == {"map.tif": "old"}


def test_a_disk_that_fills_at_the_flush(output, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GeokrigError, match=r"No space left.*Free some space"), replacing(output) as temporary:
        temporary.write_text("new")
    assert contents(output.parent) == {"map.tif": "old"}


@pytest.mark.parametrize(("code", "kept"), [(errno.EIO, "old"), (errno.EACCES, "new")])
def test_an_early_flush_that_loses_data_fails_the_file_though_the_last_one_passes(
    output, monkeypatch, code, kept
):
    flushed = threading.Event()

    def fail_once(descriptor):
        if not flushed.is_set():
            flushed.set()
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail_once)
    monkeypatch.setattr("geokrig.io.atomic._WORTH_A_FLUSH", 2)
    outcome = pytest.raises(GeokrigError, match="cannot be written") if kept == "old" else nullcontext()
    with outcome, replacing(output) as temporary, flushing(temporary):
        temporary.write_text("new")
        assert flushed.wait(60)
    assert contents(output.parent) == {"map.tif": kept}


def test_a_kill_leaves_the_old_file(output):
    script = (
        "import sys; from geokrig.io.atomic import replacing\n"
        "with replacing(sys.argv[1]) as new: new.write_text('half'); print('writing', flush=True); input()"
    )
    command = [sys.executable, "-c", script, output]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "writing\n"
        child.kill()
    assert output.read_text() == "old"


def test_permissions_are_the_old_ones_or_the_usual_ones(output):
    usual = stat.S_IMODE(output.stat().st_mode)
    output.chmod(0o640)
    for path, mode in ((output, 0o640), (output.with_name("n" * 250 + ".tif"), usual)):
        with replacing(path) as temporary:
            temporary.write_text("new")
        assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_link_is_followed(output):
    link = output.with_name("latest.tif")
    link.symlink_to(output)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert output.read_text() == "new"


def test_places_that_cannot_be_written(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [
        ("", "is a folder"),
        ("no/a.tif", "does not exist"),
        ("pipe", "pipe"),
        ("n" * 300, "cannot be"),
    ]:
        with pytest.raises(GeokrigError, match=message):
            require_writable(tmp_path / name)
        with pytest.raises(GeokrigError, match=message), replacing(tmp_path / name):
            pass


def test_the_check_leaves_nothing_behind(output):
    require_writable(output)
    require_writable(output.with_name("other.tif"))
    assert contents(output.parent) == {"map.tif": "old"}


@pytest.mark.parametrize(
    "fault",
    [
        OSError("Timed out trying to connect to the scheduler"),
        OSError(errno.ENOSYS, "Function not implemented"),
        PermissionError(errno.EACCES, "Permission denied"),
        FileNotFoundError(errno.ENOENT, "No such file", "elsewhere.tif"),
    ],
)
def test_a_fault_of_the_computing_is_not_blamed_on_the_file(output, fault):
    with pytest.raises(OSError) as seen, replacing(output) as temporary:
        temporary.write_text("half")
        raise fault
    assert seen.value is fault and contents(output.parent) == {"map.tif": "old"}


@pytest.fixture
def open_on_windows(output, monkeypatch):
    """Windows, mocked: a file that another program has open cannot be replaced."""
    rename = os.replace

    def replace(source, target):
        if os.fspath(target) == os.fspath(output):
            raise PermissionError(errno.EACCES, "The file is being used by another process", source)
        rename(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr("geokrig.io.atomic.sys", types.SimpleNamespace(platform="win32"))


def test_a_file_that_is_open_on_windows_is_found_before_the_work(output, open_on_windows):
    with pytest.raises(GeokrigError, match=r"another process.*Close any program"):
        require_writable(output)
    output.with_name("closed.tif").write_text("old")
    require_writable(output.with_name("closed.tif"))
    assert contents(output.parent) == {"map.tif": "old", "closed.tif": "old"}


def test_the_result_is_kept_if_the_file_is_opened_during_the_work(output, open_on_windows):
    with pytest.raises(GeokrigError, match="the result is in") as seen, replacing(output) as temporary:
        temporary.write_text("new")
        temporary.with_name(f"{temporary.name}.aux.xml").write_text("crs")
    (kept,) = output.parent.glob("map-*.tif")
    assert str(kept) in str(seen.value)
    assert contents(output.parent) == {"map.tif": "old", kept.name: "new", f"{kept.name}.aux.xml": "crs"}
