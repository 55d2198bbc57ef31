"""The Results Viewer lists only HTML, so a plot gets a page."""

import html
from pathlib import Path


def page_for(picture: str, page: str) -> str:
    address = html.escape(Path(picture).absolute().as_uri())
    Path(page).write_text(
        f'<!DOCTYPE html><title>geokrig</title><img src="{address}" alt="Plot" style="max-width: 100%">\n',
        encoding="utf-8",
    )
    return page
