"""Equal shares of a range of configurations, and their reduction."""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import BinSums, Ints
from h4mpi.parallel.team import Team

MESSAGE_BYTES = 64 * 2**20  # at most this, or one row: far below MPI's count limit of 2 GiB


@dataclass(frozen=True, eq=False)
class Piece:
    """The fraction [start, stop[ of each of some configurations of one bin."""

    bin: int
    indices: Ints
    start: float = 0.0
    stop: float = 1.0


def share(first: int, counts: Ints, rank: int, size: int) -> list[Piece]:
    """This rank's part of the configurations from `first` on, of which each bin has `counts`.

    The configurations are laid end to end, bin after bin, and the line is cut into equal lengths.
    A cut may fall inside a configuration, so the shares are equal however many ranks there are, and
    each rank touches as few bins as it can.
    """
    bins, ends = len(counts), np.cumsum(counts) * size  # in units of 1/size configuration
    low, high = (int(ends[-1]) // size * r for r in (rank, rank + 1))
    pieces = []
    while low < high:
        number = int(np.searchsorted(ends, low, side="right"))
        end = min(high, int(ends[number]))
        skipped, start = divmod(low - int(ends[number] - counts[number] * size), size)
        whole = 0 if start else (end - low) // size
        length = whole * size or min(size - start, end - low)
        indices = first + (number - first) % bins + bins * (skipped + np.arange(whole or 1))
        pieces.append(Piece(number, indices, start / size, min(start + length, size) / size))
        low += length
    return pieces


def reduce_sums(team: Team, sums: BinSums) -> None:
    """Move every rank's sums into rank zero's, along a binomial tree.

    Neighbouring ranks hold neighbouring bins, so rank zero receives about bins + log₂(ranks) rows
    however many ranks there are. A dense MPI_Reduce would make every rank hold every bin.
    """
    step = 1
    while step < team.size:
        if team.rank & step:
            while sums:
                rows = [sums.popitem()]
                while sums and (len(rows) + 1) * rows[0][1].nbytes <= MESSAGE_BYTES:
                    rows.append(sums.popitem())
                team.send(rows, team.rank - step)
            team.send([], team.rank - step)
            return
        while team.rank + step < team.size and (rows := team.receive(team.rank + step)):
            for number, row in rows:
                sums[number] = sums[number] + row if number in sums else row
        step *= 2
