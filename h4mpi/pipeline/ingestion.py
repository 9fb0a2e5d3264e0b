"""Reading users' data. Ranks share the reading; rank zero bins the results in chain order."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.bins import ChainBinner
from h4mpi.ensemble.core import ensemble_of_chain
from h4mpi.geometry import Geometry
from h4mpi.geometry.arrays import OrbitAverager
from h4mpi.parallel import memory
from h4mpi.parallel.team import Team
from h4mpi.readers.arrays import find_arrays
from h4mpi.readers.collect import Collector
from h4mpi.readers.glu import read_glu, refuse_mixture
from h4mpi.readers.rows import Rows
from h4mpi.readers.table import CHUNK, ColumnChoice, table_chunks

RowTask = Callable[[], list[Rows]]


@dataclass(frozen=True)
class Ingestion:
    """Each method returns the ensemble on rank zero, and None elsewhere."""

    team: Team
    paths: Sequence[str]
    geometry: Geometry
    bin_size: int
    independent: bool

    def tables(self, choice: ColumnChoice) -> Ensemble | None:
        def tasks() -> Iterator[RowTask]:
            for file, path in enumerate(self.paths):
                chunks = table_chunks(path, file, self.geometry, choice)
                # One rank takes a small file whole. All walk a large one, and parse in turns.
                if os.path.isfile(path) and os.path.getsize(path) <= CHUNK:
                    yield partial(_run_all, chunks)
                else:
                    yield from (partial(_run_all, [chunk]) for chunk in chunks)

        return self._rows(tasks(), "line")

    def glu(self, component: str | None) -> Ensemble | None:
        with self.team.together():
            refuse_mixture(self.paths)
        reads = (
            partial(read_glu, p, i, self.geometry, component) for i, p in enumerate(self.paths)
        )
        return self._rows((partial(_run_all, [read]) for read in reads), "record")

    def arrays(self, field: bool, dataset: str | None) -> Ensemble | None:
        team, lattice = self.team, self.geometry.lattice
        arrays, ids, notes = team.on_root(lambda: find_arrays(self.paths, lattice, dataset))
        with team.together():
            averager = OrbitAverager(self.geometry, field)
            if team.is_root:
                needed = (
                    8 * len(averager.n) * len(ids) / self.bin_size + 40 * lattice.volume * field
                )
                memory.require(needed, f"binning {len(ids)} configurations", "raise --bin-size")
                binner = ChainBinner(self.geometry, averager.n, ids, self.bin_size)

        def average(position: int) -> tuple[int, Floats]:
            return position, averager(arrays[position].read(), str(arrays[position]))

        team.map((partial(average, i) for i in range(len(arrays))), lambda done: binner.add(*done))
        return ensemble_of_chain(binner, self.independent, notes) if team.is_root else None

    def _rows(self, tasks: Iterator[RowTask], unit: str) -> Ensemble | None:
        with ExitStack() as cleanup:
            with self.team.together():
                collector = Collector(self.paths, self.geometry, unit, cleanup)

            def consume(parts: list[Rows]) -> None:
                for rows in parts:
                    collector.add(rows)

            self.team.map(tasks, consume)
            with self.team.together():
                root = self.team.is_root
                return collector.ensemble(self.bin_size, self.independent) if root else None


def _run_all(tasks: Iterator[Callable[[], Rows]] | list[Callable[[], Rows]]) -> list[Rows]:
    return [task() for task in tasks]
