"""The pieces of a self-contained page. Every piece of text goes through `escape`."""

import base64
import io
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from ..markup import text
from .maps import render

# Plain CSS 2 where it matters, because QGIS's results viewer may be Qt's simple text browser.
_STYLE = """
body { font-family: system-ui, "Segoe UI", Helvetica, Arial, sans-serif; font-size: 15px; line-height: 1.45;
  color: #1c2126; background: #fff; max-width: 960px; margin: 32px auto; padding: 0 20px }
h1 { font-size: 26px; margin-bottom: 4px; overflow-wrap: anywhere }
h2 { font-size: 19px; margin-top: 32px; padding-bottom: 4px; border-bottom: 1px solid #c9d0d6 }
h3 { font-size: 16px }
h2, h3 { break-after: avoid }
table { border-collapse: collapse; margin: 10px 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 3px 22px 3px 0; overflow-wrap: break-word }
th { font-weight: 600 }
img { max-width: 100%; height: auto }
pre { background: #f3f5f7; padding: 10px 14px; white-space: pre-wrap;
  overflow-wrap: anywhere; font-size: 13px }
img, tr, pre { break-inside: avoid }
.aside { color: #56606a; font-size: 14px }
.warning { background: #fff5e0; border-left: 4px solid #d98b00; padding: 6px 12px; margin: 6px 0 }
@media print { body { margin: 0; font-size: 13px } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_WIDEST = 960  # pixels: the max-width of the body


def page(title: str, pieces: Iterable[str]) -> str:
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{text('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, text("h1", title), *pieces, "</body>\n</html>\n"])


def picture(figure: Figure, description: str) -> str:
    stream = io.BytesIO()
    render(figure, stream, format="png", dpi=130, metadata={"Software": None})
    width = min(_WIDEST, round(96 * figure.get_figwidth()))
    source = "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
    return f'<p><img alt="{escape(description)}" width="{width}" src="{source}"></p>'
