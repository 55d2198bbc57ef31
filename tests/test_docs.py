"""Every example in the docs runs, every link leads somewhere, and the reference is complete."""

import re
import runpy
import shlex
import shutil

import pytest
from command_line import run
from examples import DATA, ROOT

import geokrig as gk
from geokrig.cli import geokrig

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks, and the geokrig commands of shell blocks, in order."""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            yield code
        else:
            commands = re.findall(r"(?:^|&& )(?:\.venv/bin/)?geokrig (.*)", code.replace("\\\n", " "), re.M)
            yield from (shlex.split(command, comments=True) for command in commands)


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), namespace)
        else:
            run(*example)


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w-]", "", text.lower().replace(" ", "-")) for text in headings]


def test_the_readme_lists_every_page_and_the_reference_every_public_name():
    readme, reference = PAGES[0].read_text("utf-8"), (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    names = [*gk.__all__, *vars(gk.Field), *vars(gk.Grid), *geokrig.commands]
    assert [name for name in names if name[0] != "_" and not re.search(rf"`{name}\b", reference)] == []
    assert all(getattr(gk, name) is not None for name in gk.__all__)


def test_the_reference_has_the_current_table_of_options():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert runpy.run_path(ROOT / "tools" / "options_table.py")["renewed"](page) == page
