"""Reading users' data. Ranks share the reading; rank zero bins the results in chain order."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from h4mpi._errors import InputError
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.arrays import ArrayReading, ArraySamples
from h4mpi.ensemble.bins import Sampling
from h4mpi.ensemble.build import annotated
from h4mpi.ensemble.order import Order
from h4mpi.geometry import Geometry, make_geometry
from h4mpi.parallel import memory
from h4mpi.parallel.team import Team
from h4mpi.readers.arrays import find_arrays
from h4mpi.readers.collect import Collector
from h4mpi.readers.glu import read_glu, refuse_mixture
from h4mpi.readers.names import undeclared_samples
from h4mpi.readers.rows import Rows
from h4mpi.readers.table import CHUNK, ColumnChoice, table_chunks

RowTask = Callable[[], list[Rows]]
_MOST_MASSES = 64


@dataclass(frozen=True)
class Ingestion:
    """Each method returns an ensemble for each observable on rank zero, and none elsewhere."""

    team: Team
    paths: Sequence[str]
    geometry: Geometry
    sampling: Sampling
    declared: bool  # the user has said what the samples are

    def tables(self, choice: ColumnChoice) -> list[Ensemble]:
        def tasks() -> Iterator[RowTask]:
            for file, path in enumerate(self.paths):
                chunks = table_chunks(path, file, self.geometry, choice)
                # One rank takes a small file whole. All walk a large one, and parse in turns.
                if os.path.isfile(path) and os.path.getsize(path) <= CHUNK:
                    yield partial(_run_all, chunks)
                else:
                    yield from chunks

        return self._rows(tasks(), "line")

    def glu(self, component: str | None) -> list[Ensemble]:
        with self.team.together():
            refuse_mixture(self.paths)

        def read(file: int) -> list[Rows]:
            return [read_glu(self.paths[file], file, self.geometry, component)]

        return self._rows((partial(read, file) for file in range(len(self.paths))), "record")

    def arrays(self, reading: ArrayReading, dataset: str | None) -> list[Ensemble]:
        team, sampling = self.team, self.sampling
        arrays, labels, notes = team.on_root(
            lambda: find_arrays(self.paths, reading.stored_shape, dataset)
        )
        with team.together():
            counted = arrays[0].dataset if len(arrays) > len(self.paths) else None
            cautions = [] if self.declared else undeclared_samples(self.paths, counted, True)
            order, n = Order.of(labels, sampling.skip), reading.averager.n
            if team.is_root:
                bins = len(order.ids) / sampling.first_size(len(order.ids))
                needed = 8 * len(n) * bins + 40 * self.geometry.lattice.volume * reading.field
                memory.require(
                    needed, f"binning {len(order.ids)} configurations", "raise --bin-size"
                )
                samples = ArraySamples(reading, order, sampling)

        def average(i: int) -> tuple:
            return i, reading(arrays[i].read(), str(arrays[i]))

        tasks = (partial(average, i) for i in np.flatnonzero(order.position >= 0).tolist())
        team.map(tasks, lambda done: samples.add(*done))
        with team.together():
            return (
                [Ensemble.of(annotated(samples.finish(), notes, cautions))] if team.is_root else []
            )

    def hadrons(self, twisted: bool, twist: Sequence[float] | None) -> list[Ensemble]:
        """Rank zero reads them all. The files tell whether they hold single momenta or pairs."""
        from h4mpi.readers.hadrons import HadronsFiles
        from h4mpi.theories.quarks.dirac import GAMMA
        from h4mpi.theories.quarks.matrices import amputated_ensembles

        with self.team.together():
            if self.geometry.space == "position" or self.sampling.samples != "configs":
                raise InputError(
                    "Hadrons' files hold configurations at momenta: drop --space or --samples"
                )
            if not self.team.is_root:
                return []
            files = HadronsFiles(
                self.paths, self.geometry.space == "pair", self.sampling.skip, twist
            )
            lattice, space = self.geometry.lattice, "pair" if files.is_smom else "momentum"
            twisted = twisted or files.is_twisted(lattice.antiperiodic_time)
            geometry = make_geometry(lattice.extents, space, lattice.antiperiodic_time, twisted)
            sampling = replace(self.sampling, skip=0)
            found = amputated_ensembles(
                geometry, files.points, files.read, GAMMA, sampling, files.configs
            )
            return [
                Ensemble.of(annotated(own, files.notes, []), observable=name)
                for name, own in found.items()
            ]

    def _rows(self, tasks: Iterator[RowTask], unit: str) -> list[Ensemble]:
        with ExitStack() as cleanup:
            with self.team.together():
                collector = partial(Collector, self.paths, self.geometry, unit, cleanup)
                by_mass: dict[float | None, Collector] = {None: collector()}

            def consume(parts: list[Rows]) -> None:
                for rows in parts:
                    if rows.mass not in by_mass:
                        if len(by_mass) > _MOST_MASSES:
                            raise InputError(
                                f"--mass-column holds more than {_MOST_MASSES} different values"
                            )
                        by_mass[rows.mass] = collector()
                    by_mass[rows.mass].add(rows)

            self.team.map(tasks, consume)
            with self.team.together():
                made: list[Ensemble] = []
                if len(by_mass) > 1:
                    del by_mass[None]
                for mass in sorted(by_mass, key=lambda own: own or 0) if self.team.is_root else []:
                    found = by_mass[mass].ensembles(self.sampling, self.declared)
                    made += [replace(ensemble, mass=mass) for ensemble in found]
                return made


def _run_all(tasks: Iterator[RowTask]) -> list[Rows]:
    return [rows for task in tasks for rows in task()]
