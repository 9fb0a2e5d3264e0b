"""Measuring one gauge configuration, whether it was generated or read."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from h4mpi._types import Steps
from h4mpi.pipeline.measuring.fixed_links import FixedLinks
from h4mpi.pipeline.measuring.work import MeasuringWork
from h4mpi.simd import without_collection
from h4mpi.store.parts import Parts, remove_all
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.run import Measurement, Source

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration
    from h4mpi.theories.gauge.layout import Field, Layout


class GaugeMeasurer:
    def __init__(self, work: MeasuringWork, output: str, keep_fixed: str | None) -> None:
        theory = work.setup.theory
        assert isinstance(theory, GaugeTheory)
        self._work, self._output = work, output
        self._fixed = None if keep_fixed is None else FixedLinks(theory, keep_fixed)
        self._finished: list[Parts] = []  # of the configurations since the last checkpoint
        work.extras = [self._fixed] if self._fixed else []

    def begin(self, waiting: Sequence[Source]) -> None:
        """On rank zero. `waiting` are those sources whose names may collide."""
        if self._fixed and (warning := self._fixed.prepare(self._work.run.measurements, waiting)):
            self._work.job.log(f"warning: {warning}")

    def configuration(
        self, source: Source, plaquette: float, layout: "Layout", links: "Field"
    ) -> "Configuration":
        with without_collection():
            from h4mpi.theories.gauge.configuration import Configuration

        identity = f"{self._work.setup.flags} {self._work.setup.choices} {source!r} {plaquette!r}"
        return Configuration(layout, links, source, Parts(self._output, identity, self._progress))

    def _progress(self) -> None:
        self._work.progressed = True

    def measure(
        self, configuration: "Configuration", plaquette: float, labels: Mapping[str, object]
    ) -> Steps[Measurement]:
        """`labels` go into the header of the fixed links."""
        with without_collection():
            from h4mpi.theories.observables.measuring import measure

        if self._fixed:
            self._fixed.labels = labels
        observables = [*self._work.setup.observables, *self._work.extras]
        values = yield from measure(observables, configuration)
        found = Measurement(plaquette, values, "; ".join(configuration.failures))
        if isinstance(configuration.memo, Parts) and configuration.memo.is_used:
            self._finished.append(configuration.memo)
        return found

    def forget_parts(self) -> None:
        """Once a checkpoint holds the whole measurements."""
        work = self._work
        with work.team.together():  # no rank goes on to write while another removes the directory
            while self._finished:
                self._finished.pop().remove()
            if work.team.is_root and work.done == work.total:
                remove_all(self._output)
