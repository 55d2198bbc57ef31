"""Start the QGIS desktop once, under Xvfb and in a profile of its own, and call functions inside it.

The tests, the screenshots and the overhead benchmark use this. QGIS runs the same file, as the other end.
"""

from __future__ import annotations

import json
import os
import runpy
import select
import shlex
import subprocess
import sys
import traceback
from pathlib import Path
from typing import Any

_SECONDS_FOR_A_CALL = 900
# No news feed, no fonts, and no check for new versions: QGIS has no reason to use the network. Nor may it ask
# which datum transformation to use.
_SETTINGS = """
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
httpsfeedqgisorg\\disabled=true
[app]
plugin_installer\\checkOnStart=false
projections\\promptWhenMultipleTransformsExist=false
[plugin-manager]
automatically-check-for-updates=false
[fonts]
downloadMissingFonts=false
[qgis]
checkVersion=false
[PythonPlugins]
processing=true
MetaSearch=false
db_manager=false
grassprovider=false
sagaprovider=false
"""


class QgisError(Exception):
    pass


def new_profile(folder: Path, linked: bool = True) -> dict[str, str]:
    """The environment for a fresh profile. `linked` gives it the checkout's plugin and library."""
    profile = folder / "profiles" / "default"
    for part in ("QGIS", "python/plugins"):
        (profile / part).mkdir(parents=True)
    (profile / "QGIS" / "QGIS3.ini").write_text(_SETTINGS + "geokrig_qgis=true\n" * linked)
    environment = {
        **{name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GEOKRIG"))},
        "PATH": "/usr/bin:/bin",  # or QGIS would take the first Python on the path for its own
        "LC_ALL": "C.UTF-8",
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "QT_QPA_PLATFORM": "offscreen",
    }
    if linked:
        checkout, python = Path(__file__).resolve().parents[1], folder / "python"
        (profile / "python/plugins/geokrig_qgis").symlink_to(checkout / "qgis_plugin")
        command = shlex.join(["env", f"PYTHONPATH={checkout}", sys.executable])
        python.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        python.chmod(0o755)
        environment["GEOKRIG_PYTHON"] = str(python)
    return environment


class Desktop:
    """`desktop.name(...)` calls the function `name` of the file `jobs` inside QGIS, through JSON."""

    def __init__(self, environment: dict[str, str], jobs: Path) -> None:
        folder = environment["QGIS_CUSTOM_CONFIG_PATH"]
        self._log, start = Path(folder, "qgis.log"), Path(folder, "start.py")
        screen = ["Xvfb", "-displayfd", "1", "-screen", "0", "1500x1100x24", "-nolisten", "tcp", "-terminate"]
        self._screen = subprocess.Popen(screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        display = {"DISPLAY": f":{self._screen.stdout.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        replies, their_end = os.pipe()
        start.write_text(f"import runpy\nrunpy.run_path({__file__!r})['serve']({str(jobs)!r}, {their_end})\n")
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                ["qgis", "--nologo", "--noversioncheck", "--profiles-path", folder, "--code", str(start)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={**environment, **display},
                pass_fds=[their_end],
                text=True,
            )
        os.close(their_end)
        self._replies = os.fdopen(replies)

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any, **keywords: Any) -> Any:
            request = json.dumps([name, arguments, keywords], default=str)
            print(request, file=self._process.stdin, flush=True)
            answered = select.select([self._replies], [], [], _SECONDS_FOR_A_CALL)[0]
            line = self._replies.readline() if answered else ""
            if not line:
                self._process.kill()
                raise RuntimeError(f"QGIS crashed or hung:\n{self._log.read_text(errors='replace')[-4000:]}")
            failure, result = json.loads(line)
            if failure:
                raise QgisError(failure)
            return result

        return call

    def __enter__(self) -> Desktop:
        return self

    def __exit__(self, *_: Any) -> None:
        try:
            self._process.communicate(timeout=30)
        finally:
            self._process.kill()
            self._replies.close()
            self._screen.terminate()
            self._screen.communicate()


def serve(jobs: str, replies: int) -> None:
    from qgis.core import QgsProcessingException, QgsProcessingUtils
    from qgis.PyQt.QtCore import QDir, QTimer
    from qgis.PyQt.QtWidgets import QApplication

    def refuse_questions() -> None:
        """Nobody is there to answer, so end the run and say what was asked."""
        question = QApplication.activeModalWidget()
        if question is not None:
            print(f"QGIS asked: {question.windowTitle()}", file=sys.__stderr__, flush=True)
            os._exit(1)

    def answer() -> None:
        watch = QTimer()
        watch.timeout.connect(refuse_questions)
        watch.start(5000)
        try:
            functions = runpy.run_path(jobs)
            with open(replies, "w") as out, open(0, closefd=False) as requests:
                for line in requests:
                    name, arguments, keywords = json.loads(line)
                    try:
                        reply = [None, functions[name](*arguments, **keywords)]
                    except QgsProcessingException as error:
                        reply = [str(error), None]
                    except Exception:
                        reply = [traceback.format_exc(), None]
                    print(json.dumps(reply, default=str), file=out, flush=True)
            QDir(QgsProcessingUtils.tempFolder()).removeRecursively()
        except Exception:
            traceback.print_exc(file=sys.__stderr__)
        finally:
            os._exit(0)  # closing the window would ask whether to save the project

    # An error would otherwise open a message box, and wait for ever.
    sys.excepthook = lambda *error: traceback.print_exception(*error, file=sys.__stderr__)
    QTimer.singleShot(0, answer)
