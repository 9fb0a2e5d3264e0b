"""What the launcher's environment says about this process, without touching MPI."""

import os
from contextlib import suppress
from dataclasses import dataclass

# (size, rank), most specific first: mpirun inside a SLURM job inherits the variables of its step.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
)
SLURM_STEP = "SLURM_STEP_NUM_TASKS"
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK")
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_LAUNCHER_NAMES = ("mpirun", "mpiexec", "orterun", "prterun")


@dataclass(frozen=True)
class Launch:
    variable: str
    size: int | None
    rank: int


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def detect() -> Launch | None:
    """None for a process that was started alone.

    SLURM_NTASKS describes the allocation, not this command, so it does not count. Neither does the
    step of `srun --pty`, whose one shell passes its variables on to serial commands.
    """
    for size, rank in _LAUNCHERS:
        if _number(size):
            return Launch(size, _number(size), _number(rank) or 0)
    tasks = _number(SLURM_STEP)
    if tasks == 1 or "SLURM_PTY_PORT" in os.environ:
        return None
    if tasks:
        return Launch(SLURM_STEP, tasks, _number("SLURM_PROCID") or 0)
    for rank in _RANK_ONLY:
        if (number := _number(rank)) is not None:
            return Launch(rank, None, number)
    return None


def ranks_on_this_node(size: int) -> int:
    for name in _LOCAL_SIZES:
        if count := _number(name):
            return count
    return -(-size // (_number("SLURM_STEP_NUM_NODES") or size))


def use_one_thread() -> None:
    """Ranks already fill the cores, and the fits are too small to gain. Call before NumPy loads."""
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def stderr_is_terminal() -> bool:
    """mpirun hands its ranks pipes, so ask where its own standard error goes."""
    if os.isatty(2):
        return True
    import psutil

    with suppress(OSError, psutil.Error):
        # The parent is mpirun or its proxy. Anything further up may redirect on the way.
        for parent in psutil.Process().parents()[:2]:
            if parent.name().startswith(_LAUNCHER_NAMES):
                return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts", "/dev/tty"))
    return False
