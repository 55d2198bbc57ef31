"""Rewrite the table of options in docs/options.md: `python tools/options_table.py`."""

from pathlib import Path

from geokrig.options import OPTIONS, flag

PAGE = Path(__file__).resolve().parent.parent / "docs" / "options.md"
HEADER = "| keyword | flag | in QGIS | means |\n|---|---|---|---|\n"


def renewed(page: str) -> str:
    """The table ends the page."""
    rows = []
    for name, option in OPTIONS.items():
        typed = f"`{flag(name)} {'' if option.choices else option.takes}".strip() + "`"
        words = option.help + " Repeatable." * option.repeatable
        words += f" One of `{'`, `'.join(option.choices)}`." if option.choices else ""
        words += "" if option.default is None else f" By default `{option.default}`."
        cells = [f"`{name}`", typed * bool(option.label or option.takes), option.label, words]
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n")
    return page.partition(HEADER)[0] + HEADER + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text("utf-8")), "utf-8")
