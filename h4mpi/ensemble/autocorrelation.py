"""The integrated autocorrelation time of a Markov chain, and the bin size that it calls for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from h4mpi._types import Floats

MIN_CONFIGS = 8
FEW_BINS = 20
_TAIL_BINS = 13  # a short chain goes down to these for the memory that it may have
_FEWEST_BINS = 6  # and to these for the memory that it shows
_WINDOW = 5  # the sum over lags stops at this multiple of τ (Madras and Sokal)
_CHANCE = 2.5  # standard deviations of the correlation of independent neighbours
_BEYOND_DOUBT = 4  # the same, for a refusal
_LOST_VARIANCE = 0.2  # what bins may miss: a tenth of the error


@dataclass(frozen=True)
class Autocorrelation:
    """τ_int in configurations; ½ means independent."""

    tau: float
    error: float
    lag_one: float = 0.0  # the correlation of neighbours, in standard deviations of chance

    @property
    def is_proven(self) -> bool:
        return self.lag_one > _BEYOND_DOUBT

    @property
    def bin_size(self) -> int:
        """The shortest safe bin, if there are signs of a memory; otherwise 1."""
        if self.tau - 2 * self.error > 0.5 or self.tau >= 1.5 or self.is_proven:
            return _safe_bin(self.tau)
        return 1

    def best_bin_size(self, configs: int) -> int:
        """It allows for the memory that the data cannot exclude, whether or not they prove it.

        Short bins lose (τ − 1/4τ)/K of the variance, and few bins cost about as much as 1/B. The
        size is a power of two, so that any two observables of one chain can share their bins.
        """
        tau = self.tau + self.error
        if self.bin_size == 1:
            return power_of_two(min(_safe_bin(tau) * math.sqrt(2), configs / FEW_BINS))
        balanced = math.sqrt((tau - 1 / (4 * tau)) * configs)
        nearest = max(min(balanced, configs / FEW_BINS), min(_safe_bin(tau), configs / _TAIL_BINS))
        safe = min(2 * self.bin_size - 1, configs / _FEWEST_BINS)
        return power_of_two(max(nearest * math.sqrt(2), safe))

    def variance_over_that_of_bins(self, size: int) -> float:
        """For a memory that decays exponentially."""
        rho = (2 * self.tau - 1) / (2 * self.tau + 1)
        return self.tau / (self.tau - rho * (1 - rho**size) / (size * (1 - rho) ** 2))


def power_of_two(most: float) -> int:
    return 2 ** math.floor(math.log2(max(most, 1)))


def _safe_bin(tau: float) -> int:
    """Bins of K miss a part (τ − 1/4τ)/K of the variance."""
    return max(math.ceil((tau - 1 / (4 * tau)) / _LOST_VARIANCE), 1)


def integrated_time(chains: Sequence[Floats]) -> Autocorrelation | None:
    """τ_int of the mean autocorrelation function of the columns of (configuration, column).

    No lag crosses the end of a chain. The mean is that of all chains, so one that is stuck shows.
    """
    series = np.vstack(chains)
    count, varying = len(series), np.flatnonzero(np.ptp(series, axis=0) > 0)
    rho = np.zeros(max(map(len, chains)) // 2)
    if count < MIN_CONFIGS or not len(varying) or len(rho) < 2:
        return None
    for i in varying:
        covariance, mean, size = np.zeros(len(rho)), series[:, i].mean(), np.ptp(series[:, i])
        for chain in chains:
            power = (
                np.abs(np.fft.rfft((chain[:, i] - mean) / size, 2 * max(len(chain), len(rho)))) ** 2
            )
            covariance += np.fft.irfft(power)[: len(rho)]
        rho += covariance / covariance[0] / len(varying)
    lags = np.arange(len(rho))
    # Subtracting the sample mean lowers every lag by 2τ/N (Wolff).
    tau = (np.cumsum(rho) - 0.5) * (1 + (2 * lags + 1) / count)
    closed = lags >= _WINDOW * np.maximum.accumulate(tau)
    window = int(np.argmax(closed) if closed.any() else np.argmax(tau))
    found, lag_one = _summed_to(window, tau, count), float(rho[1]) * math.sqrt(count)
    # In a short chain the sum can wander off on noise alone. Real memory also shows at lag 1.
    if found.tau - 2 * found.error <= 0.5 and lag_one < _CHANCE:
        found = _summed_to(1, tau, count)
    return replace(found, lag_one=lag_one)


def _summed_to(window: int, tau: Floats, count: int) -> Autocorrelation:
    estimate = max(float(tau[window]), 0.5)
    return Autocorrelation(estimate, estimate * math.sqrt((4 * window + 2) / count))
