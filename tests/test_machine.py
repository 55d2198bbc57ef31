"""Cores and memory under control groups, on made-up /proc and /sys trees, and on mocks of other systems."""

import os
import sys
from types import SimpleNamespace

import pytest

from geokrig import GeokrigError, limits, machine
from geokrig.threads import thread_count

GB = 10**9
NO_CAP = 2**63 - 4096  # how version 1 says so


def version_2(root="/"):
    return f"30 24 0:26 {root} TOP rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"


def version_1(root="/"):
    return "".join(
        f"33 32 0:30 {root} TOP/{names} rw shared:9 - cgroup cgroup rw,{names}\n"
        for names in ("cpuset", "cpu,cpuacct", "memory")
    )


def stat_1(cap=NO_CAP):
    return f"cache 9\nrss 5\nshmem 1\nhierarchical_memory_limit {cap}\ntotal_rss {GB}\ntotal_shmem 0\n"


def quota_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


# The process's groups, the mounts, the files under them, and the cores and memory that are left.
TREES = {
    "no groups": ("", "", {}, 64, 512 * GB),
    "no limits": ("0::/a\n", version_2(), {"a/memory.max": "max", "a/cpu.max": "max 100000"}, 64, 512 * GB),
    "a container": ("0::/\n", version_2(), {"memory.max": 2 * GB, "cpu.max": "200000 100000"}, 2, 2 * GB),
    "half a core": ("0::/\n", version_2(), {"cpu.max": "50000 100000"}, 1, 512 * GB),
    "nested, with the least above": (
        "0::/jobs/job:7/step\n",
        version_2(),
        {
            "jobs/memory.max": 8 * GB,
            "jobs/memory.stat": f"anon {5 * GB}\nfile {3 * GB}\nshmem {GB}\nanon_thp 7\n",
            "jobs/job:7/cpu.max": "125000 50000",
            "jobs/job:7/step/memory.max": 4 * GB,
            "jobs/job:7/step/cpu.max": "800000 100000",
            "jobs/other/memory.max": 1,
        },
        3,
        2 * GB,
    ),
    "version 1 beside an empty version 2": (
        "4:memory:/job/step\n3:cpuset:/other\n2:cpu,cpuacct:/job\n0::/\n",
        version_1() + version_2().replace("TOP", "TOP/unified"),
        {
            "memory/job/step/memory.limit_in_bytes": NO_CAP,
            "memory/job/memory.limit_in_bytes": 4 * GB,
            "memory/job/memory.stat": stat_1(),
            **quota_1("cpu,cpuacct", -1),
            **quota_1("cpu,cpuacct/job", 400_000),
            **quota_1("cpu,cpuacct/other", 100_000),
        },
        4,
        3 * GB,
    ),
    "version 1 in a container, capped from outside": (
        "4:memory:/docker/f00\n2:cpu,cpuacct:/docker/f00/inner\n",
        version_1("/docker/f00"),
        {
            "memory/memory.limit_in_bytes": NO_CAP,
            "memory/memory.stat": stat_1(6 * GB),
            **quota_1("cpu,cpuacct/inner", 200_000),
        },
        2,
        5 * GB,
    ),
    "over its cap": ("0::/\n", version_2(), {"memory.max": GB, "memory.stat": f"anon {2 * GB}"}, 64, 0),
}


@pytest.mark.parametrize("name", TREES)
def test_control_groups(name, tmp_path, monkeypatch, request):
    groups, mounts, files, cores, memory = TREES[name]
    files = {
        "proc/meminfo": "MemTotal: 600000000 kB\nMemAvailable: 500000000 kB\n",
        "proc/self/limits": "Max address space    unlimited    unlimited    bytes\n",
        "proc/self/cgroup": groups,
        "proc/self/mountinfo": "22 1 8:1 / / rw - ext4 /dev/sda rw\n" + mounts.replace("TOP", "sys"),
        **{f"sys/{path}": f"{text}\n" for path, text in files.items()},
    }
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(machine, "_PROC", "proc")
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("GEOKRIG_THREADS", raising=False)
    machine._control_groups.cache_clear()
    request.addfinalizer(machine._control_groups.cache_clear)

    assert thread_count() == cores
    assert_left(memory)
    monkeypatch.setenv("GEOKRIG_THREADS", "5")
    assert thread_count() == 5


@pytest.mark.parametrize(
    ("platform", "more", "left"), [("win32", {}, 3 * GB), ("darwin", {"wired": 2 * GB}, 14 * GB)]
)
def test_other_systems(platform, more, left, monkeypatch):
    memory = SimpleNamespace(total=16 * GB, available=3 * GB, **more)
    monkeypatch.setitem(sys.modules, "psutil", SimpleNamespace(virtual_memory=lambda: memory))
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform=platform))
    assert_left(left)


def assert_left(memory):
    limits.require_memory(memory, "This", "")
    with pytest.raises(GeokrigError, match=f"and {memory / GB:.1f} GB is available"):
        limits.require_memory(memory + GB / 10, "This", "")
