"""The loop of `generate` and `measure`, which knows no theory.

Work goes in short rounds. After each, the ranks agree in one small message on what to do next, by
rank zero's clock.
"""

import math
import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

from h4mpi._diagnostic import Diagnostic, Refusal
from h4mpi._errors import InputError, Stopped
from h4mpi._types import Steps
from h4mpi.parallel import cores
from h4mpi.parallel.stopping import END_SIGNALS, deadline
from h4mpi.parallel.team import SharedFailure, Team
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.progress import Progress
from h4mpi.simd import threads
from h4mpi.store.held import second_names
from h4mpi.store.output import Output

_WRITE_SPEED = 100e6  # bytes per second, until a checkpoint has been timed
_USUAL_INTERVAL, _LONGEST_INTERVAL = 300.0, 480.0  # seconds; a kill may lose ten minutes


class Work(ABC):
    """A theory's side of the loop. Every rank calls each method, unless it says otherwise."""

    done = 0
    total: int
    length: int  # of the next round, in a unit of the work's own
    round_seconds: float  # what the next round may take
    progressed = True  # a checkpoint would hold more than this job found
    activity = ""  # for the progress display, while there is nothing to count
    overhead = 0.0  # the seconds that rank zero has spent before it could count, as on thermalising
    overhead_left = 0.0  # and will still spend so
    warning: Diagnostic | None = None  # on rank zero, to be given as the run starts
    wants_checkpoint = False
    interval = _USUAL_INTERVAL  # between checkpoints, as rank zero last chose it
    closing_bytes = 0.0  # what a stop writes beyond a usual checkpoint
    crowded = False  # this rank holds too much, and should hand it over

    def __init__(self, job: Job) -> None:
        self.job, self.team = job, job.team

    @abstractmethod
    def check_limits(self) -> None:
        """On rank zero: refuse what cannot finish."""

    def preparing(self) -> Steps[None]:
        """Whatever takes long before the file is claimed."""
        yield from ()

    @abstractmethod
    def resume(self, path: str) -> Any:
        """On rank zero: take over a checkpoint, and return what `begin` must know of it."""

    @abstractmethod
    def begin(self, resumed: Any) -> bool:
        """`resumed` is None for a new run. Returns whether the file is already as it should be."""

    @property
    @abstractmethod
    def checkpoint_bytes(self) -> float: ...

    @property
    def file_is_outdated(self) -> bool:
        """On rank zero: the file does not yet say what this job is to do, so a kill would leave it
        looking complete."""
        return False

    @abstractmethod
    def advance(self) -> None:
        """One round."""

    @abstractmethod
    def plan(self, seconds: float, left: float) -> int:
        """On rank zero: the next length, from the last round's time and the time left."""

    def gather(self) -> None:  # noqa: B027
        """Hand everything to rank zero."""

    @abstractmethod
    def save(self, output: Output, provenance: Mapping[str, str], last: bool) -> None:
        """On rank zero. The `last` checkpoint of a job may have little time."""

    def written(self) -> None:  # noqa: B027
        """After each checkpoint, for what ranks store by themselves."""

    @abstractmethod
    def content(self) -> Any:
        """On rank zero: what to report."""


class Decision(NamedTuple):
    """What follows a round. The ranks agree on the largest of each number."""

    signal: int = 0
    checkpoint: int = False
    crowded: int = False
    late: int = False
    length: int = 0


class Generation:
    def __init__(self, work: Work, path: str, provenance: Mapping[str, str]) -> None:
        self.job, self.work, self.provenance = work.job, work, provenance
        self.output = Output(path)
        self._write_seconds = 0.0

    def run(
        self,
        overwrite: bool,
        max_time: float | None,
        checkpoint_every: float | None,
        thread_count: int | None = None,
    ) -> None:
        """Start, resume or extend the run. Raises `Stopped` if it ends before it is complete."""
        team, work, name = self.job.team, self.work, self.output.name
        with team.together():
            threads.use(cores.thread_count(thread_count))
        cores.unbind_threads(team)
        team.on_root(work.check_limits)
        with team.together():
            for _ in work.preparing():
                if self.job.signal in END_SIGNALS:
                    reason = signal.Signals(self.job.signal).name
                    raise Stopped(f"stopped by {reason} before any work; {name} is unchanged")
        with ExitStack() as claim:
            if work.begin(team.on_root(lambda: self._claim(claim, overwrite))):
                self.job.log(f"{name} is already complete")
                return
            self.job.log(
                f"{name}: {work}, {work.total} configurations on {team.size} rank(s)"
                + (f" of {threads.count()} threads" if threads.count() > 1 else "")
                + (f", resuming after {work.done}" if work.done else "")
            )
            for warning in filter(None, [work.warning, cores.shortage(team, threads.count())]):
                self.job.log(f"warning: {warning}")
            self._write_seconds = work.checkpoint_bytes / _WRITE_SPEED
            reason = self._rounds(max_time, checkpoint_every) if work.done < work.total else ""
            self._checkpoint(last=True)
            with team.together():
                if work.done < work.total:
                    raise Stopped(
                        f"stopped by {reason} after {work.done} of {work.total} "
                        f"configurations. {name} holds them: run the same command to resume"
                    )

    def _claim(self, claim: ExitStack, overwrite: bool) -> Any:
        claim.enter_context(self.output)
        claim.enter_context(second_names())
        if overwrite or not self.output.occupied:
            return None
        try:
            return self.work.resume(self.output.name)
        except Refusal:
            raise
        except InputError as error:
            remedy = "Choose another --output, or pass --overwrite to start again"
            raise InputError(f"{error}. {remedy}") from None

    def _rounds(self, max_time: float | None, checkpoint_every: float | None) -> str:
        """Work until the run is complete or must stop; return the reason for stopping."""
        job, team, work = self.job, self.job.team, self.work
        end, limit = deadline(job.started, max_time) if team.is_root else (math.inf, "")
        saved = time.monotonic()
        with closing(Progress(job, work.done, work.total)) as progress:
            if team.on_root(lambda: work.file_is_outdated):
                self._checkpoint()
            while True:
                begun = time.monotonic()
                try:
                    work.advance()
                except SharedFailure:
                    if work.progressed:
                        self._checkpoint(last=True)
                    raise
                own = Decision(job.signal, work.wants_checkpoint, work.crowded)
                if team.is_root:
                    now, default = time.monotonic(), checkpoint_interval(self._write_seconds)
                    work.interval = default if checkpoint_every is None else checkpoint_every
                    closing_seconds = self._write_seconds + work.closing_bytes / _WRITE_SPEED
                    own = own._replace(
                        length=work.plan(now - begun, end - now),
                        late=now + 2 * work.round_seconds + 1.5 * closing_seconds >= end,
                        checkpoint=own.checkpoint
                        or work.file_is_outdated
                        or now - saved >= work.interval,
                    )
                agreed = Decision(*team.maximum(*own))
                work.length = agreed.length
                progress.update(work.done, work.activity, work.overhead, work.overhead_left)
                # A job that stopped with nothing gained would be requeued for ever.
                may_stop = work.progressed or agreed.signal in END_SIGNALS
                if ((agreed.signal or agreed.late) and may_stop) or work.done == work.total:
                    return signal.Signals(agreed.signal).name if agreed.signal else limit
                if agreed.checkpoint:
                    self._checkpoint()
                    saved = time.monotonic()
                elif agreed.crowded:
                    work.gather()

    def _checkpoint(self, last: bool = False) -> None:
        begun, team, work = time.monotonic(), self.job.team, self.work
        team.patience = Team.patience + 10 * (
            self._write_seconds + work.closing_bytes / _WRITE_SPEED
        )
        work.gather()
        team.on_root(lambda: work.save(self.output, self.provenance, last))
        work.written()
        self._write_seconds = time.monotonic() - begun


def checkpoint_interval(cost: float) -> float:
    """The default seconds between checkpoints that each take `cost` seconds."""
    return min(max(100 * cost, _USUAL_INTERVAL), _LONGEST_INTERVAL)
