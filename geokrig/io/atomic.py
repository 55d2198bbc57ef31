"""Writing a file so that an earlier one is replaced only by a finished one."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..messages import GeokrigError

_REMEDIES = {
    errno.ENOSPC: "Free some space or write to another disk.",
    errno.EFBIG: "Write a smaller file, or write to another disk.",
    errno.EACCES: "Close any program that has it open, or choose a folder that you can write to.",
}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path, beside `path` and with its suffix, that takes its place when the block ends well.

    Nothing exists at the yielded path yet, because some GDAL drivers refuse an empty file.
    """
    with _explained(path):
        target = _destination(path)
        temporary = _temporary_beside(target, Path(path).suffix)
        try:
            yield temporary
            with open(temporary, "rb+") as written:
                os.fsync(written.fileno())
            with suppress(OSError):  # there may be no earlier file, and some file systems have no modes
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            _remove_with_side_files(temporary)
        _flush_folder(target.parent)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, rather than after long work, if `path` cannot be written."""
    with _explained(path):
        _temporary_beside(_destination(path), Path(path).suffix)


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the path and the free space on its disk.")
        raise GeokrigError(f"{path} cannot be written ({error.strerror or error}). {remedy}") from error


def _destination(path: str | os.PathLike[str]) -> Path:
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


def _temporary_beside(target: Path, suffix: str) -> Path:
    """A fresh name that has been shown to be writable."""
    stem = re.sub(r"\W", "_", target.stem[:40])  # pyogrio takes ! and ; for parts of a URI
    temporary = target.with_name(f".{stem}-{secrets.token_hex(6)}{suffix}")
    temporary.touch(exist_ok=False)
    temporary.unlink()
    return temporary


def _remove_with_side_files(temporary: Path) -> None:
    for ending in ("", "-journal", "-wal", "-shm", ".aux.xml"):
        with suppress(OSError):
            os.unlink(f"{temporary}{ending}")


def _flush_folder(folder: Path) -> None:
    """Make the renaming outlast a power cut. Windows cannot open a folder, and does not need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
