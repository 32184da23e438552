"""The cores and the memory that this process may use.

In a container or a batch job that is less than the machine has. Linux states such limits in its control
groups (cgroups), of which there are two versions.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that the process may run on, or its quota of CPU time in cores, rounded up, if less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas)])


def host_memory() -> int:
    """The bytes of physical memory, or the tightest limit that a control group or Slurm sets."""
    import psutil

    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    limits = (limit for name in names for (limit,) in _limits("memory", name))
    return min(filter(None, (psutil.virtual_memory().total, _slurm_memory(), *limits)))


def _slurm_memory() -> int:
    """The job's memory in bytes, or 0 for no limit. Slurm states it in MiB, for the node or for each CPU."""
    node, each, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return 2**20 * (node or each * max(cpus, 1))


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in the named files, for each control group in which they set a limit."""
    for folder in _groups(controller):
        with suppress(OSError, ValueError):  # no limit is "max" in version 2, and -1 in version 1
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits bind it too."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # only version 1 names them
                root = _CGROUPS / controller if controllers else _CGROUPS
                group = PurePosixPath(path.lstrip("/"))
                yield from (root / folder for folder in (group, *group.parents))
