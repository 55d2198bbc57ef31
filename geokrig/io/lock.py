"""A lock between processes, which the system frees when its holder dies."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..aliases import FilePath
from ..messages import GeokrigError, note


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Wait for, and hold, the lock on `path`. It is a file beside it, as `path` itself gets replaced."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    marker, waiting = target.with_name(f".{target.name}.lock"), False
    while True:
        try:
            handle = _opened(marker)
        except OSError as error:
            raise GeokrigError(
                f"{os.fspath(path)} cannot be locked ({error.strerror}). Keep it in a writable folder."
            ) from None
        if handle is not None:
            with open(handle, "rb"):  # closing it frees the lock
                if _try_to_lock(handle, marker):
                    try:
                        yield
                    finally:
                        with suppress(OSError):  # Windows keeps an open file, and /tmp another user's
                            marker.unlink()
                    return
        if not waiting:
            remedy = f" If none is running, delete {marker}." if handle is None else ""
            note(f"Waiting for another geokrig to finish with {os.fspath(path)}.{remedy}")
        waiting = True
        time.sleep(0.05)  # by judgement: too short to notice, too long to load a core


def _opened(marker: Path) -> int | None:
    """None if the marker is closed to this user, or has just gone."""
    with suppress(FileExistsError):
        handle = os.open(marker, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        with suppress(OSError, AttributeError):  # some file systems, and Windows, have no modes
            os.fchmod(handle, 0o666)  # nosec B103  # it is empty, and other users must be able to lock it
        return handle
    for access in (os.O_RDWR, os.O_RDONLY):  # NFS locks only what is open for writing
        with suppress(PermissionError, FileNotFoundError):
            return os.open(marker, access)
    return None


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
