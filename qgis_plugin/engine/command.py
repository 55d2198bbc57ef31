"""Running one geokrig command, with its progress, notes and warnings in the Processing log."""

from __future__ import annotations

import json
import os
import re
import shlex
import subprocess  # nosec B404
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from .child import Python

_CHECK = """import json, os, sys
sys.path[:] = map(os.path.abspath, sys.path)
os.chdir(sys.argv[1])  # for relative paths only: nothing may be imported from there
from geokrig import GeokrigError
from geokrig.io.distinct import require_separate
try:
    require_separate(*json.loads(sys.argv[2]))
except GeokrigError as error:
    print(error)
"""


def require_separate(
    python: Python, outputs: list[str], inputs: list[str], model: str | None, feedback: Any
) -> None:
    """The command checks this too, but sees neither an exported layer's own file nor the plugin's outputs."""
    log = _Log(feedback)
    command = ["-c", _CHECK, os.getcwd(), json.dumps([outputs, inputs, model])]
    status, refusal = python.run(command, feedback, log.take)
    if status or refusal:
        raise QgsProcessingException(refusal.strip() or log.failure(status))


def run_command(
    python: Python, arguments: list[str], outputs: list[str], feedback: Any, labels: dict[str, str]
) -> dict[str, Any]:
    """The command's summary. Its messages name each option by its entry in `labels`."""
    quoted = subprocess.list2cmdline if os.name == "nt" else shlex.join
    feedback.pushCommandInfo(quoted(["geokrig", *arguments]))
    command = ["-m", "geokrig", arguments[0], "--json", "--progress=json", *arguments[1:]]
    log, earlier, status = _Log(feedback), _unfinished(outputs), None
    try:
        status, summary = python.with_variables(GEOKRIG_LABELS=json.dumps(labels)).run(
            command, feedback, log.take
        )
    finally:
        if status not in (0, 2):  # killed, it could not tidy up
            for path in _unfinished(outputs) - earlier:
                with suppress(OSError):
                    path.unlink()
    if status:
        raise QgsProcessingException(log.failure(status))
    return {**json.loads(summary), "warnings": log.warnings}


def _unfinished(outputs: Iterable[str]) -> set[Path]:
    """The hidden files that the library writes beside each output, and renames when they are whole."""
    found: set[Path] = set()
    for output in outputs:
        target = Path(os.path.realpath(output))
        stem = re.sub(r"\W", "_", target.stem[:40], flags=re.ASCII)
        with suppress(OSError):
            found.update(target.parent.glob(f".{stem}-{'[0-9a-f]' * 12}*"))
    return found


class _Log:
    def __init__(self, feedback: Any) -> None:
        self.feedback = feedback
        self.warnings: list[str] = []
        self.stage = self.error = self.last_stray = ""

    def take(self, line: str) -> None:
        try:
            event = json.loads(line)
            kind = event["type"]
        except (ValueError, TypeError, KeyError):
            self.last_stray = line
            self.feedback.pushConsoleInfo(line)
            return
        if kind == "progress":
            if event["stage"] not in (self.stage, "Done"):
                self.stage = event["stage"]
                self.feedback.setProgressText(self.stage)
            self.feedback.setProgress(100 * event["fraction"])
        elif kind == "error":
            self.error = event["message"]
        elif kind == "warning":
            self.warnings.append(event["message"])
            self.feedback.pushWarning(event["message"])
        else:
            for paragraph in event["message"].split("\n\n"):
                self._note(paragraph)

    def _note(self, text: str) -> None:
        """The log drops runs of spaces, which is how the command lines up tables and headings."""
        lines = text.split("\n")
        if len(lines) > 1 and len(set(map(len, lines))) == 1:
            self.feedback.pushConsoleInfo(text.replace(" ", "\N{NO-BREAK SPACE}"))
        else:
            self.feedback.pushInfo(re.sub(r"(?m)^(\w+) {2,}", r"\1: ", text))

    def failure(self, status: int) -> str:
        cause = self.last_stray or "It may have run out of memory: try larger cells or fewer points."
        return self.error or f"geokrig stopped unexpectedly, with status {status}. {cause}"
