"""Generating the free field."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import BinSums
from h4mpi.ensemble import Ensemble, FreeFieldRun, Stream
from h4mpi.ensemble.run import join_streams
from h4mpi.ensemble.spacing import Spacing
from h4mpi.parallel import memory
from h4mpi.parallel.split import reduce_sums, share
from h4mpi.pipeline.generation import Work
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.runs import Settings, StoredRun, require_extensible, require_same
from h4mpi.simd import without_collection
from h4mpi.simd.philox import check_address
from h4mpi.store.ensembles import read_checkpoint, stored_bins_bytes, write_ensemble
from h4mpi.store.output import Output
from h4mpi.theories.free.model import MAX_CONFIGS, FreeField, ensemble_of_sums

if TYPE_CHECKING:
    from h4mpi.theories.free.kernel import Kernel

ROUND_SECONDS = 0.15  # Open MPI kills ranks about half a second after SIGTERM
MAX_ORBITS = 10**8  # so that a row of sums, which is one message, stays under 2 GiB
MAX_BINS = 100_000
SPARE_BYTES = 256 * 2**20  # sums that a rank may hold beyond its own share

_ORBIT_BYTES = 200
_ROWS_OF_GEOMETRY = 25  # the memory of the orbits' own arrays, in bins


@dataclass(frozen=True)
class Request:
    model: FreeField
    seed: int
    first: int
    configs: int
    bins: int
    scale: Spacing | None = None

    def run(self, done: int) -> FreeFieldRun:
        stream = Stream(self.seed, self.first, done)
        return FreeFieldRun(self.model.mass, self.bins, (stream,), self.configs, self.scale)

    @property
    def sum_bytes(self) -> int:
        return 8 * self.model.geometry.orbit_count * min(self.bins, self.configs)

    def check_limits(self, local: int) -> None:
        """Refuse a run that cannot finish with `local` ranks on this node, before it starts."""
        lattice, orbits = self.model.lattice, self.model.geometry.orbit_count
        if not 1 <= self.configs <= MAX_CONFIGS:
            raise InputError(
                f"--configs must be from 1 to the limit of {MAX_CONFIGS:,}, not {self.configs:,}"
            )
        if not 2 <= self.bins <= MAX_BINS:
            raise InputError(
                f"--bins must be from 2 to the limit of {MAX_BINS:,}, not {self.bins:,}"
            )
        check_address(self.seed, self.first, self.configs)
        # Rank zero holds the sums and their means; its neighbours, their shares on the way to it.
        each = memory.PROCESS_BYTES + _ORBIT_BYTES * orbits
        needed = (2 if local == 1 else 3) * self.sum_bytes + local * each
        if orbits > MAX_ORBITS:
            raise InputError(
                f"lattice {lattice} has {orbits:,} orbits, past the limit of {MAX_ORBITS:,}; "
                f"it would need an estimated {needed / 1e9:,.0f} GB of memory"
            )
        memory.require(
            needed,
            f"lattice {lattice} with {self.bins} bins and {local} rank(s) on this node",
            "lower --bins, or put fewer ranks on a node",
            one_process=2 * self.sum_bytes + each,
        )


class StoredFreeField(StoredRun):
    def __init__(self, path: str) -> None:
        lattice, self.run, self.sums = read_checkpoint(path)
        self.model = FreeField(lattice, self.run.mass)
        self._streams = [(stream, path) for stream in self.run.streams]

    @classmethod
    def merging_bytes(cls, paths: Sequence[str]) -> float:
        """The total is held beside one file's sums, and at the end beside its own means."""
        sizes = [stored_bins_bytes(path) for path in paths]
        bins = min(sum(held for _, held, _ in sizes), max(most for _, _, most in sizes))
        return max(row for row, _, _ in sizes) * (2 * bins + _ROWS_OF_GEOMETRY)

    @property
    def settings(self) -> Settings:
        return _settings(self.model, self.run.bins)

    @property
    def scale(self) -> Spacing | None:
        return self.run.scale

    def absorb(self, other: Self) -> None:
        self._streams += other._streams
        target = self.run.target + other.run.target
        self.run = replace(self.run, streams=join_streams(self._streams), target=target)
        if self.run.done > MAX_CONFIGS:
            raise InputError(
                f"{self.run.done:,} configurations are past the limit of {MAX_CONFIGS:,}"
            )
        for number, row in other.sums.items():
            if number in self.sums:
                self.sums[number] += row
            else:
                self.sums[number] = row.copy()  # a view would keep the whole file in memory

    def save(
        self, output: Output, scale: Spacing | None, provenance: Mapping[str, str]
    ) -> Ensemble:
        ensemble = ensemble_of_sums(self.model, replace(self.run, scale=scale), self.sums)
        output.write(lambda stream: write_ensemble(stream, ensemble, provenance, self.sums))
        return ensemble


def _settings(model: FreeField, bins: int) -> dict[str, object]:
    return {"--lattice": model.lattice, "--mass": model.mass, "--bins": bins}


def _stream_settings(seed: int, first: int) -> dict[str, object]:
    return {"--seed": seed, "--first-config": first}


class FreeFieldWork(Work):
    """Each round takes consecutive configurations, so the finished ones are a prefix of the run."""

    length = 2  # the fewest that give an error, so that even the shortest job leaves a file
    round_seconds = ROUND_SECONDS

    def __init__(self, job: Job, request: Request) -> None:
        super().__init__(job)
        self.request, self.total = request, request.configs
        self.sums: BinSums = defaultdict(lambda: np.zeros(len(request.model.n), dtype=np.int64))

    def __str__(self) -> str:
        model = self.request.model
        return f"{model.lattice}, mass {model.mass:g}, seed {self.request.seed}"

    def check_limits(self) -> None:
        self.request.check_limits(self.team.local_size)

    def resume(self, path: str) -> FreeFieldRun:
        request, stored = self.request, StoredFreeField(path)
        run = stored.run
        require_extensible(path, len(run.streams), 0, self.total)
        require_same(
            path,
            {**stored.settings, **_stream_settings(*run.streams[0][:2])},
            _settings(request.model, request.bins) | _stream_settings(request.seed, request.first),
        )
        require_extensible(path, 1, run.done, self.total)
        self.sums.update(stored.sums)
        return run

    def begin(self, resumed: FreeFieldRun | None) -> bool:
        if resumed is None:
            return False
        self.done = resumed.done
        self.request = replace(self.request, scale=self.request.scale or resumed.scale)
        return resumed.done == resumed.target == self.total and resumed.scale == self.request.scale

    @property
    def checkpoint_bytes(self) -> float:
        return 2 * self.request.sum_bytes

    @cached_property
    def _kernel(self) -> "Kernel":
        with without_collection():
            from h4mpi.theories.free.kernel import Kernel

            return Kernel(self.request.model, self.request.seed)

    def advance(self) -> None:
        request, team, kernel = self.request, self.team, self._kernel
        from h4mpi.theories.free.kernel import Part

        first, length = request.first + self.done, min(self.length, self.total - self.done)
        counts = Stream(request.seed, first, length).counts(request.bins)
        pieces = share(first, counts, team.rank, team.size)
        kernel.add([Part(self.sums[p.bin], p.indices, p.start, p.stop) for p in pieces])
        self.done += length
        most = request.bins // team.size + 2 + SPARE_BYTES // (8 * len(request.model.n))
        self.crowded = len(self.sums) > most

    def plan(self, seconds: float, left: float) -> int:
        """Whole multiples of the bins keep each rank on the same bins."""
        bins, wanted = self.request.bins, max(1, int(self.length * min(ROUND_SECONDS / seconds, 8)))
        return wanted if 2 * wanted < bins else max(wanted // bins, 1) * bins

    def gather(self) -> None:
        reduce_sums(self.team, self.sums)

    def save(self, output: Output, provenance: Mapping[str, str], last: bool) -> None:
        output.write(lambda stream: write_ensemble(stream, self.content(), provenance, self.sums))

    def content(self) -> Ensemble:
        return ensemble_of_sums(self.request.model, self.request.run(self.done), self.sums)
