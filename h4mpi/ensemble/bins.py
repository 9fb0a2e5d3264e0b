"""Bins of consecutive configurations, and the mean and error that follow from them."""

import operator
from dataclasses import dataclass

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.autocorrelation import Autocorrelation, integrated_time
from h4mpi.geometry import Geometry

_PROBE_GROUPS, _PROBES_PER_GROUP = 3, 4


def mean_and_error(bin_means: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The mean over all configurations, and its standard error. One bin gives NaN errors."""
    mean, scatter = np.zeros((2, bin_means.shape[1]))
    # Row by row: no temporary of the bins' size, and no BLAS to change the order of the sums.
    for row, count in zip(bin_means, counts, strict=True):
        mean += count * row
    mean /= counts.sum()
    for row, count in zip(bin_means, counts, strict=True):
        scatter += count * (row - mean) ** 2
    if len(counts) < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, np.sqrt(scatter / ((len(counts) - 1) * counts.sum()))


@dataclass(frozen=True, eq=False)
class Chain:
    """The Markov chain behind measured bins."""

    config_ids: Ints  # in chain order
    bin_size: int
    autocorrelation: Autocorrelation | None


class ChainBinner:
    """Sums orbit averages into bins. Only a dozen probe orbits keep their whole history."""

    def __init__(self, geometry: Geometry, n: Ints, config_ids: Ints, bin_size: int) -> None:
        if operator.index(bin_size) < 1:
            raise InputError(f"the bin size must be at least 1, not {bin_size}")
        if 1 < len(config_ids) <= bin_size:
            raise InputError(
                f"a bin size of {bin_size} puts all {len(config_ids)} configurations in one bin, "
                "and errors need at least two: lower it"
            )
        self.geometry, self.n, self.config_ids, self.bin_size = geometry, n, config_ids, bin_size
        self.counts = np.bincount(np.arange(len(config_ids)) // bin_size)
        self._sums = np.zeros((len(self.counts), len(n)))
        # Slow modes sit at low momentum, so the probes crowd there.
        ranks = np.geomspace(1, len(n), _PROBE_GROUPS * _PROBES_PER_GROUP).round().astype(int)
        self._probes = np.argsort((n**2).sum(axis=1), kind="stable")[np.unique(ranks) - 1]
        self._history = np.zeros((len(config_ids), len(self._probes)))

    def add(self, position: int, averages: Floats) -> None:
        """Add all orbits of the configuration at this position in the chain."""
        self._sums[position // self.bin_size] += averages
        self._history[position] = averages[self._probes]

    def finish(self) -> tuple[Floats, Chain]:
        """The bin means, and the chain with the τ_int of its slowest group of probes."""
        self._sums /= self.counts[:, None]
        times = map(integrated_time, np.array_split(self._history, _PROBE_GROUPS, axis=1))
        slowest = max(filter(None, times), key=lambda time: time.tau, default=None)
        return self._sums, Chain(self.config_ids, self.bin_size, slowest)
