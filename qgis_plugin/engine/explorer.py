"""The child that answers the model window. All waiting is done on threads, so that QGIS never does."""

from __future__ import annotations

import json
import queue
import subprocess  # nosec B404
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QObject, pyqtSignal

from . import child
from .interpreter import ready_python

Message = dict[str, Any]


class Explorer(QObject):
    """Only answers to the latest question are passed on. One that failed has just an `error`."""

    answered = pyqtSignal(object)
    _heard = pyqtSignal(object)

    def __init__(self, labels: dict[str, str]) -> None:
        super().__init__()
        self._labels, self._latest = labels, 0
        self._questions: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._feedback = QgsProcessingFeedback(False)
        self._process: Any = None
        self._heard.connect(self._pass_on)
        threading.Thread(target=self._send, daemon=True).start()

    def ask(self, question: Message, first: Callable[[Any], object] | None = None) -> None:
        """`first` takes a feedback and runs beforehand, off the main thread."""
        self._latest += 1
        self._questions.put(({**question, "id": self._latest}, first))

    def close(self) -> None:
        self._latest += 1
        self._feedback.cancel()
        self._questions.put(None)

    def _pass_on(self, answer: Message) -> None:
        if answer.get("id", self._latest) == self._latest and not self._feedback.isCanceled():
            self.answered.emit(answer)

    def _send(self) -> None:
        with tempfile.TemporaryDirectory() as empty:
            for question, first in iter(self._questions.get, None):
                try:
                    if first:
                        first(self._feedback)
                    if self._process is None or self._process.poll() is not None:
                        self._start(empty)
                    self._process.stdin.write(json.dumps(question).encode() + b"\n")
                    self._process.stdin.flush()
                except (QgsProcessingException, OSError) as error:
                    self._heard.emit({"id": question["id"], "error": str(error)})
            if self._process is not None:
                child.end(self._process)
                with suppress(OSError):
                    self._process.stdin.close()

    def _start(self, folder: str) -> None:
        python = ready_python(self._feedback).with_variables(GEOKRIG_LABELS=json.dumps(self._labels))
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self._process = python.start(["-m", "geokrig.cli.explore"], folder, **streams)
        threading.Thread(target=self._listen, args=[self._process], daemon=True).start()

    def _listen(self, process: Any) -> None:
        cause = "It may have run out of memory."
        with process.stdout:
            for line in process.stdout:
                if line.startswith(b'{"id"') and line.endswith(b"\n"):
                    self._heard.emit(json.loads(line))
                else:
                    cause = line.decode("utf-8", "replace").strip()
        process.wait()
        self._heard.emit({"error": f"geokrig stopped unexpectedly. {cause}"})
