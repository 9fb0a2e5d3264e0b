"""A team on an MPI communicator."""

import signal
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi.parallel.launcher import Launch
from h4mpi.parallel.stopping import STOP_SIGNALS
from h4mpi.parallel.team import Team

_NO_LIBRARY = (
    "running on several ranks needs an MPI library, and mpi4py found none. On a cluster, load the "
    "site's MPI module; on a laptop, run: pip install mpich"
)
_MISMATCH = (
    "the launcher set {launch.variable}={value}, but the MPI library ({library}) sees rank {rank} "
    "of {size}: they do not match, and every process would do the whole job. Use the mpirun that "
    "belongs to this library, or under SLURM srun --mpi=pmi2 (MPICH) or srun --mpi=pmix "
    "(Open MPI). An mpich wheel in the environment shadows the site's MPI: pip uninstall mpich"
)


def connect(launch: Launch) -> Team:
    """Initialise MPI, and refuse a launcher that does not belong to the library."""
    # MPICH's MPI_Init takes SIGUSR1 for itself. Hold signals back, then restore our handlers.
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(f"{_NO_LIBRARY} ({str(error).splitlines()[0]})") from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    team = MpiTeam(MPI.COMM_WORLD)
    if launch.size not in (None, team.size) or launch.rank >= team.size:
        value = launch.size or launch.rank
        raise InputError(
            _MISMATCH.format(
                launch=launch, value=value, library=team.library, rank=team.rank, size=team.size
            )
        )
    return team


def _wait(done: Callable[[], Any]) -> None:
    """MPI's own waits spin, which starves the working ranks of an oversubscribed machine."""
    start = time.monotonic()
    while not done():
        if (waited := time.monotonic() - start) > 1e-4:
            time.sleep(min(waited / 20, 0.02))


class MpiTeam(Team):
    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        self._comm = comm
        self._objects = pkl5.Intracomm(comm)  # arrays travel uncopied, and past 2 GiB
        self._max = MPI.MAX
        self.rank, self.size = comm.rank, comm.size
        self.library = " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split())

    def maximum(self, *numbers: int) -> list[int]:
        own = np.array(numbers, dtype=np.int64)
        result = np.empty_like(own)
        _wait(self._comm.Iallreduce(own, result, self._max).Test)
        return result.tolist()

    def broadcast(self, value: Any, source: int = 0) -> Any:
        self.maximum(0)
        return self._objects.bcast(value, source)

    def send(self, value: Any, destination: int) -> None:
        _wait(self._comm.Issend(b"", destination, tag=1).Test)
        self._objects.send(value, destination)

    def receive(self, source: int) -> Any:
        _wait(self._comm.Irecv(bytearray(), source, tag=1).Test)
        return self._objects.recv(source=source, tag=0)

    def abort(self, status: int) -> None:
        if self.size > 1:
            time.sleep(0.3)  # launchers drop output that is still on its way
            self._comm.Abort(status)
