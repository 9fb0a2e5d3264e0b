"""Measuring: the files are verified first, and then dealt out to the ranks."""

import os
import time
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from h4mpi._errors import InputError
from h4mpi._types import Steps
from h4mpi.geometry import Lattice
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.measuring.gauge import GaugeMeasurer
from h4mpi.pipeline.measuring.stored import StoredMeasuredRun
from h4mpi.pipeline.measuring.summary import admitted_files
from h4mpi.pipeline.measuring.work import MeasuringWork
from h4mpi.pipeline.runs import require_same
from h4mpi.readers import gauge
from h4mpi.readers.gauge import nersc
from h4mpi.readers.names import file_labels
from h4mpi.simd import without_collection
from h4mpi.theories.base import State
from h4mpi.theories.gauge.links import Links
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.run import File, MeasuredRun, Survey

_SHOWN_FAULTS = 10


def read_headers(
    paths: Sequence[str], lattice: str | None
) -> tuple[list[File], GaugeTheory, set[float | None]]:
    """The files, their group and lattice, and each β at which h4mpi has generated one of them.

    Another program's file adds None, since its action is not known.
    """
    file_labels(paths)  # refuses a file that is given twice
    wanted = Lattice.parse(lattice).extents if lattice else ()
    files = [File(os.path.abspath(path), gauge.fingerprint(path)) for path in paths]
    first = gauge.read_header(paths[0], wanted)
    couplings = set()
    for path in paths:
        own = gauge.read_header(path, wanted)
        couplings.add(own.beta if own.own else None)
        if (own.colours, own.extents) != (first.colours, wanted or first.extents):
            other = f"{paths[0]} holds SU({first.colours}) on {first.lattice}"
            other = f"--lattice is {lattice}" if wanted and own.extents != wanted else other
            raise InputError(f"{path} holds SU({own.colours}) on {own.lattice}, but {other}")
    try:
        return files, GaugeTheory(first.colours, Lattice(first.extents)), couplings
    except InputError as error:
        raise InputError(f"{paths[0]}: {error}") from None


class _Resumed(NamedTuple):
    waiting: list[File]
    unverified: list[File]
    done: int
    up_to_date: bool
    state: State


class FileWork(MeasuringWork):
    """The verifying goes in rounds and checkpoints too, so a job goes on where the last stopped."""

    def __init__(
        self,
        job: Job,
        run: MeasuredRun,
        files: list[File],
        output: str,
        keep_fixed: str | None = None,
    ) -> None:
        super().__init__(job, run)
        self._extents = run.setup.theory.lattice.extents
        self._measurer = GaugeMeasurer(self, output, keep_fixed)
        self._waiting, self._unverified, self._verified = files, files, 0
        self._findings: dict[File, Survey | str] = {}  # of this rank and round; or the fault
        self._faults: dict[File, str] = {}
        self._plaquettes: dict[File, float] = {}

    def __str__(self) -> str:
        return str(self.setup)

    def resume(self, path: str) -> _Resumed:
        """What was measured stays, whether or not its file is given again."""
        stored = StoredMeasuredRun(path)
        if stored.run.chains:
            raise InputError(f"{path} was written by `h4mpi generate`")
        require_same(path, stored.settings, self.setup.flags)
        same, held, survey = self.take_over(stored), stored.run.measurements, stored.run.survey
        absent = held.keys() - set(self._waiting)
        paths, waiting = {str(source) for source in absent}, []
        moved = {(os.path.basename(str(source)), source[1]): source for source in absent}
        for file in (file for file in self._waiting if file not in held):
            if file.path in paths:
                raise InputError(f"{file.path} has changed since it was measured for {path}")
            if earlier := moved.pop((os.path.basename(file.path), file.fingerprint), None):
                held[file] = held.pop(earlier)
                if earlier in survey:
                    survey[file] = survey.pop(earlier)
                stored.file.rename(earlier, file)
            else:
                waiting.append(file)
        for withdrawn in survey.keys() - held.keys() - set(waiting):
            del survey[withdrawn]
        unverified = [file for file in waiting if file not in survey]
        same = same and stored.run.target == len(held)
        return _Resumed(waiting, unverified, len(held), same, stored.state)

    def begin(self, resumed: _Resumed | None) -> bool:
        if resumed:
            self._waiting, self._unverified, self.done = resumed[:3]
            self.adopt(resumed.state)
        self.team.on_root(lambda: self._measurer.begin(self._waiting))
        self.total = self.run.target = self.done + len(self._waiting)
        if self._unverified:
            self.job.log(f"verifying {len(self._unverified)} file(s)")
        return bool(resumed and resumed.up_to_date and not self._waiting)

    @property
    def file_is_outdated(self) -> bool:
        """Until the new files are verified, a complete run stays so."""
        return bool(self._plaquettes) and super().file_is_outdated

    def advance(self) -> None:
        if self._plaquettes:
            return super().advance()
        begun = time.monotonic()
        failure = self.one_round(self._verifying)
        self.overhead += time.monotonic() - begun
        for found in self.team.gather(self._findings):
            self._verified += len(found)
            for file, outcome in found.items():
                if isinstance(outcome, str):
                    self._faults[file] = outcome
                else:
                    self.run.survey[file] = outcome
        self._findings = {}
        self._verified, faults = self.team.maximum(self._verified, len(self._faults))
        self.activity = f"{self._verified} of {len(self._unverified)} files verified"
        # With a fault, the job must go on to its refusal, and leave no file.
        self.progressed = self._verified > 0 and not faults
        self.share(failure)
        if self._verified == len(self._unverified):
            progressed, self.progressed = self.progressed, False
            self._plaquettes, self.activity = self.team.on_root(self._take_stock), ""
            self.progressed = progressed

    @cached_property
    def _verifying(self) -> Steps[None]:
        for file in self._unverified[self.team.rank :: self.team.size]:
            try:
                survey = (yield from gauge.reading(file.path, self._extents)).survey
                self._findings[file] = survey
            except InputError as error:
                self._findings[file] = str(error)

    def _take_stock(self) -> dict[File, float]:
        """Refuse or warn before the hours are spent. h4mpi's own files have the Wilson spacing."""
        faults = [self._faults[file] for file in self._unverified if file in self._faults]
        if len(faults) > _SHOWN_FAULTS:
            faults[_SHOWN_FAULTS:] = [f"… and {len(faults) - _SHOWN_FAULTS} more"]
        if faults:
            raise InputError("\n".join(faults))
        run, beta = self.run, self.setup.theory.beta
        for warning in admitted_files(run):
            self.job.log(f"warning: {warning}")
        if beta and not run.scale and all(s.own and s.beta == beta for s in run.survey.values()):
            run.scale = self.setup.theory.spacing
        return {file: run.survey[file].plaquette for file in self._waiting}

    def steps(self) -> Steps[None]:
        with without_collection():
            from h4mpi.theories.gauge.layout import layout_of

        layout, measurer = layout_of(self._extents[::-1]), self._measurer
        for file in self._waiting[self.team.rank :: self.team.size]:
            plaquette = self._plaquettes[file]
            # Only the configuration holds the links, so that it can let them go.
            self.fresh[file] = yield from measurer.measure(
                measurer.configuration(
                    file, plaquette, layout, layout.pack((yield from self._links(file)))
                ),
                plaquette,
                self._labels(file) if self.extras else {},
            )
            yield

    def written(self) -> None:
        self._measurer.forget_parts()

    def _labels(self, file: File) -> dict[str, object]:
        """What a copy of the file should still state."""
        header = gauge.read_header(file.path, self._extents)
        beta = header.beta or self.setup.theory.beta
        labels: dict[str, object] = {"BETA": beta} if beta else {}
        if header.own:
            labels["H4MPI_RUN"] = nersc.labels(Path(file.path))["H4MPI_RUN"]
        return labels

    def _links(self, file: File) -> Steps[Links]:
        if gauge.fingerprint(file.path) != file.fingerprint:
            raise InputError(f"{file.path} has changed since it was verified")
        header = gauge.read_header(file.path, self._extents)
        if not header.checksum:  # only the whole check shows damage since then
            return (yield from gauge.reading(file.path, header.extents)).links
        return (yield from gauge.read_links(file.path, header))
