"""The cores and memory that this process may use: in a container, a Slurm job or on a laptop."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all hold."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2 names none
                root, own = _CGROUPS / controller if controllers else _CGROUPS, Path(path)
                yield from (root / str(x).lstrip("/") for x in (own, *own.parents))


def _numbers(*paths: Path) -> list[float]:
    """None at all if a file is absent, or says `max` or −1 for no limit."""
    with suppress(OSError, ValueError):
        found = [float(word) for path in paths for word in path.read_text().split()]
        return found if min(found) > 0 else []
    return []


def _from_slurm(name: str) -> list[float]:
    text = os.environ.get(name, "")
    return [float(text)] if text.isdecimal() and int(text) else []


def usable_cores() -> int:
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    limits = [len(affinity) or os.cpu_count() or 1, *_from_slurm("SLURM_CPUS_PER_TASK")]
    for group in _groups("cpu"):
        old = _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if quota := _numbers(group / "cpu.max") or old:
            limits.append(quota[0] / quota[1])
    return math.ceil(min(limits))


def usable_megabytes() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**20]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += [size / 2**20 for size in _numbers(group / name)]
    cores = _from_slurm("SLURM_CPUS_ON_NODE") or [usable_cores()]
    limits += _from_slurm("SLURM_MEM_PER_NODE")
    limits += [size * cores[0] for size in _from_slurm("SLURM_MEM_PER_CPU")]
    return max(1, int(min(limits)))
