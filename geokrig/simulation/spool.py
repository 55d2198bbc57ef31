"""Realizations set aside on disk, so that quantiles are exact in memory that does not grow with n."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..messages import GeokrigError

_REMEDY = "Free some space, or ask for fewer realizations or larger cells."


class Spool:
    """A nameless file of (realizations, blocks), which vanishes even if the process is killed."""

    def __init__(self, n: int, blocks: int, dtype: DTypeLike, folder: str | None = None) -> None:
        self.n, self.blocks, self.dtype = n, blocks, np.dtype(dtype)
        self.folder = folder or tempfile.gettempdir()
        require_disk(self.folder, n * blocks * self.dtype.itemsize)
        with self._explained():
            self._file = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115 - closed by __exit__

    def __enter__(self) -> Spool:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._file.close()

    def put(self, drawn: Array, values: Array) -> None:
        with self._explained(), np.errstate(over="ignore"):
            for number, row in zip(drawn, values, strict=True):
                self._file.seek(int(number) * self.blocks * self.dtype.itemsize)
                self._file.write(np.ascontiguousarray(row, self.dtype).data)
            self._file.flush()

    def of_blocks(self, blocks: slice) -> Array:
        values = np.empty((self.n, blocks.stop - blocks.start), self.dtype)
        for number, row in enumerate(values):
            self._file.seek((number * self.blocks + blocks.start) * self.dtype.itemsize)
            self._file.readinto(row.data)
        return values

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise GeokrigError(
                f"Realizations cannot be kept in {self.folder} ({error.strerror or error}). {_REMEDY}"
            ) from error


def require_disk(folder: str, size: float) -> None:
    free = shutil.disk_usage(folder).free
    if size > free:
        raise GeokrigError(
            f"The realizations need about {size / 1e9:,.1f} GB in {folder}, and "
            f"{free / 1e9:,.1f} GB is free. {_REMEDY}"
        )
