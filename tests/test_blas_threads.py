"""BLAS has one thread while geokrig's tiles run, and afterwards what the user gave it."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import scipy.linalg  # noqa: F401  loads NumPy's BLAS and SciPy's
import threadpoolctl
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrig.threads import _blas, in_threads, one_blas_thread


def blas_threads():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return {library.num_threads for library in blas.lib_controllers}


class LikeMkl(threading.local):
    """Each thread has a limit of its own."""

    user_api, internal_api, prefix, filepath = "blas", "mkl", "libmkl_rt", "libmkl_rt.so"
    num_threads = 3

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, *_, **__):
        return {"user_api": "blas", "num_threads": self.num_threads}


@pytest.fixture(params=["installed", "like MKL"])
def three_threads(request, monkeypatch):
    if request.param == "like MKL":
        libraries = [LikeMkl()]
        monkeypatch.setattr(
            threadpoolctl.ThreadpoolController,
            "__init__",
            lambda self: setattr(self, "lib_controllers", libraries),
        )
    _blas.cache_clear()  # a real library would have come with an import
    request.addfinalizer(_blas.cache_clear)
    with threadpoolctl.threadpool_limits(user_api="blas"):
        with ThreadPoolExecutor(1) as passing:  # a thread that lived on would keep control of OpenBLAS
            passing.submit(threadpoolctl.threadpool_limits, 3, "blas").result()
        yield


def test_holds_that_overlap_in_any_order(three_threads):
    @settings(max_examples=25, deadline=None, derandomize=True, database=None)
    @given(st.permutations([0, 0, 1, 1, 2, 2]))
    def check(order):
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            threads, holds = [first, second, first], {}
            for call in order:
                if call in holds:
                    threads[call].submit(holds.pop(call).close).result()
                else:
                    holds[call] = ExitStack()
                    threads[call].submit(holds[call].enter_context, one_blas_thread()).result()
                assert all(threads[each].submit(blas_threads).result() == {1} for each in holds)
            assert first.submit(blas_threads).result() == second.submit(blas_threads).result() == {3}

    check()


def test_tile_threads_are_limited(three_threads):
    assert list(in_threads(lambda _: blas_threads(), range(8))) == [{1}] * 8
    assert blas_threads() == {3}


def test_a_failure_restores_it(three_threads):
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda task: 1 / task, [1, 0]))
    assert blas_threads() == {3}


def test_the_inner_tasks_of_an_abandoned_one_stop():
    begun, ended, done = threading.Event(), threading.Event(), []

    def inner(_):
        begun.set()
        done.append(time.sleep(0.01))

    def outer(task):
        if not task:
            begun.wait()
            raise KeyboardInterrupt
        try:
            list(in_threads(inner, range(3000), 1))
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(outer, range(2), 2))
    assert ended.wait(100) and len(done) < 3000
