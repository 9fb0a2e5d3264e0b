"""The generation loop.

Work goes in short rounds of consecutive configurations. After each, the finished ones are a prefix
of the run, and the ranks agree in one small message on what to do next, by rank zero's clock.
"""

import gc
import math
import signal
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from h4mpi._errors import Stopped
from h4mpi._types import BinSums
from h4mpi.ensemble import Ensemble, Stream
from h4mpi.parallel.split import reduce_sums, share
from h4mpi.parallel.stopping import deadline
from h4mpi.parallel.team import Team
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.progress import Progress
from h4mpi.pipeline.request import SPARE_BYTES, Request
from h4mpi.store.ensembles import write_ensemble
from h4mpi.store.output import Output
from h4mpi.theories.free.sums import ensemble_of_sums

if TYPE_CHECKING:
    from h4mpi.theories.free.kernel import Kernel

ROUND_SECONDS = 0.15  # Open MPI kills ranks about half a second after SIGTERM
_WRITE_SPEED = 100e6  # bytes per second, until a checkpoint has been timed


class Decision(NamedTuple):
    """What follows a round. The ranks agree on the largest of each number."""

    signal: int = 0
    late: int = False
    checkpoint: int = False
    crowded: int = False  # a rank holds too many sums
    length: int = 0  # of the next round


class Generation:
    def __init__(
        self, job: Job, request: Request, path: str, provenance: Mapping[str, str]
    ) -> None:
        self.job, self.request, self.provenance = job, request, provenance
        self.output = Output(path)
        self.sums: BinSums = defaultdict(lambda: np.zeros(len(request.model.n), dtype=np.int64))
        self.done = 0
        self._write_seconds = 2 * request.sum_bytes / _WRITE_SPEED

    def run(self, overwrite: bool, max_time: float | None, checkpoint_every: float | None) -> None:
        """Start, resume or extend the run. Raises `Stopped` if it ends before it is complete."""
        team, request, name = self.job.team, self.request, self.output.name
        with ExitStack() as claim:
            self.done, complete = team.on_root(lambda: self._claim(claim, overwrite))
            if complete:
                self.job.log(f"{name} is already complete")
                return
            self.job.log(
                f"{name}: {request.model.lattice}, mass {request.model.mass:g}, "
                f"seed {request.seed}, {request.configs} configurations on {team.size} rank(s)"
                + (f", resuming after {self.done}" if self.done else "")
            )
            reason = self._rounds(max_time, checkpoint_every) if self.done < request.configs else ""
            self._checkpoint()
            with team.together():
                if self.done < request.configs:
                    raise Stopped(
                        f"stopped by {reason} after {self.done} of {request.configs} "
                        f"configurations. {name} holds them: run the same command to resume"
                    )

    def _claim(self, claim: ExitStack, overwrite: bool) -> tuple[int, bool]:
        self.request.check_limits(self.job.team.local_size)
        claim.enter_context(self.output)
        if overwrite or not self.output.occupied:
            return 0, False
        run, sums = self.request.resume(self.output)
        self.sums.update(sums)
        return run.done, run.done == run.target == self.request.configs

    def _rounds(self, max_time: float | None, checkpoint_every: float | None) -> str:
        """Generate until the run is complete or must stop; return the reason for stopping."""
        job, team, request = self.job, self.job.team, self.request
        end, limit = deadline(job.started, max_time) if team.is_root else (math.inf, "")
        kernel = _compile(request)
        from h4mpi.theories.free.kernel import Part

        most_rows = request.bins // team.size + 2 + SPARE_BYTES // (8 * len(request.model.n))
        saved = time.monotonic()
        length = 2  # the fewest that give an error, so that even the shortest job leaves a file
        with closing(Progress(job, self.done, request.configs)) as progress:
            while True:
                begun = time.monotonic()
                first, length = request.first + self.done, min(length, request.configs - self.done)
                counts = Stream(request.seed, first, length).counts(request.bins)
                pieces = share(first, counts, team.rank, team.size)
                kernel.add([Part(self.sums[p.bin], p.indices, p.start, p.stop) for p in pieces])
                self.done += length

                own = Decision(job.signal, crowded=len(self.sums) > most_rows)
                if team.is_root:
                    now, default = time.monotonic(), checkpoint_interval(self._write_seconds)
                    interval = default if checkpoint_every is None else checkpoint_every
                    own = Decision(
                        job.signal,
                        late=now + 2 * ROUND_SECONDS + 1.5 * self._write_seconds >= end,
                        checkpoint=now - saved >= interval,
                        length=_next_length(length, now - begun, request.bins),
                    )
                agreed = Decision(*team.maximum(*own))
                length = agreed.length
                progress.update(self.done)
                if agreed.signal or agreed.late or self.done == request.configs:
                    return signal.Signals(agreed.signal).name if agreed.signal else limit
                if agreed.checkpoint:
                    self._checkpoint()
                    saved = time.monotonic()
                elif agreed.crowded:
                    reduce_sums(team, self.sums)

    def _checkpoint(self) -> None:
        begun = time.monotonic()
        self.job.team.patience = Team.patience + 10 * self._write_seconds
        reduce_sums(self.job.team, self.sums)
        self.job.team.on_root(self._write)
        self._write_seconds = time.monotonic() - begun

    def _write(self) -> None:
        ensemble = self.ensemble()
        self.output.write(lambda file: write_ensemble(file, ensemble, self.provenance, self.sums))

    def ensemble(self) -> Ensemble:
        """On rank zero, after `run`."""
        return ensemble_of_sums(self.request.model, self.request.run(self.done), self.sums)


def checkpoint_interval(cost: float) -> float:
    """The default seconds between checkpoints that each take `cost` seconds."""
    return max(300.0, 100 * cost)


def _compile(request: Request) -> "Kernel":
    """numba makes a great many lasting objects. Collecting among them costs a fifth of start-up."""
    gc.disable()
    try:
        from h4mpi.theories.free.kernel import Kernel

        return Kernel(request.model, request.seed)
    finally:
        gc.freeze()
        gc.enable()


def _next_length(length: int, seconds: float, bins: int) -> int:
    """Aim at ROUND_SECONDS. Whole multiples of the bins keep each rank on the same bins."""
    wanted = max(1, int(length * min(ROUND_SECONDS / seconds, 8)))
    return wanted if 2 * wanted < bins else max(wanted // bins, 1) * bins
