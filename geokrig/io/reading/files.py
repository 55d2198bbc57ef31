"""Finding a local file, and refusing one that is too large before it is read."""

import os
from pathlib import Path

from ... import limits
from ...aliases import FilePath
from ...messages import GeokrigError, first_few
from .headers import matching


def existing_file(source: FilePath, most_bytes: int | None = None) -> Path:
    """The path of a file on this machine, or of a folder that is one data set (a file geodatabase)."""
    if not isinstance(source, str | os.PathLike):
        raise GeokrigError(f"Expected the path of a file, not a {type(source).__name__}. Give a path.")
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        raise GeokrigError(f"The file {os.fspath(source)} does not exist. Check the path.")
    if path.is_dir() and path.suffix.lower() != ".gdb":
        raise GeokrigError(f"{path} is a folder. Give the path of a file.")
    require_size(path, path.stat().st_size, most_bytes)
    return path


def require_size(path: Path, size: int, most_bytes: int | None = None) -> None:
    remedy = "Check that it is the right file, or keep only the rows and columns that you need."
    limits.require_at_most(size, most_bytes or limits.TABLE_BYTES, f"bytes in {path.name}", remedy)


def read_bytes(path: Path, count: int = -1) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(count)
    except OSError as error:
        raise GeokrigError(
            f"{path} cannot be read ({error.strerror}). Check its permissions, and close any program that "
            "has it locked."
        ) from None


def require_rows(name: str, count: int, most_rows: int | None, slack: int = 0) -> None:
    """`slack` allows for rows that may turn out to be titles or blank."""
    if most_rows is not None and count > most_rows + slack:
        limits.require_at_most(count, most_rows, f"rows in {name}", "Split the area or thin the points.")


def chosen_layer(name: str, layer: str | int, layers: list[str], noun: str = "layer") -> str:
    if (title := matching(layer, layers)) is None:
        raise GeokrigError(f"{name} has no {noun} {layer!r}. Give `layer` one of: {first_few(layers, 40)}.")
    return title
