"""The memory at hand."""

import os
import resource
from contextlib import suppress

import psutil

from h4mpi._errors import InputError
from h4mpi.parallel import cgroups

PROCESS_BYTES = 150e6  # Python with its libraries
_ARENA_BYTES = 64 * 2**20  # the address space that glibc reserves for each thread that allocates
_STACK_BYTES = 8 * 2**20  # of a thread, unless ulimit -s says otherwise


def available() -> int:
    """Bytes that this job may use on this node: the least of what each authority allows."""
    limits = [psutil.virtual_memory().available]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    with suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20)
    limits += cgroups.memory_limits()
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


def require_address_space(needed: float, threads: int, what: str) -> None:
    """`ulimit -v` also counts what is reserved and never used, by libraries and by threads.

    `needed` is what this process has yet to take. Each further thread exists twice, for the kernels
    and for NumPy, and each of those may get an arena.
    """
    limit, stack = (
        resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_STACK)
    )
    if limit == resource.RLIM_INFINITY:
        return
    stack = _STACK_BYTES if stack == resource.RLIM_INFINITY else stack
    alone, each = psutil.Process().memory_info().vms + needed, 2 * (stack + _ARENA_BYTES)
    total = alone + each * threads if threads > 1 else alone
    if total > limit:
        most = max(int((limit - alone) // each), 1)
        cure = f"raise it, or use at most --threads {most}" if alone < limit else "raise it"
        raise InputError(
            f"{what} with {threads} thread(s) needs an estimated {total / 1e9:,.1f} GB of address "
            f"space in each process, and ulimit -v allows {limit / 1e9:.1f} GB: {cure}"
        )
