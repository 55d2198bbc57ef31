"""What only the main thread may do: touch the project, and show a message."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable
from functools import partial

from qgis import utils
from qgis.core import Qgis
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from ..engine.child import on_main_thread

_FITS_THE_BAR = 160  # characters; by judgement, two lines beside the usual panels


class _Courier(QObject):
    sent = pyqtSignal(object)

    @pyqtSlot(object)
    def deliver(self, work: Callable[[], object]) -> None:
        work()


_courier = _Courier()  # plugins are imported on the main thread
_courier.sent.connect(_courier.deliver)


def soon(work: Callable[[], object]) -> None:
    """At once on the main thread. A model runs its steps on another, and there the work is queued."""
    if on_main_thread():
        work()
    else:
        _courier.sent.emit(work)


def keep_in_view(subject: str, warnings: list[str]) -> None:
    """One message above the map, until the user closes it. The log scrolls, and closes with its dialog."""
    if warnings and utils.iface is not None:
        soon(partial(_push, html.escape(f"geokrig, {subject}".strip(", "), False), warnings))


def _push(title: str, warnings: list[str]) -> None:
    first = textwrap.shorten(warnings[0], _FITS_THE_BAR, placeholder="…")
    bar, text = (
        utils.iface.messageBar(),
        html.escape(first, False) + f" (and {len(warnings) - 1} more)" * (len(warnings) > 1),
    )
    for item in bar.items():
        if (item.title(), item.text()) == (title, text):
            bar.popWidget(item)
    bar.pushMessage(title, text, "\n\n".join(warnings), Qgis.MessageLevel.Warning, 0)
