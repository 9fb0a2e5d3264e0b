"""How many threads a rank runs, and whether its node has the cores for them."""

import math
import os
import socket
from collections import defaultdict
from contextlib import suppress

from h4mpi._errors import InputError
from h4mpi.parallel import cgroups
from h4mpi.parallel.launcher import detect
from h4mpi.parallel.team import Team

MOST_THREADS = 1024
_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def thread_count(asked: int | None) -> int:
    if asked is None:
        given = os.environ.get("SLURM_CPUS_PER_TASK", "")
        return min(max(int(given), 1), MOST_THREADS) if given.isdecimal() else 1
    if not 1 <= asked <= MOST_THREADS:
        raise InputError(f"--threads must be from 1 to {MOST_THREADS}, not {asked}")
    return asked


def of_node() -> int:
    """The cores that this job has on this node, as far as one rank can tell.

    A launcher may have bound the rank to fewer, so the mask of its parent counts too.
    """
    given = os.environ.get("SLURM_CPUS_ON_NODE", "")
    if given.isdecimal():
        return _within_the_quota(int(given))
    return _within_the_quota(len(_allowed() | (_allowed(os.getppid()) if detect() else set())))


def _within_the_quota(cores: int) -> int:
    return math.ceil(min([cores, *cgroups.core_limits()]))


def unbind_threads(team: Team) -> None:
    """OpenMP binds its threads to the first cores that the process may use. Ranks that share their
    cores would then all take the same ones. Every rank calls it, before numba loads."""
    ranks = team.gather((socket.gethostname(), _allowed()))

    def share_cores() -> bool:
        taken = [(host, core) for host, allowed in ranks for core in allowed]
        return len(set(taken)) < len(taken)

    if team.on_root(share_cores):
        for name in _BINDING:
            os.environ.pop(name, None)


def _allowed(process: int = 0) -> set[int]:
    """Those on which a process may run; by default this one."""
    with suppress(AttributeError, OSError):
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))


def shortage(team: Team, threads: int) -> str | None:
    """On rank zero: a warning, if threads will wait for cores. Every rank calls it."""
    nodes = defaultdict(list)
    known = {}
    own = socket.gethostname(), of_node(), _allowed()
    for rank, (host, cores, allowed) in enumerate(team.gather(own)):
        nodes[host].append((rank, allowed))
        known[host] = cores
    for host, ranks in nodes.items():
        shared = len(set().union(*(allowed for _, allowed in ranks)))
        cores = known[host]
        asked = f"{len(ranks)} rank(s) with {threads} thread(s) each"
        if len(ranks) * threads > cores:
            return (
                f"{asked} exceed the {cores} core(s) of {host}, which slows them all: lower "
                "--threads or the number of ranks"
            )
        rank, fewest = min(ranks, key=lambda own: len(own[1]))
        cure = f"use srun --cpus-per-task {threads}, or mpirun --bind-to none"
        if len(fewest) < threads:
            return (
                f"rank {rank} is bound to {len(fewest)} core(s), but has {threads} threads: {cure}"
            )
        if len(ranks) * threads > shared:
            return f"{asked} are bound to the same {shared} core(s) of {host}: {cure}"
    return None
