"""The lock on a state file, between users who share its folder."""

import errno
import logging
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from geokrig import GeokrigError
from geokrig.io.lock import locked

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix permissions")


def refuse(monkeypatch, refused):
    """Permissions do not bind root, who may be running this, so os.open applies them."""

    def opened(path, flags, *mode, real=os.open):
        taken = flags & os.O_EXCL and os.path.exists(path)
        if str(path).endswith(".lock") and not taken and refused(os.path.exists(path), flags):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *mode)

    monkeypatch.setattr(os, "open", opened)


def take(path):
    with locked(path):
        pass


@pytest.mark.parametrize("readable", [True, False])
def test_another_users_lock_is_waited_for(readable, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "geokrig")
    noted = threading.Event()
    monkeypatch.setattr(caplog.handler, "filters", [lambda _: noted.set() or True])
    with ThreadPoolExecutor(1) as other, ExitStack() as holding:
        holding.enter_context(locked(tmp_path / "s"))
        refuse(monkeypatch, lambda exists, flags: exists and (flags & os.O_RDWR or not readable))
        taken = other.submit(take, tmp_path / "s")
        assert noted.wait(30) and not taken.done()
    taken.result()
    assert "Waiting for another" in caplog.text and (".s.lock" in caplog.text) != readable
    assert not list(tmp_path.iterdir())


def test_what_another_users_killed_run_left_is_taken_over(tmp_path, monkeypatch):
    (tmp_path / ".s.lock").touch()
    refuse(monkeypatch, lambda exists, flags: flags & os.O_RDWR)
    take(tmp_path / "s")
    assert not list(tmp_path.iterdir())


def test_the_marker_is_open_to_all_whatever_the_umask_and_a_tilde_is_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    earlier = os.umask(0o077)
    try:
        with locked("~/s"):
            assert (tmp_path / ".s.lock").stat().st_mode & 0o777 == 0o666
    finally:
        os.umask(earlier)


def test_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    refuse(monkeypatch, lambda exists, flags: not exists)
    with pytest.raises(GeokrigError, match="writable folder"):
        take(tmp_path / "s")
