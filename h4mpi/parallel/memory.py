"""The memory at hand."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from h4mpi._errors import InputError

PROCESS_BYTES = 150e6  # Python with its libraries
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available() -> int:
    """Bytes that this job may use on this node: the least of what each authority allows."""
    limits = [psutil.virtual_memory().available]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    with suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20)
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"{_GROUPS}/{controllers}{level}", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def require(needed: float, what: str, remedy: str, one_process: float | None = None) -> None:
    """`needed` is for the whole node. `ulimit -v` bounds each process, not their sum."""
    if needed > (limit := available()):
        raise InputError(
            f"{what} needs an estimated {needed / 1e9:,.1f} GB of memory, and {limit / 1e9:.1f} GB "
            f"is available: {remedy}"
        )
    largest = needed if one_process is None else one_process
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY and largest > limit:
        raise InputError(
            f"{what} needs an estimated {largest / 1e9:,.1f} GB in one process, and ulimit -v "
            f"allows {limit / 1e9:.1f} GB: raise it, or {remedy}"
        )
