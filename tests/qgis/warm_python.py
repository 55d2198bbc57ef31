"""A stand-in for `python -m geokrig` whose dependencies are already imported, which is most of a small run.

Each command is a fork of one server, with the caller's arguments, environment, folder and streams. geokrig
itself is imported afresh. Signals do not reach the fork, so tests of how a child starts or ends use `cold`.
"""

import json
import os
import socket
import sys

HEAVY = "geopandas matplotlib.figure pyogrio rasterio scipy.linalg scipy.spatial scipy.special xarray"


def serve(listener):
    import importlib
    import signal

    for name in HEAVY.split():
        importlib.import_module(name)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        caller, _ = listener.accept()
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            work_for(caller)
        caller.close()


def work_for(caller):
    import runpy
    import traceback

    status = 1
    try:
        for number, stream in enumerate(socket.recv_fds(caller, 1, 3)[1]):
            os.dup2(stream, number)
        sys.stdout, sys.stderr = (os.fdopen(number, "w", 1, "utf-8") for number in (1, 2))
        sys.argv[1:], variables, folder = json.load(caller.makefile())
        os.environ.clear()
        os.environ.update(variables)
        os.chdir(folder)
        runpy.run_module("geokrig", run_name="__main__", alter_sys=True)
        status = 0
    except SystemExit as ended:
        status = ended.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        caller.send(bytes([status]))
        os._exit(0)


def call(address, arguments):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b" "], [0, 1, 2])
        server.sendall(json.dumps([arguments, dict(os.environ), os.getcwd()]).encode())
        server.shutdown(socket.SHUT_WR)
        return (server.recv(1) or b"\1")[0]


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(socket.socket(fileno=int(sys.argv[2])))
    sys.exit(call(sys.argv[1], sys.argv[2:]))
