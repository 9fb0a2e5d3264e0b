"""Joining generated runs. Their sums are integers, so the result is that of one long run."""

from collections.abc import Sequence

from h4mpi._errors import InputError
from h4mpi._types import BinSums
from h4mpi.ensemble import Ensemble, FreeFieldRun
from h4mpi.ensemble.run import join_streams
from h4mpi.parallel import memory
from h4mpi.store.ensembles import read_checkpoint, stored_bins_bytes
from h4mpi.theories.free.model import MAX_CONFIGS, FreeField
from h4mpi.theories.free.sums import ensemble_of_sums

_ROWS_OF_GEOMETRY = 25


def merge(paths: Sequence[str]) -> tuple[Ensemble, BinSums]:
    _require_memory(paths)
    total: BinSums = {}
    runs, first = [], None
    for path in paths:
        lattice, run, sums = read_checkpoint(path)
        shared = {"lattice": lattice, "mass": run.mass, "bins": run.bins}
        first = first or shared
        for name, value in shared.items():
            if value != first[name]:
                raise InputError(f"{path} has {name} {value}, but {paths[0]} has {first[name]}")
        for number, row in sums.items():
            total[number] = total.get(number, 0) + row
        runs.append(run)
        del sums, row  # before the next file is read
    streams = join_streams(
        (s, path) for r, path in zip(runs, paths, strict=True) for s in r.streams
    )
    merged = FreeFieldRun(run.mass, run.bins, streams, sum(r.target for r in runs))
    if merged.done > MAX_CONFIGS:
        raise InputError(f"{merged.done:,} configurations are past the limit of {MAX_CONFIGS:,}")
    return ensemble_of_sums(FreeField(lattice, run.mass), merged, total), total


def _require_memory(paths: Sequence[str]) -> None:
    """The total is held beside one file's sums, and at the end beside its own means."""
    sizes = [stored_bins_bytes(path) for path in paths]
    row = max(row for row, _, _ in sizes)
    bins = min(sum(held for _, held, _ in sizes), max(most for _, _, most in sizes))
    needed = memory.PROCESS_BYTES + row * (2 * bins + _ROWS_OF_GEOMETRY)
    memory.require(needed, f"merging {bins} bins", "ask for more, as with sbatch --mem")
