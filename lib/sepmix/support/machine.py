"""What this process may use: its cores and its memory.

On Linux a container or a batch job sets its limits through *control groups*. Version 2 of these has
one hierarchy of groups, and version 1 has one for each *controller*, such as "cpu" or "memory".
"""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

RESERVED = 2**28  # bytes of address space, for the compiler and for new threads
VERSION_1, VERSION_2 = "cgroup", "cgroup2"  # the names of their file systems


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except (OSError, UnicodeError):
        return []


def _numbers(*paths: Path) -> list[int]:
    """Those in these files. Where there is no limit a file says "max" or -1, which is left out."""
    words = [word for path in paths for line in _lines(path) for word in line.split()]
    return [int(word) for word in words if word.isdigit()]


def _own_groups(root: Path, controller: str) -> dict[str, PurePosixPath]:
    """This process's control group, under each version."""
    groups = dict.fromkeys([VERSION_1, VERSION_2], PurePosixPath("/"))
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups[VERSION_2] = PurePosixPath(group)
        elif controller in controllers.split(","):
            groups[VERSION_1] = PurePosixPath(group)
    return groups


def _mounts(root: Path, controller: str) -> Iterator[tuple[str, str, str]]:
    """The version, the topmost visible group and the folder of each hierarchy of groups."""
    yield VERSION_2, "/", "/sys/fs/cgroup"
    yield VERSION_1, "/", f"/sys/fs/cgroup/{controller}"
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        if (version := system.partition(" ")[0]) in (VERSION_1, VERSION_2):
            top, folder = mount.split()[3:5]
            yield version, top, folder


def _group_folders(root: Path, controller: str) -> Iterator[Path]:
    """A limit binds all groups below it. Slurm sets one on the job, well above the process."""
    groups = _own_groups(root, controller)
    for version, top, folder in _mounts(root, controller):
        for group in [groups[version], *groups[version].parents]:
            if group.is_relative_to(top):
                yield root / folder.lstrip("/") / group.relative_to(top)


@cache  # every run asks, and reading the files takes longer than a small one
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that the container or job allows; infinite without a limit."""
    least = math.inf
    for folder in _group_folders(root, "cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            match _numbers(*(folder / file for file in files)):
                case [quota, period] if quota and period:
                    least = min(least, quota / period)
    return least


def cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or its quota rounded up if that is less."""
    if hasattr(os, "sched_getaffinity"):
        available = len(os.sched_getaffinity(0))
    else:
        available = os.cpu_count() or 1
    return math.ceil(min(available, cpu_quota(root)))


def _address_space_left() -> float:
    """Under `ulimit -v` and `ulimit -d`, which also count the libraries and the threads."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    pairs = [(psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)]
    left = [limit - taken for kind, taken in pairs if (limit := process.rlimit(kind)[0]) >= 0]
    return max(min(left, default=math.inf) - RESERVED, 0)


def memory_limit(root: Path = Path("/")) -> float:
    """The bytes that the machine has, or fewer if its container, job or shell says so."""
    limits = [psutil.virtual_memory().total, _address_space_left()]
    for folder in _group_folders(root, "memory"):
        limits += _numbers(folder / "memory.max", folder / "memory.limit_in_bytes")
    return min(limits)
