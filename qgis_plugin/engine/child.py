"""A child process that reports line by line, and that Cancel ends within a second."""

from __future__ import annotations

import os
import queue
import re
import signal
import subprocess  # nosec B404
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from qgis.core import QgsProcessingException
from qgis.PyQt.QtWidgets import QApplication

_SECONDS_TO_UNWIND = 0.4  # by judgement: time to remove unfinished files, within the second that Cancel has
# Without OSGEO4W_ROOT, OSGeo4W's Python finds its own libraries. With it, it looks for them on the PATH.
_QGIS_VARIABLE = re.compile(
    r"PYTHON|__PYVENV|(PROJ_(LIB|DATA)|GDAL_(DATA|DRIVER_PATH)|GEOTIFF_CSV|OSGEO4W_ROOT)$"
)
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FRAMEWORK_PATH")
# The last is Flatpak's.
_QGIS_FOLDER = re.compile(r"qgis|osgeo4w|grass\d*[/\\]|^/app/lib(64)?/?$", re.IGNORECASE)


def environment() -> dict[str, str]:
    """This process's, less what would make the child load QGIS's Python, GDAL or PROJ."""
    kept = {name: value for name, value in os.environ.items() if not _QGIS_VARIABLE.match(name)}
    for name in kept.keys() & _SEARCH_PATHS:
        folders = kept[name].split(os.pathsep)
        kept[name] = os.pathsep.join(path for path in folders if path and not _QGIS_FOLDER.search(path))
    return {**kept, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def stop_if_cancelled(feedback: Any) -> None:
    # The batch dialog of QGIS 3.22 runs algorithms on the main thread, where Cancel would go unheard.
    if on_main_thread() and QApplication.activeModalWidget():
        QApplication.processEvents()
    if feedback.isCanceled():
        raise QgsProcessingException("Cancelled. No file is left half-written.")


class Python(NamedTuple):
    """An interpreter, and the environment variables without which it would not start or find geokrig."""

    path: str
    variables: Mapping[str, str] = {}

    def with_variables(self, **more: str) -> Python:
        return Python(self.path, {**self.variables, **more})

    def start(self, arguments: list[str], empty_folder: str, **streams: Any) -> subprocess.Popen[bytes]:
        """`python -m` imports from its working folder, so that must be an empty one."""
        return subprocess.Popen(  # nosec B603
            [self.path, *arguments],
            cwd=empty_folder,
            env={**environment(), **self.variables},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            **streams,
        )

    def run(
        self, arguments: list[str], feedback: Any, on_line: Callable[[str], None], merged: bool = False
    ) -> tuple[int, str]:
        """The exit status and stdout. `on_line` gets the lines of stderr, and with `merged` of stdout too."""
        with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as result:
            process = self.start(
                arguments,
                empty,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if merged else result,
                stderr=subprocess.STDOUT if merged else subprocess.PIPE,
            )
            try:
                _relay(process.stdout if merged else process.stderr, feedback, on_line)
            except BaseException:
                end(process)
                raise
            status = process.wait()
            result.seek(0)
            return status, result.read().decode("utf-8", "replace")


def _relay(stream: Any, feedback: Any, on_line: Callable[[str], None]) -> None:
    lines: queue.Queue[bytes] = queue.Queue()

    def read() -> None:
        with stream:
            for line in stream:
                lines.put(line)
        lines.put(b"")

    threading.Thread(target=read, daemon=True).start()
    while True:
        stop_if_cancelled(feedback)
        try:
            line = lines.get(timeout=0.05)
        except queue.Empty:
            continue
        if not line:
            return
        if line.strip():
            on_line(line.decode("utf-8", "replace").rstrip())


def end(process: subprocess.Popen[bytes]) -> None:
    """Ask first. A long matrix operation does not listen, so then insist."""
    if sys.platform == "win32":
        process.kill()
    else:
        with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(_SECONDS_TO_UNWIND)
        if process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()
