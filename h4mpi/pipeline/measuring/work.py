"""What generating and measuring share: each rank steps through its own configurations."""

import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

from h4mpi._diagnostic import admit, all_accepted
from h4mpi._errors import InputError, RunError
from h4mpi._types import Steps
from h4mpi.ensemble import Observables
from h4mpi.pipeline.generation import Work
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.measuring import limits
from h4mpi.pipeline.measuring.stored import StoredMeasuredRun
from h4mpi.pipeline.measuring.summary import summarised
from h4mpi.store.output import Output
from h4mpi.store.runs import RunFile
from h4mpi.theories.base import Flags, State
from h4mpi.theories.observables.base import Observable
from h4mpi.theories.run import MeasuredRun, Measurement, Source
from h4mpi.theories.setup import Setup

_SHORTEST_ROUND, _USUAL_ROUND, _LONGEST_ROUND = 0.25, 1.0, 3.0  # seconds
_STEPS_IN_A_ROUND = 25  # ranks wait for each other for half a step
_ROUND_OF_USER_CODE = 12  # in calls, and at most in seconds; a call cannot be cut into steps
_GROWTH = 1.25  # the file is written again when the run has grown by this factor, or stops
_MOST_UNSAVED_BYTES = 100e6


class MeasuringWork(Work):
    """The length of a round is in milliseconds. Only rank zero's run holds measurements."""

    length, round_seconds, progressed = 0, _SHORTEST_ROUND, False
    extras: Sequence[Observable] = ()  # steps of a measurement that leave no numbers

    def __init__(self, job: Job, run: MeasuredRun) -> None:
        super().__init__(job)
        self.run, self.total = run, run.target
        self.fresh: dict[Source, Measurement] = {}
        self._file: RunFile | None = None
        self._steps_taken = self._saved = 0
        self._longest_step = 0.0

    @property
    def setup(self) -> Setup:
        return self.run.setup

    @abstractmethod
    def steps(self) -> Steps[None]:
        """This rank's work, which leaves its measurements in `fresh`."""

    @cached_property
    def _steps(self) -> Steps[None]:
        return self.steps()

    def take_over(self, stored: StoredMeasuredRun) -> bool:
        """Keep what is stored, with its spacing unless one is given. Is the file up to date?"""
        run, old = self.run, stored.run
        run.measurements, run.survey = old.measurements, old.survey
        run.scale, run.facts = run.scale or old.scale, old.facts | run.facts
        run.accept = all_accepted(run.accept, old.accept)
        if old.measurements:
            admit(self.setup.adopt(stored.state), run.accept)
        self._file, self._saved = stored.file, len(old.measurements)
        if stored.file.damage:
            self.job.log(f"warning: {stored.file.damage}")
        same = all(
            getattr(old, k) == getattr(run, k) for k in ("scale", "facts", "bin_size", "accept")
        )
        return same and not stored.file.has_inherited_journal

    @property
    def file_is_outdated(self) -> bool:
        return bool(self._file and not self._file.states_the_plan_of(self.run))

    def adopt(self, stored: State) -> bool:
        """Go on with the choices of the stored run. Returns whether there was cause to warn."""
        warnings = self.setup.adopt(stored)
        for warning in warnings:
            self.job.log(f"warning: {warning}")
        return bool(warnings)

    @property
    def _with_extras(self) -> MeasuredRun:
        setup = Setup(self.setup.theory, [*self.setup.observables, *self.extras])
        return MeasuredRun(setup, self.run.target, self.run.bin_size)

    def check_limits(self) -> None:
        limits.check(self._with_extras, self.team.local_size)

    def preparing(self) -> Steps[None]:
        for observable in self.setup.observables:
            yield from observable.preparing()
        if self.team.is_root:
            self.warning = limits.check_orbits(self._with_extras, self.team.local_size)

    def _bytes(self, configs: int) -> float:
        """Of the measurements and their bins."""
        return 2 * 8 * configs * self.setup.width

    @property
    def checkpoint_bytes(self) -> float:
        return self._bytes(self.team.size)

    def advance(self) -> None:
        failure = self.one_round(self._steps)
        setup = self.setup
        learned = (setup.choices, setup.state()) if setup.runs_user_code and self.fresh else None
        for found, learned_there in self.team.gather((self.fresh, learned)):
            try:
                self._take(found, learned_there)
            except InputError as error:
                failure = error
        own = len(self.run.measurements), self.progressed or bool(self.fresh)
        self.done, progressed = self.team.maximum(*own)
        self.progressed, self.fresh = bool(progressed), {}
        self.closing_bytes = self._bytes(self.done)
        unsaved = len(self.run.measurements) - self._saved
        costly = unsaved > 0 and any(observable.costly for observable in setup.observables)
        self.wants_checkpoint = costly or self._bytes(unsaved) > _MOST_UNSAVED_BYTES
        self.share(failure)

    def _take(self, found: dict[Source, Measurement], learned: tuple[Flags, State] | None) -> None:
        """One rank's measurements. Only they show which names the user's code returns."""
        if learned:
            choices, state = learned
            for name, value in choices.items():
                if (known := self.setup.choices.get(name, value)) != value:
                    source = next(iter(found))
                    raise InputError(f"there is {name} {value} on {source}, but {known} before")
            self.setup.adopt({**state, "measured": len(found)})
            self.setup.require_distinct_names()
        self.run.measurements.update(found)
        for source, measurement in found.items():
            if measurement.failure:
                self.job.log(f"warning: {source} lacks a part: {measurement.failure}")

    def one_round(self, steps: Steps[None]) -> Exception | None:
        """Returns a failure, which must wait until the ranks have handed over what they found."""
        begun = before = time.monotonic()
        self._steps_taken = 0
        try:
            for _ in steps:
                now, self._steps_taken = time.monotonic(), self._steps_taken + 1
                self._longest_step, before = max(self._longest_step, now - before), now
                if 1000 * (now - begun) >= self.length or self.job.signal:
                    break
        except (InputError, RunError, OSError) as error:
            return error
        return None

    def share(self, failure: Exception | None) -> None:
        with self.team.together():
            if failure:
                raise failure

    def plan(self, seconds: float, left: float) -> int:
        step = seconds / max(self._steps_taken, 1)
        wanted = min(max(_STEPS_IN_A_ROUND * step, _USUAL_ROUND), _LONGEST_ROUND, left / 4)
        if self.setup.runs_user_code and self.team.size > 1:
            calls = _ROUND_OF_USER_CODE * min(self._longest_step, 1)
            wanted = max(wanted, min(calls, self.interval, left / 4))
        if not self._steps_taken:  # rank zero has finished, and knows no more than before
            wanted = min(self.length / 1000, left / 4)
        self.round_seconds = max(wanted, _SHORTEST_ROUND)
        return int(1000 * self.round_seconds)

    def save(self, output: Output, provenance: Mapping[str, str], last: bool) -> None:
        """The journal comes first, so that nothing is lost if the whole file takes too long."""
        file = self._file
        open_to_it = file and file.describes(self.setup) and output.is_ours
        journaled = file and open_to_it and file.append(self.run) and output.is_ours
        grown = file and self.done > _GROWTH * file.in_file
        if last or grown or not journaled or self.file_is_outdated:
            order, content = summarised(self.run)
            self._file = RunFile.write(output, self.run, order, content, provenance, file)
        self._saved = self.done

    def content(self) -> Observables:
        rows = self.run.measurements.values()
        if all(row.is_empty for row in rows):
            raise RunError(f"no configuration could be measured: {next(iter(rows)).failure}")
        return summarised(self.run)[1]
