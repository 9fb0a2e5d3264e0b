"""Jackknife and bootstrap.

At fixed weights a fit is linear, so each bin goes through it once, and `shifts` (bin, output) holds
how far each bin's answer lies from the whole ensemble's.
"""

from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats, Ints


class Resampling(NamedTuple):
    kind: str = "jackknife"  # or "bootstrap", or "none" to propagate independent errors
    resamples: int = 0
    seed: int = 0
    given: bool = False  # the bins are bootstrap samples already


def jackknife(shifts: Floats, counts: Ints) -> Floats:
    """The shift of the answer when each bin is left out."""
    return -shifts * (counts / (counts.sum() - counts))[:, None]


def jackknife_factor(shifts: Floats, counts: Ints) -> Floats:
    """U with UUᵀ the jackknife covariance; unbiased for bins of unequal size too."""
    return shifts.T * np.sqrt(counts / ((len(counts) - 1) * counts.sum()))


def bootstrap(shifts: Floats, counts: Ints, resamples: int, seed: int) -> Floats:
    """The shift of the answer in each resample of the bins. The draws depend on the seed alone."""
    rng, bins = np.random.default_rng(seed), len(counts)
    samples = np.empty((resamples, shifts.shape[1]))
    for sample in samples:
        weight = np.bincount(rng.integers(bins, size=bins), minlength=bins) * counts
        sample[:] = weight @ shifts / weight.sum()
    return samples


def bootstrap_factor(samples: Floats, bins: int) -> Floats:
    """U with UUᵀ the bootstrap covariance, corrected for its bias of (B − 1)/B."""
    centred = (samples - samples.mean(axis=0)) * np.sqrt(bins / (bins - 1) / (len(samples) - 1))
    return centred.T
