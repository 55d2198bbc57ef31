"""The cores and memory that this process may use. A container or a batch job has less than its machine.

psutil knows nothing of Linux's control groups, so there the kernel's own files are read.
"""

import atexit
import gc
import math
import os
import sys
from functools import cache
from pathlib import Path

_PROC = "/proc"


def tune_process() -> None:
    """Only for a process that geokrig owns. With glibc, each tile then reuses the last one's pages."""
    import ctypes

    gc.set_threshold(20_000)  # imports make many objects, and no garbage
    atexit.register(gc.freeze)  # nor need the exit search them all
    # After each call, OpenBLAS's threads would spin for a tenth of a second, on cores that workers need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")

    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        library.mallopt(-3, 32 * 2**20)  # M_MMAP_THRESHOLD, at the most that glibc takes
        library.mallopt(-1, 128 * 2**20)  # M_TRIM_THRESHOLD; by judgement


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        # Version 2, then version 1. No quota is "max" or -1.
        quota = _words(f"{group}/cpu.max") or [
            word for name in ("quota", "period") for word in _words(f"{group}/cpu.cfs_{name}_us")
        ]
        if len(quota) == 2 and quota[0].isdecimal():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return cores


def available_memory() -> float:
    """Bytes left under the machine's memory, the caps of its control groups and the address-space limit."""
    if sys.platform != "linux":
        import psutil

        memory = psutil.virtual_memory()
        # macOS keeps little free, and makes room by compressing or swapping whatever is not wired.
        return memory.total - memory.wired if sys.platform == "darwin" else memory.available
    left = [_number(_words(f"{_PROC}/meminfo"), "MemAvailable:") * 1024]
    if (space := _number(_words(f"{_PROC}/self/limits"), "space")) < math.inf:  # "Max address space"
        left.append(space - _number(_words(f"{_PROC}/self/status"), "VmSize:", 0) * 1024)
    for group in _control_groups("memory"):
        cap = _number(_words(f"{group}/memory.max") or _words(f"{group}/memory.limit_in_bytes"))
        stat = _words(f"{group}/memory.stat")
        cap = min(cap, _number(stat, "hierarchical_memory_limit"))  # version 1: a cap outside the container
        # Cached files give way, so they do not count as used.
        used = ("anon", "shmem") if "anon" in stat else ("total_rss", "total_shmem")
        left.append(cap - sum(_number(stat, name, 0) for name in used))
    return max(min(left), 0)


@cache
def _control_groups(controller: str) -> list[str]:
    """The folders of this process's group and of those above it, any of which may set a limit."""
    folders = []
    for line in _text(f"{_PROC}/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for mount in map(str.split, _text(f"{_PROC}/self/mountinfo").splitlines()):
            (root, top), options = mount[3:5], mount[-1].split(",")
            if ("cgroup" in mount and controller in options) if controllers else "cgroup2" in mount:
                below = group.removeprefix(root).strip("/").split("/")  # a container mounts only its own
                folders += ["/".join([top, *below[:depth]]) for depth in range(len(below) + 1)]
    return list(dict.fromkeys(map(os.path.normpath, folders)))


def _text(path: str) -> str:
    try:
        return os.fsdecode(Path(path).read_bytes())
    except OSError:
        return ""


def _words(path: str) -> list[str]:
    return _text(path).split()


def _number(words: list[str], label: str = "", otherwise: float = math.inf) -> float:
    """The number after `label`, or the first."""
    try:
        return float(words[words.index(label) + 1 if label else 0])
    except (ValueError, IndexError):
        return otherwise
