"""The command's forked workers: their order, their deaths, and machines that have none to give."""

import errno
import multiprocessing
import os
import signal
import sys
import time

import numpy as np
import pytest
import rasterio
from command_line import MEUSE, MEUSE_MODEL, run, start

from geokrig.engine.forks import in_forks
from geokrig.messages import GeokrigError, GeokrigWarning, warn

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="the command forks on Linux only"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),  # pytest has threads of its own
]
KRIGE = ["krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 8]

DIES_WHILE_SENDING = """
import os, signal
from multiprocessing.connection import Connection
def half(self, data, *_):
    os.write(self.fileno(), bytes(data[: max(len(data) // 2, 4)]))
    if len(data) > 4:
        os.kill(os.getpid(), signal.SIGKILL)
os.register_at_fork(after_in_child=lambda: setattr(Connection, "_send", half))
"""
DIES_AT_ONCE = "import os\nos.register_at_fork(after_in_child=lambda: os.kill(os.getpid(), 9))"
NO_SEMAPHORES = """
import _multiprocessing, multiprocessing.synchronize
def refuse(*_):
    raise OSError(38, "Function not implemented")
_multiprocessing.SemLock = refuse
"""
NO_FORKS = "import os\ndef refuse():\n    raise OSError(12, 'Cannot allocate memory')\nos.fork = refuse"


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("GEOKRIG_THREADS", "2")
    earlier = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= earlier


def finished(folder, before):
    with start(*KRIGE, "-o", "m.tif", before=before, cwd=folder) as child:
        try:
            said = child.communicate(timeout=120)[1]
        finally:
            child.kill()
    return child.returncode, said


@pytest.mark.parametrize("death", [DIES_WHILE_SENDING, DIES_AT_ONCE], ids=["sending", "starting"])
def test_a_killed_worker_is_an_error_that_says_so(death, tmp_path):
    status, said = finished(tmp_path, death)
    assert status == 2 and "worker process was killed by signal 9" in said and "Traceback" not in said
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("machine", [NO_SEMAPHORES, NO_FORKS], ids=["semaphores", "forks"])
def test_the_map_is_the_same_on_a_machine_without(machine, tmp_path):
    assert finished(tmp_path, machine)[0] == 0
    run(*KRIGE, "-o", tmp_path / "threads.tif")
    with rasterio.open(tmp_path / "m.tif") as found, rasterio.open(tmp_path / "threads.tif") as expected:
        np.testing.assert_array_equal(found.read(), expected.read())


def test_results_come_in_order_and_few_tasks_are_drawn_ahead():
    def work(task):
        time.sleep(0.02 * (task % 5 == 0))
        return task, os.getpid()

    drawn, workers = [], set()
    for done, (task, worker) in enumerate(in_forks(work, (drawn.append(k) or k for k in range(40)), 40)):
        assert task == done and len(drawn) <= done + 7
        workers.add(worker)
    assert done == 39 and len(workers - {os.getpid()}) == 2


def test_warnings_and_errors_reach_the_caller():
    with pytest.warns(GeokrigWarning, match="careful"):
        list(in_forks(warn, ["careful"], 2))
    with pytest.raises(ZeroDivisionError) as caught:
        list(in_forks(lambda task: 1 / task, [1, 0, 2], 3))
    assert "1 / task" in str(caught.value.__cause__)


def test_a_worker_that_is_killed_between_tasks():
    results = in_forks(lambda _: os.getpid(), range(1000), 1000)
    os.kill(next(results), signal.SIGTERM)
    with pytest.raises(GeokrigError, match="killed by signal 15"):
        list(results)


def test_only_the_second_fork_is_refused(monkeypatch):
    def once(fork=os.fork):
        monkeypatch.setattr(os, "fork", refuse)
        return fork()

    def refuse():
        raise OSError(errno.EAGAIN, "Resource temporarily unavailable")

    monkeypatch.setattr(os, "fork", once)
    assert list(in_forks(lambda task: (task, os.getpid()), range(3), 3)) == [
        (task, os.getpid()) for task in range(3)
    ]


def test_a_machine_with_no_thread_to_spare(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("threading.Thread.start", refuse)
    with pytest.raises(GeokrigError, match="GEOKRIG_THREADS"):
        list(in_forks(abs, range(3), 3))
