"""How much memory and how many cores this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

# Tests put a stand-in here.
_ROOT = Path("/")


def available_memory() -> int:
    """Give the bytes that this process may still take, within the machine, its control groups and its `ulimit`."""
    room = [_machine_memory()]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        held = used.rss - used.shared  # the kernel drops pages of mapped files when it needs the room
        for group in _control_groups("memory"):
            limits = _numbers(group / "memory.max", group / "memory.limit_in_bytes")
            room += [limit - held for limit in limits]
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                room.append(limit - taken)
    return max(0, min(room))


def _machine_memory() -> int:
    """Give the bytes of memory and swap that the machine has free."""
    memory = psutil.virtual_memory()
    # macOS compresses pages and grows its swap on demand, so all that is not wired down can be had.
    room = memory.total - getattr(memory, "wired", 0) if sys.platform == "darwin" else memory.available
    with suppress(OSError, RuntimeError, psutil.Error):  # Windows asks a performance counter, which may be off
        room += psutil.swap_memory().free
    return int(room)


def usable_cores() -> int:
    """Count the cores that affinity and CPU quotas leave to this process."""
    import joblib

    try:
        cores = [joblib.cpu_count()]
    except (OSError, ValueError):  # older versions fail on a quota file that is empty or unreadable
        cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    # joblib reads only the top group's quota, which is a container's but not a job's or a service's.
    for group in _control_groups("cpu"):
        match _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period] if quota and period:
                cores.append(math.ceil(quota / period))
    return min(cores)


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""


def _numbers(*files: Path) -> list[int]:
    """Read the limits in those of the files that exist. "max" and -1 mean that there is none."""
    return [int(word) for file in files for word in _text(file).split() if word.isdecimal()]


def _control_groups(controller: str) -> set[Path]:
    """List the folders of this process's Linux control group and of its ancestors, whose limits all bind."""
    if sys.platform != "linux":
        return set()
    group_by_controller: dict[str, PurePosixPath] = {}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():  # such as "4:cpu,memory:/job_7/step_0"
        controllers, _, path = line.partition(":")[2].partition(":")
        for name in controllers.split(","):
            group_by_controller[name] = PurePosixPath(path)

    folders = set()
    for name, mounted_group, mount_point in _mounts(controller):
        group = group_by_controller.get(name, PurePosixPath(mounted_group))
        is_visible = group.is_relative_to(mounted_group) and ".." not in group.parts
        below_mount = group.relative_to(mounted_group) if is_visible else PurePosixPath()
        for ancestor in (below_mount, *below_mount.parents):
            folders.add(_ROOT / mount_point.lstrip("/") / ancestor)
    return folders


def _mounts(controller: str) -> Iterator[tuple[str, str, str]]:
    """List where control groups may be mounted: each controller ("" for version 2), mounted group and mount point."""
    yield "", "/", "/sys/fs/cgroup"
    yield controller, "/", f"/sys/fs/cgroup/{controller}"
    # They may be mounted elsewhere, and a container may be shown only its own branch.
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        match line.split():
            case [_, _, _, mounted_group, mount_point, *_, "-", "cgroup2", _, _]:
                yield "", mounted_group, mount_point
            case [_, _, _, mounted_group, mount_point, *_, "-", "cgroup", _, options] if controller in options.split(
                ","
            ):
                yield controller, mounted_group, mount_point
