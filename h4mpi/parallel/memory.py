"""The memory at hand."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from h4mpi._errors import InputError


def available() -> int:
    """Bytes that this job may use on this node: the least of what each authority allows."""
    limits = [psutil.virtual_memory().available]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    with suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20)
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(
                        int(Path(f"/sys/fs/cgroup/{controllers}{level}", name).read_text())
                    )
    return min(limit for limit in limits if limit > 0)


def require(needed: float, what: str, remedy: str) -> None:
    if needed > (limit := available()):
        raise InputError(
            f"{what} needs an estimated {needed / 1e9:,.1f} GB of memory, and {limit / 1e9:.1f} GB "
            f"is available: {remedy}"
        )
