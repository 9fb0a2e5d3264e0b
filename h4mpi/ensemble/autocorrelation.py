"""The integrated autocorrelation time of a Markov chain, and the bin size that it calls for."""

import math
from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats

MIN_CONFIGS = 8
_WINDOW = 5  # the sum over lags stops at this multiple of τ (Madras and Sokal)
_LOST_VARIANCE = 0.2  # what bins may miss: a tenth of the error


@dataclass(frozen=True)
class Autocorrelation:
    """τ_int in configurations; ½ means independent."""

    tau: float
    error: float

    @property
    def bin_size(self) -> int:
        """The shortest safe bin. Bins of K miss a part (τ − 1/4τ)/K of the variance."""
        if self.tau - 2 * self.error <= 0.5 and self.tau < 1.5:
            return 1
        return math.ceil((self.tau - 1 / (4 * self.tau)) / _LOST_VARIANCE)


def integrated_time(series: Floats) -> Autocorrelation | None:
    """τ_int of the mean autocorrelation function of the columns of (configuration, column)."""
    count = len(series)
    series = series[:, np.ptp(series, axis=0) > 0]
    if count < MIN_CONFIGS or not series.size:
        return None
    rho = np.zeros(count // 2)
    for column in series.T:
        power = np.abs(np.fft.rfft((column - column.mean()) / np.ptp(column), 2 * count)) ** 2
        covariance = np.fft.irfft(power)[: len(rho)]
        rho += covariance / covariance[0] / series.shape[1]
    lags = np.arange(len(rho))
    # Subtracting the sample mean lowers every lag by 2τ/N (Wolff).
    tau = (np.cumsum(rho) - 0.5) * (1 + (2 * lags + 1) / count)
    closed = lags >= _WINDOW * np.maximum.accumulate(tau)
    window = int(np.argmax(closed) if closed.any() else np.argmax(tau))
    estimate = max(float(tau[window]), 0.5)
    return Autocorrelation(estimate, estimate * math.sqrt((4 * window + 2) / count))
