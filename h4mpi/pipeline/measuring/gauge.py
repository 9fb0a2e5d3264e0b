"""Measuring one gauge configuration, whether it was generated or read."""

import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from h4mpi._errors import InputError
from h4mpi._report import some_of
from h4mpi._types import Floats, Steps
from h4mpi.pipeline.measuring.work import MeasuringWork
from h4mpi.readers.gauge import nersc
from h4mpi.simd import without_collection
from h4mpi.store.output import Output
from h4mpi.store.parts import Parts, remove_all
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables.base import Gauge, GaugeObservable, Space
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


# `--keep-fixed`: each configuration in Landau gauge, as a NERSC file in double precision.


if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration

_SAME_PLAQUETTE = 1e-7  # of two gauge copies; two configurations of 64⁴ differ by 10⁻⁵


class FixedLinks(GaugeObservable):
    """It takes part in a measurement, and adds no number to it."""

    name, gauge = "keep-fixed", Gauge.LANDAU
    labels: Mapping[str, object] = {}  # for the header of the next file

    def __init__(self, theory: GaugeTheory, directory: str) -> None:
        if not directory:
            raise InputError("--keep-fixed needs a directory; for the present one, write .")
        super().__init__(theory)
        self._directory = directory

    @property
    def spaces(self) -> list[Space]:
        return []

    @property
    def working_bytes(self) -> float:
        return self.theory.fixing_bytes + 2 * self.theory.field_bytes

    def _path(self, source: Source) -> Path:
        return Path(self._directory, f"{source.name}.landau.nersc")

    def prepare(self, measured: Collection[Source], waiting: Sequence[Source]) -> str:
        """Make the directory. Returns a warning if it will lack some of the configurations."""
        count = Counter(source.name for source in [*measured, *waiting])
        for source in waiting:
            if count[source.name] > 1:
                raise InputError(
                    f"two files are named like {source}, so --keep-fixed would write both to "
                    f"{self._path(source)}: measure each directory by itself"
                )
        os.makedirs(self._directory, exist_ok=True)
        lacking = sorted(source.name for source in measured if not self._path(source).exists())
        if not lacking:
            return ""
        return (
            f"{self._directory} lacks {len(lacking)} configuration(s) that are already measured "
            f"({some_of(lacking)}). To get them too, start again with --overwrite"
        )

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        from h4mpi.theories.gauge.update import plaquette, time_slice

        assert configuration.fixed
        layout, links = configuration.layout, configuration.fixed.links(float)
        path, mean = self._path(configuration.source), plaquette(layout, links)
        yield
        with Output(path) as output:
            if output.occupied and not _holds_a_copy(path, mean):
                raise InputError(
                    f"{path} holds another configuration, and is not replaced: choose another "
                    "--keep-fixed, or move that file away"
                )
            extents, labels = self.theory.lattice.extents, {**self.labels, "GAUGE": "LANDAU"}
            slices = partial(time_slice, layout, links)
            output.write(lambda stream: nersc.write(stream, extents, slices, mean, labels))
        return np.empty(0)


def _holds_a_copy(path: Path, plaquette: float) -> bool:
    """As a job leaves it that is killed before its checkpoint."""
    with suppress(InputError, KeyError, ValueError):
        return abs(float(nersc.labels(path)["PLAQUETTE"]) - plaquette) < _SAME_PLAQUETTE
    return False
