"""Every example in the docs runs and prints what is shown, links lead somewhere, and all is listed."""

import re
import runpy

import pytest
from examples import ROOT
from manual import DOCS, PAGES, examples, outputs, pictures

import geokrig as gk
from geokrig.cli import geokrig

NUMBER = r"(\d[\d,]*(?:\.\d+)?)"


def is_excerpt(shown, printed):
    """The same words, and numbers within 3% or one in the last digit, which allows for other platforms."""
    parts = re.split(NUMBER, " ".join(shown.split()))
    for found in re.finditer(NUMBER.join(map(re.escape, parts[::2])), " ".join(printed.split())):
        if all(
            float(real.replace(",", ""))
            == pytest.approx(
                float(text.replace(",", "")), rel=0.03, abs=1.01 / 10 ** len(text.partition(".")[2])
            )
            for text, real in zip(parts[1::2], found.groups(), strict=True)
        ):
            return True
    return False


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for shown, printed in outputs(page):
        for excerpt in shown.split("...\n"):
            assert is_excerpt(excerpt, printed), f"{excerpt}\nis not in\n{printed}"
    if page.name.startswith(("tutorial", "gallery")):
        assert {path.name for path in tmp_path.glob("*.png")} == pictures(page) != set()


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w-]", "", text.lower().replace(" ", "-")) for text in headings]
                assert anchor in slugs, f"{page.name} links to {path}#{anchor}"


def test_the_pages_that_the_code_names_exist():
    for folder in ("geokrig", "qgis_plugin", "benchmarks", "tools"):
        for source in (ROOT / folder).rglob("*.py"):
            for name in re.findall(r"docs/([\w-]+\.md)", source.read_text("utf-8")):
                assert (DOCS / name).exists(), f"{source} names {name}"


def test_the_contents_list_every_page():
    contents = (DOCS / "index.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"]({page.name})" not in contents] == ["index.md"]


def test_the_reference_has_every_public_name():
    reference, api = ((DOCS / name).read_text("utf-8") for name in ("reference.md", "api.rst"))
    names = [*gk.__all__, *vars(gk.Field), *vars(gk.Grid), *geokrig.commands]
    assert [name for name in names if name[0] != "_" and not re.search(rf"`{name}\b", reference)] == []
    assert {*re.findall(r"^\.\. auto\w+:: (\w+)", api, re.M), "__version__"} == set(gk.__all__)
    assert all(getattr(gk, name) is not None for name in gk.__all__)


def test_the_table_of_options_is_current():
    page = (DOCS / "options.md").read_text("utf-8")
    assert runpy.run_path(ROOT / "tools" / "options_table.py")["renewed"](page) == page
