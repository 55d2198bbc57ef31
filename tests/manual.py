"""Running the examples of a page of the manual. `python tests/manual.py` redraws their pictures."""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from command_line import run
from examples import DATA, ROOT
from PIL import Image

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# A text block straight after an example is what that example prints.
_EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


def examples(page):
    return _EXAMPLE.findall(page.read_text("utf-8"))


def pictures(page):
    return set(re.findall(r"!\[.*?\]\((?:docs/)?images/(.*?)\)", page.read_text("utf-8")))


def outputs(page):
    """Run each example in the working folder, and yield what the page shows and what was printed."""
    shutil.copytree(DATA, "data")
    plt.switch_backend("agg")
    namespace = {}
    for language, code, shown in examples(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(compile(code, page.name, "exec"), namespace)
            else:
                for line in re.findall(
                    r"(?:^|&& )(?:\.venv/bin/)?geokrig (.*)", code.replace("\\\n", " "), re.M
                ):
                    print(run(*shlex.split(line, comments=True)).output)
        plt.close("all")
        yield shown, printed.getvalue()


def redraw(page):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print(*(printed for shown, printed in outputs(page) if shown), sep="")
        for name in filter(os.path.exists, pictures(page)):
            with Image.open(name) as image:
                small = image.convert("RGB").quantize(
                    256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
                )
            small.save(DOCS / "images" / name, optimize=True)
        os.chdir(ROOT)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or filter(pictures, PAGES[1:]):
        redraw(page)
