"""The manual as a site: `sphinx-build -W docs build/site`. It runs no example and needs no network."""

import re

import geokrig

project = "geokrig"
release = geokrig.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"geokrig {release}"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def for_the_site(app, name, source):
    """The pages are plain Markdown. The sidebar is made here, from the front page's sections."""
    source[0] = source[0].replace("](../data/README.md)", "](example-data.rst)")
    if name == "index":
        for caption, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.M):
            pages = re.findall(r"^\| \[.*?\]\(([\w-]+)\.\w+\)", body, re.M)
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"]
            )


def setup(app):
    app.connect("source-read", for_the_site)
