"""Refusing a run that would write over one of its inputs, or write two results to one file."""

import html
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..messages import GeokrigError
from ..model.model import ModelSpec, covariates_of
from .atomic import SIDE_FILES

# What a Shapefile, a MapInfo table, a CSV file or a plain raster keeps under its own stem.
_COMPANIONS = {
    ".shp": ".shx .dbf .cpg .qix .sbn .sbx",
    ".dbf": ".shp .shx .cpg",
    ".tab": ".dat .map .id .ind",
    ".mif": ".mid",
    ".csv": ".csvt",
    ".gml": ".xsd .gfs",
}
_GEOREFERENCING = ".prj .hdr .wld .tfw .pgw .jgw"
_VRT_SOURCE = re.compile(r"<(?:SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)", re.IGNORECASE)
# The file in wards.gpkg|layername=north, dem.nc:height, NETCDF:"dem.nc":height or /vsizip/dem.zip/dem.tif.
_WRAPPING = re.compile(r'^/vsi\w+/|^\w\w+:|"')
_END_OF_FILE = re.compile(r"[|:]|(?<=\.zip)/|$", re.IGNORECASE)


def require_separate(
    outputs: Iterable[str | None], inputs: Iterable[str | None], model: str | ModelSpec | None = None
) -> None:
    """`model` is a Model or its file. Its rasters are inputs too."""
    read: set[Path] = set()
    for source in filter(None, [*inputs, *_sources_of(model)]):
        _add_files(source, read)
    written: list[Path] = []
    for output in filter(None, outputs):
        named = Path(os.path.expanduser(output))
        # Writing a file also clears its side files.
        touched = [Path(os.path.realpath(f"{named}{ending}")) for ending in ("", *SIDE_FILES)]
        for other in (*read, *written):
            if any(_is_same(path, other) for path in touched) or other.resolve() in touched[0].parents:
                alias = "" if other.name == named.name else f" ({other})"
                raise GeokrigError(
                    f"{output} is an input or another output of this run{alias}, and would be lost. "
                    "Use a new name."
                )
        written += touched


def _sources_of(model: str | ModelSpec | None) -> Iterator[str]:
    if model is None:
        return
    if isinstance(model, str):
        from .model_file import read_model

        yield model
        if not os.path.isfile(os.path.expanduser(model)):  # a pipe can be read only once
            return
        model = read_model(model)
    yield from filter(None, (getattr(each, "path", None) for each in covariates_of(model)))


def _add_files(source: str, found: set[Path], folder: Path = Path()) -> None:
    """Add every file that reading `source` opens."""
    for text in (source, _WRAPPING.sub("", source)):
        for end in _END_OF_FILE.finditer(text):
            path = folder / os.path.expanduser(text[: end.start()])
            if not (os.path.isfile(path) or (path.suffix.lower() == ".gdb" and os.path.isdir(path))):
                continue
            path = path.parent.resolve() / path.name
            if path in found:
                continue
            endings = f"{_COMPANIONS.get(path.suffix.lower(), '')} {_GEOREFERENCING}"
            beside = [path.with_suffix(ending) for ending in f"{endings} {endings.upper()}".split()]
            beside += [Path(f"{path}{end}") for end in ("", *SIDE_FILES)]
            found.update(filter(os.path.exists, beside))
            if path.suffix.lower() == ".vrt":
                with suppress(OSError):  # the reader will say why
                    for inner in _VRT_SOURCE.findall(path.read_text("utf-8", "surrogateescape")):
                        for start in (path.parent, path.resolve().parent, Path()):
                            _add_files(html.unescape(inner.strip()), found, start)


def _is_same(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    if len({unicodedata.normalize("NFC", str(path)).casefold() for path in (first, second)}) > 1:
        return False
    if first == second:
        return True
    # Neither exists yet. Only the disk knows whether it tells these spellings apart.
    with (
        suppress(OSError),
        tempfile.NamedTemporaryFile(prefix=".", suffix=first.name, dir=first.parent) as probe,
    ):
        return second.with_name(Path(probe.name).name.removesuffix(first.name) + second.name).exists()
    return False
