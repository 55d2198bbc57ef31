"""Worker processes: their order, their deaths, and machines that have none to give."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pyproj
import pytest
import rasterio
import xarray as xr
from command_line import MEUSE, MEUSE_MODEL, run
from examples import DATA, ROOT, meuse, synthetic

import geokrig as gk
from geokrig.engine import workers
from geokrig.engine.workers import aside, in_workers
from geokrig.messages import GeokrigError, GeokrigWarning, warn

HERE = os.getpid()


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    monkeypatch.setenv("GEOKRIG_THREADS", "2")
    monkeypatch.syspath_prepend(ROOT)  # a worker imports this module, as tests.test_workers
    earlier = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= earlier


@pytest.fixture
def answered(monkeypatch):
    """Every job waits for its worker. Holds the tasks that a worker did."""
    tasks, run, in_threads = [], workers._Worker.run, workers.in_threads

    def once_recruited(*job):
        for thread in threading.enumerate():
            if "recruit" in thread.name:
                thread.join()
        return in_threads(*job)

    def recorded(self, task, threads):
        answer = run(self, task, threads)
        tasks.extend([task] * bool(answer))
        return answer

    monkeypatch.setattr(workers, "_WORTH_A_WORKER", 0)
    monkeypatch.setattr(workers._Worker, "run", recorded)
    monkeypatch.setattr(workers, "in_threads", once_recruited)
    return tasks


def where(parent, in_a_worker, task):
    if os.getpid() != parent:
        in_a_worker()
    return task, os.getpid()


def die_while_sending():
    workers.pickle.dump = lambda _, pipe, __: (pipe.write(b"\x80\x05\x95"), pipe.flush(), os._exit(1))


def die():
    os.kill(os.getpid(), signal.SIGTERM)


def test_results_come_in_order_and_few_tasks_are_drawn_ahead(answered):
    drawn, processes = [], set()
    work = partial(where, HERE, partial(print, "chatter", flush=True))
    for done, (task, process) in enumerate(in_workers(work, (drawn.append(k) or k for k in range(20)), 20)):
        assert task == done and len(drawn) <= done + 7
        processes.add(process)
    assert done == 19 and len(processes - {HERE}) == 1


def test_a_long_job_takes_on_a_worker_and_a_short_one_does_not(monkeypatch):
    started = []
    monkeypatch.setattr(workers._Worker, "start", lambda *_: started.append(1))
    assert list(in_workers(abs, range(4), 4)) == [0, 1, 2, 3] and not started
    results = in_workers(time.sleep, [0.05] * 1000, 1000)
    assert any(started for _ in results)
    results.close()


@pytest.mark.parametrize(
    "fault", [die, die_while_sending, partial(int, "x")], ids=["killed", "sending", "error"]
)
def test_what_a_worker_fails_to_do_is_done_here(fault, answered, caplog):
    assert len({process for _, process in in_workers(partial(where, HERE, int), range(6), 6)}) == 2
    with caplog.at_level(logging.DEBUG, "geokrig"):
        assert list(in_workers(partial(where, HERE, fault), range(6), 6)) == [(k, HERE) for k in range(6)]
    assert "given up" in caplog.text


def test_warnings_and_errors_reach_the_caller(answered):
    with pytest.warns(GeokrigWarning) as caught:
        list(in_workers(warn, list("abcd"), 4))
    assert answered and [str(each.message) for each in caught] == list("abcd")
    with pytest.raises(ZeroDivisionError):
        list(in_workers(partial(divmod, 1), [1, 1, 1, 0, 0], 5))


@pytest.mark.parametrize("lack", ["process", "python", "memory", "pickle"])
def test_threads_do_it_all_for_lack_of(lack, answered, monkeypatch):
    def refuse(*_, **__):
        raise OSError(12, "Cannot allocate memory") if lack == "process" else pytest.fail("It was started.")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    if lack == "python":
        monkeypatch.setattr(sys, "executable", "C:/QGIS/bin/qgis-bin.exe")
    if lack == "memory":
        monkeypatch.setattr(workers, "available_memory", lambda: 1e8)
    work = (lambda task: (task, os.getpid())) if lack == "pickle" else partial(where, HERE, int)
    assert list(in_workers(work, range(4), 4)) == [(k, HERE) for k in range(4)]


@pytest.mark.parametrize("most_exact", [10_000, 100], ids=["exact", "patches"])
def test_a_worker_gives_the_same_digits(most_exact, answered, monkeypatch):
    monkeypatch.setattr("geokrig.limits.EXACT_OBSERVATIONS", most_exact)
    field = gk.Model(gk.Exponential(0.5, 10), 0.05, trend="linear").condition(synthetic(300))
    grid = gk.Grid((0, 0, 100, 50), 0.5)
    shared = field.predict(grid)
    monkeypatch.undo()
    assert answered
    monkeypatch.setenv("GEOKRIG_THREADS", "1")
    xr.testing.assert_identical(shared, field.predict(grid))


def test_a_worker_gives_the_map_and_the_warnings_of_threads_with_a_raster(answered, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    command = ["krige", *MEUSE, *MEUSE_MODEL, "--drift", DATA / "meuse_dist.tif", "--cell-size", 30]

    def mapped():
        said = run(*command, "-o", "m.tif").stderr
        with rasterio.open("m.tif") as raster:
            return said, raster.read()

    said, shared = mapped()
    assert answered and "covers only part" in said
    monkeypatch.setenv("GEOKRIG_THREADS", "1")
    said_alone, alone = mapped()
    assert said == said_alone
    np.testing.assert_array_equal(shared, alone)


def test_a_worker_that_stands_by_is_used_or_else_ended(answered):
    with workers.standing_by(10**6):
        waiting = max(psutil.Process().children(), key=lambda child: child.create_time())
        assert {process for _, process in in_workers(partial(where, HERE, int), range(6), 6)} == {
            HERE,
            waiting.pid,
        }
    with workers.standing_by(10**6):
        pass


def data_folder(_):
    return pyproj.datadir.get_data_dir()


def test_a_worker_has_the_users_datum_grids(answered, tmp_path):
    before = pyproj.datadir.get_data_dir()
    pyproj.datadir.append_data_dir(tmp_path)
    try:
        assert all(str(tmp_path) in each for each in in_workers(data_folder, range(4), 4)) and answered
    finally:
        pyproj.datadir.set_data_dir(before)


def test_a_worker_makes_small_maps_whole(answered):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(1, 1000, (360, 3)), columns=["x", "y", "pm"]).assign(
        day=np.arange(360) // 30
    )
    options = {
        "cell_size": 250,
        "extent": (0, 0, 1000, 1000),
        "covariance": "exponential",
        "transform": "log",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeokrigWarning)  # the values are noise
        maps = gk.krige(table, "pm", by="day", shared_covariance=True, **options)
    assert answered and all(isinstance(task, int) for task in answered) and np.isfinite(maps.estimate).all()


def test_a_machine_with_no_thread_to_spare(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("threading.Thread.start", refuse)
    with pytest.raises(GeokrigError, match="GEOKRIG_THREADS"):
        list(in_workers(abs, range(3), 3))


@pytest.mark.parametrize(("in_a_worker", "here"), [(int, False), (die, True), (die_while_sending, True)])
def test_work_set_aside_is_done_by_a_worker_or_else_here(in_a_worker, here):
    with aside(partial(where, HERE, in_a_worker, "task")) as result:
        task, process = result()
    assert task == "task" and (process == HERE) == here


def test_work_set_aside_is_not_waited_for_after_an_error():
    with pytest.raises(KeyError), aside(partial(time.sleep, 3600)):
        raise KeyError


def test_realizations_are_the_same_when_a_worker_matches_their_moments(answered, monkeypatch):
    monkeypatch.setattr("geokrig.simulation.sampler._NODES_WORTH_A_WORKER", 0)
    points, grid = meuse(), gk.Grid((179e3, 330e3, 181e3, 332e3), 25)
    model = gk.Model(gk.Exponential(0.6, 400), 0.05)
    shared = model.condition(points).simulate(grid, 3, seed=5)
    monkeypatch.setenv("GEOKRIG_THREADS", "1")
    xr.testing.assert_identical(shared, model.condition(points).simulate(grid, 3, seed=5))
    assert answered == [None]
