"""Writing a file so that an earlier one is replaced only by a finished one."""

import errno
import os
import re
import secrets
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..aliases import FilePath
from ..messages import GeokrigError

_REMEDIES = {
    errno.ENOSPC: "Free some space or write to another disk.",
    errno.EFBIG: "Write a smaller file, or write to another disk.",
    errno.EACCES: "Close any program that has it open, or choose a folder that you can write to.",
}
_DISK_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EIO, errno.EROFS)
_WORTH_A_FLUSH = 16 * 2**20  # bytes; by judgement, so that a flush takes longer to write than to begin
SIDE_FILES = (".aux.xml", ".ovr", ".msk", "-journal", "-wal", "-shm")
"""What GDAL and SQLite add to a file's name. An earlier file's would be read as the new one's."""


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a path, beside `path` and with its suffix, that takes its place when the block ends well.

    Nothing exists at the yielded path yet, because some GDAL drivers refuse an empty file.
    """
    with scratch_beside(path) as temporary:
        yield temporary
        with _explained(path):
            target = destination(path)
            _flush(temporary, os.O_RDWR)
            with suppress(OSError):  # there may be no earlier file, and some file systems have no modes
                shutil.copymode(target, temporary)
            try:
                os.replace(temporary, target)
            except OSError as error:
                raise kept_instead(temporary, path, error.strerror) from error
            # GDAL looks beside the name that it was given, which may be a link.
            for name in (target, os.path.expanduser(path)):
                _renew_side_files(temporary, name)
            # Make the renaming outlast a power cut. Windows cannot open a folder, and does not need to.
            with suppress(OSError):
                _flush(target.parent, os.O_RDONLY)


@contextmanager
def scratch_beside(path: FilePath) -> Iterator[Path]:
    """A fresh name for what is to become `path`. Nothing is left under it afterwards."""
    with _explained(path):
        target = destination(path)
        # pyogrio takes ! and ; for parts of a URI, and on Windows NetCDF needs ASCII.
        stem = re.sub(r"\W", "_", target.stem[:40], flags=re.ASCII)
        temporary = target.with_name(f".{stem}-{secrets.token_hex(6)}{Path(path).suffix}")
        temporary.touch(exist_ok=False)
        temporary.unlink()
    try:
        yield temporary
    except OSError as error:
        # The block may compute as it writes, and a fault of the computing is not the file's.
        if error.errno in _DISK_FAULTS or temporary.name in str(error.filename):
            with _explained(path):
                raise
        raise
    finally:
        for ending in ("", *SIDE_FILES):
            with suppress(OSError):
                os.unlink(f"{temporary}{ending}")


@contextmanager
def flushing(growing: Path) -> Iterator[None]:
    """Send a large file to the disk while it is written, so that `replacing` has little left to wait for."""
    ended, faults = threading.Event(), list[OSError]()

    def follow() -> None:
        flushed = 0
        while not (ended.wait(0.05) or faults):
            try:
                if (size := growing.stat().st_size) > flushed + _WORTH_A_FLUSH:
                    flushed = size
                    _flush(growing, os.O_RDWR)
            except OSError as error:
                # The system tells of a failed write only once, so the last flush would not hear of it.
                if error.errno in _DISK_FAULTS:
                    faults.append(error)

    follower = threading.Thread(target=follow, daemon=True)
    with suppress(RuntimeError):  # no thread to spare
        follower.start()
    try:
        yield
    finally:
        ended.set()
        if follower.is_alive():
            follower.join()
    if faults:
        raise faults[0]


def kept_instead(finished: Path, path: FilePath, cause: object) -> GeokrigError:
    """Save the work under a visible name, and return the error that says so."""
    kept = finished.with_name(finished.name.removeprefix("."))
    with _explained(path):
        shutil.move(finished, kept)
        _renew_side_files(finished, kept)
    return GeokrigError(
        f"{path} cannot be changed ({cause}), so the result is in {kept}. Close any program that has "
        f"{Path(path).name} open before the next run."
    )


def require_writable(path: FilePath) -> None:
    """Fail now, rather than after long work, if `path` cannot be replaced."""
    with scratch_beside(path), _explained(path):
        if sys.platform == "win32" and (target := destination(path)).exists():
            os.replace(target, target)  # refused, as the real one would be, while a program has it open


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the path and the free space on its disk.")
        raise GeokrigError(f"{path} cannot be written ({error.strerror or error}). {remedy}") from error


def destination(path: FilePath) -> Path:
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise GeokrigError(f"{os.fspath(path) or '.'} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise GeokrigError(f"The folder {target.parent} does not exist. Make it, or write {path} elsewhere.")
    if target.exists() and not target.is_file():
        raise GeokrigError(f"{path} is a device or a pipe. Give the name of an ordinary file to write.")
    if target.exists() and not os.access(target, os.W_OK):
        raise GeokrigError(f"{path} is read-only. Make it writable, or give another name.")
    return target


def _renew_side_files(source: Path, name: str | Path) -> None:
    for ending in SIDE_FILES:
        with suppress(OSError):  # there may be none, or the name may be too long to have any
            os.unlink(f"{name}{ending}")
        if os.path.exists(f"{source}{ending}"):
            shutil.copyfile(f"{source}{ending}", f"{name}{ending}")


def _flush(path: Path, access: int) -> None:
    descriptor = os.open(path, access)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
