"""A Dask cluster that fails ends the command in one message with the true cause. All is on loopback."""

import json
import signal
import subprocess
import sys

import pytest
from command_line import MEUSE, MEUSE_MODEL, start

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix signals")

CLUSTER = """
import asyncio, sys
from distributed import Scheduler, Worker
async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = await Scheduler(port=0, **local)
    worker = await Worker(scheduler.address, nthreads=1, **local)
    print(scheduler.address, flush=True)
    await asyncio.to_thread(sys.stdin.readline)
    await worker.close()
    print("closed", flush=True)
    await asyncio.to_thread(sys.stdin.readline)
asyncio.run(serve())
"""
IMPATIENT = "from geokrig.engine import cluster\ncluster._PATIENCE = cluster._CONNECTING = 3"


@pytest.fixture
def cluster():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], text=True, **pipes) as process:
        yield process
        process.kill()


def kill(cluster):
    cluster.kill()
    cluster.wait()


def freeze(cluster):
    cluster.send_signal(signal.SIGSTOP)


def close_the_worker(cluster):
    print(file=cluster.stdin, flush=True)
    cluster.stdout.readline()


@pytest.mark.parametrize(
    ("fault", "when", "cause"),
    [
        (kill, "before", "No Dask scheduler answers"),
        (kill, "during", "stopped answering"),
        (freeze, "during", "stopped answering"),
        (close_the_worker, "before", "no workers"),
        (close_the_worker, "during", "no workers"),
    ],
)
def test_the_cause_is_named(fault, when, cause, cluster, tmp_path):
    address = cluster.stdout.readline().strip()
    assert address.startswith("tcp://127.0.0.1:")
    if when == "before":
        fault(cluster)
    command = ["krige", *MEUSE, *MEUSE_MODEL, "--cell-size", 0.5, "-o", "m.tif", "--progress=json"]
    with start(*command, "--scheduler", address, before=IMPATIENT, cwd=tmp_path) as child:
        try:
            if when == "during":
                next(line for line in child.stderr if '"Kriging"' in line)
                fault(cluster)
            child.wait(120)
        finally:
            child.kill()
        last = [json.loads(line) for line in child.stderr][-1]
    assert child.returncode == 2 and cause in last["message"] and address in last["message"]
    assert not list(tmp_path.iterdir())
