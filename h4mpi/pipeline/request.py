"""A request for a free-field run: its limits, and whether a file is a checkpoint of it."""

from dataclasses import dataclass

from h4mpi._errors import InputError
from h4mpi._types import BinSums
from h4mpi.ensemble import FreeFieldRun, Stream
from h4mpi.parallel import memory
from h4mpi.simd.philox import check_address
from h4mpi.store.ensembles import read_checkpoint
from h4mpi.store.output import Output
from h4mpi.theories.free.model import MAX_CONFIGS, FreeField

MAX_ORBITS = 10**8  # so that a row of sums, which is one message, stays under 2 GiB
MAX_BINS = 100_000
SPARE_BYTES = 256 * 2**20  # sums that a rank may hold beyond its own share

_ORBIT_BYTES = 200


@dataclass(frozen=True)
class Request:
    model: FreeField
    seed: int
    first: int
    configs: int
    bins: int

    def run(self, done: int) -> FreeFieldRun:
        stream = Stream(self.seed, self.first, done)
        return FreeFieldRun(self.model.mass, self.bins, (stream,), self.configs)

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

    def resume(self, output: Output) -> tuple[FreeFieldRun, BinSums]:
        """The checkpoint in `output`, if it belongs to this run."""
        remedy = "Choose another --output, or pass --overwrite to start again"
        try:
            lattice, run, sums = read_checkpoint(output.name)
        except InputError as error:
            raise InputError(f"{error}. {remedy}") from None
        if len(run.streams) > 1:
            raise InputError(
                f"{output.name} is a merge of several runs, and cannot be extended. {remedy}"
            )
        stream = run.streams[0]
        differences = [
            f"{flag} {stored}, not {wanted}"
            for flag, stored, wanted in (
                ("--lattice", lattice, self.model.lattice),
                ("--mass", run.mass, self.model.mass),
                ("--seed", stream.seed, self.seed),
                ("--first-config", stream.first, self.first),
                ("--bins", run.bins, self.bins),
            )
            if stored != wanted
        ]
        if run.done > self.configs:
            differences.append(f"{run.done} configurations, more than --configs {self.configs}")
        if differences:
            raise InputError(f"{output.name} holds a run with {'; '.join(differences)}. {remedy}")
        return run, sums
