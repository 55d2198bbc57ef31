"""Build the QGIS plugin's zip. The plugin repository refuses one without the three addresses."""

from __future__ import annotations

import argparse
import configparser
import io
import runpy
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "geokrig_qgis"
ADDRESSES = ("homepage", "repository", "tracker")


def contents() -> dict[str, Path]:
    """The plugin, and inside it the library's source, which "Set up geokrig" installs, and the manual."""
    plugin = ROOT / "qgis_plugin"
    own = [*plugin.rglob("*.py"), plugin / "metadata.txt", plugin / "icon.svg"]
    library = [
        *(ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE")),
        *(ROOT / "docs").glob("*.md"),
        *(
            path
            for path in (ROOT / "geokrig").rglob("*")
            if path.is_file() and path.parent.name != "__pycache__" and not path.name.startswith(".")
        ),
    ]
    return {
        "LICENSE": ROOT / "LICENSE",
        **{path.relative_to(plugin).as_posix(): path for path in own},
        **{f"library/{path.relative_to(ROOT).as_posix()}": path for path in library},
    }


def build(folder: Path, **addresses: str) -> Path:
    version = runpy.run_path(str(ROOT / "geokrig" / "_version.py"))["__version__"]
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.optionxform = str  # QGIS reads the keys in their own case
    metadata.read(ROOT / "qgis_plugin" / "metadata.txt", encoding="utf-8")
    if metadata["general"]["version"] != version:
        sys.exit(f"The library is version {version}. Put that in qgis_plugin/metadata.txt.")
    metadata["general"].update(addresses)
    metadata.write(described := io.StringIO(), space_around_delimiters=False)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{PACKAGE}-{version}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name, source in sorted(contents().items()):
            entry = zipfile.ZipInfo(
                f"{PACKAGE}/{name}"
            )  # undated, so that the same source gives the same zip
            entry.external_attr = 0o100644 << 16
            content = described.getvalue() if name == "metadata.txt" else source.read_bytes()
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "dist")
    for address in ADDRESSES:
        parser.add_argument(f"--{address}", default="", metavar="URL")
    print(build(**vars(parser.parse_args())))
