"""A lock between processes, which the system frees when its holder dies."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..messages import GeokrigError, note


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Wait for, and hold, the lock on `path`. It is a file beside it, as `path` itself gets replaced."""
    target = Path(os.path.realpath(path))
    marker, waiting = target.with_name(f".{target.name}.lock"), False
    while True:
        try:
            handle = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise GeokrigError(
                f"{os.fspath(path)} cannot be locked ({error.strerror}). Keep it in a writable folder."
            ) from None
        try:
            if _try_to_lock(handle, marker):
                try:
                    yield
                finally:
                    with suppress(OSError):  # Windows keeps an open file
                        marker.unlink()
                return
        finally:
            os.close(handle)
        if not waiting:
            note(f"Waiting for another geokrig to finish with {os.fspath(path)}.")
        waiting = True
        time.sleep(0.05)


def _try_to_lock(handle: int, marker: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file since it was opened here.
        return os.path.samestat(os.fstat(handle), os.stat(marker))
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    except OSError as error:
        raise GeokrigError(
            f"The folder of {marker.name} has no locks ({error.strerror}). Keep the state on a local disk."
        ) from None
