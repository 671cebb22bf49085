"""Memory and cores, on stand-ins for containers, Slurm, macOS and Windows."""

import sys
from types import SimpleNamespace

import joblib
import psutil
import pytest

from scemkcf._input.arguments.checks import Settings
from scemkcf._matrix import machine

GB = 10**9
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"
UNLIMITED = 9223372036854771712
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lay out the files of a machine with 64 cores, and 20 of 64 GB free. We hold 1 GB and have mapped 30 more."""
    memory = SimpleNamespace(total=64 * GB, available=20 * GB, wired=4 * GB)
    used = SimpleNamespace(rss=31 * GB, shared=30 * GB, vms=0, data=0)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(free=2 * GB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: used)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)

    def lay_out(groups="", files=(), platform="linux"):
        monkeypatch.setattr(machine, "sys", SimpleNamespace(platform=platform))
        for name, text in {"proc/self/cgroup": groups, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


MEMORY_LIMITS = {
    "container": ("0::/", {f"{V2}/memory.max": 8 * GB}),
    "service": ("0::/a.slice/b:c", {f"{V2}/a.slice/b:c/memory.max": 8 * GB, f"{V2}/a.slice/memory.max": 9 * GB}),
    "Slurm": (
        "0::/slurm/job_7/step_0",
        {
            f"{V2}/slurm/job_7/step_0/memory.max": "max",
            f"{V2}/slurm/job_7/memory.max": 8 * GB,
            f"{V2}/slurm/job_8/memory.max": 2 * GB,
        },
    ),
    "Slurm, version 1": (
        "5:cpu:/other\n4:memory:/job_7/step_0\n0::/",
        {
            f"{V1}/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            f"{V1}/job_7/memory.limit_in_bytes": 8 * GB,
            f"{V1}/other/memory.limit_in_bytes": 2 * GB,
        },
    ),
    "container, version 1": ("4:memory:/docker/abc", {f"{V1}/memory.limit_in_bytes": 8 * GB}),
    "branch mounted elsewhere": (
        "4:blkio,memory:/pod/job",
        {
            "proc/self/mountinfo": "36 32 0:33 /pod /groups rw shared:9 - cgroup cgroup rw,blkio,memory",
            "groups/job/memory.limit_in_bytes": 8 * GB,
        },
    ),
    "outside the namespace": ("0::/../x", {f"{V2}/memory.max": 8 * GB, "sys/fs/x/memory.max": 2 * GB}),
}


@on_linux
@pytest.mark.parametrize(("groups", "files"), MEMORY_LIMITS.values(), ids=MEMORY_LIMITS)
def test_the_tightest_group_binds_and_mapped_files_take_no_room(system, groups, files):
    system(groups, files)
    assert machine.available_memory() == 7 * GB


@on_linux
@pytest.mark.parametrize("groups", ["", "nonsense", "0::/gone"])
def test_without_a_limit_the_machine_binds(system, groups):
    system(groups, {f"{V2}/memory.max": "max", f"{V2}/cpu.max": "max 100000"})
    assert (machine.available_memory(), machine.usable_cores()) == (22 * GB, 64)


def test_macos_can_free_all_that_is_not_wired(system):
    system(platform="darwin")
    assert machine.available_memory() == 62 * GB


@pytest.mark.parametrize("error", [RuntimeError, OSError])
def test_windows_without_performance_counters(system, monkeypatch, error):
    def swap_memory():
        raise error("counters are off")

    system(platform="win32")
    assert machine.available_memory() == 22 * GB
    monkeypatch.setattr(psutil, "swap_memory", swap_memory)
    assert machine.available_memory() == 20 * GB


def threads(n_jobs):
    return Settings.check(n_neighbors=15, random_state=0, n_jobs=n_jobs).n_threads


def test_a_containers_quota_limits_the_threads(system, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 5)
    assert [threads(n_jobs) for n_jobs in (-1, -2, -9, 3, 40)] == [5, 4, 1, 3, 5]


def test_a_quota_that_joblib_cannot_read_stops_nothing(system, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: int(""))
    assert threads(-1) >= 1


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {f"{V2}/job/cpu.max": "250000 100000", f"{V2}/job/step/cpu.max": "max 100000"}),
        (
            "2:cpu,cpuacct:/job",
            {
                f"{V2}/cpu/job/cpu.cfs_quota_us": 150000,
                f"{V2}/cpu/job/cpu.cfs_period_us": 50000,
                f"{V2}/cpu/cpu.cfs_quota_us": -1,
                f"{V2}/cpu/cpu.cfs_period_us": 100000,
            },
        ),
    ],
)
def test_a_jobs_quota_limits_the_threads(system, groups, files):
    system(groups, files)
    assert threads(-1) == 3
