"""Simulated Markov chains, correlated between momenta and in time, whose truth is known."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from h4mpi import Ensemble, Extrapolation
from h4mpi._types import Floats
from h4mpi.geometry import Lattice, Momenta

N = Momenta(Lattice.parse(14)).orbits()
N = N[((N**2).sum(axis=1) > 5) & ((N**2).sum(axis=1) <= 36)]
P = 2 * np.pi * N / 14
P2, P4 = (P**2).sum(axis=1), (P**4).sum(axis=1)


def correlated_noise(
    rng: np.random.Generator, configs: int, p: Floats, memory: float = 0.0
) -> Floats:
    """Unit noise (configuration, orbit): 90% of it shared between nearby momenta; AR(1) in time."""
    kernel = np.exp(-((p[:, None] - p) ** 2).sum(axis=2) / 2)
    root = np.linalg.cholesky(0.9 * kernel + 0.1 * np.eye(len(p)))
    kicks = rng.normal(size=(configs, len(p))) @ root.T
    kicks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], kicks, axis=0)


def chain(
    seed: int, configs: int, memory: float = 0.0, artifact: float = 0.01, **options: Any
) -> Ensemble:
    """1/(p² + 1) on 14⁴, with an artifact that the paper's ansatz describes exactly."""
    noise = correlated_noise(np.random.default_rng(seed), configs, P, memory)
    samples = 1 / (P2 + 1) + artifact * P4 / P2 + 0.02 * noise
    options.setdefault("bin_size", 1)
    return Ensemble.from_points(N, samples, lattice=14, **options)


def covered(result: Extrapolation) -> float:
    """The fraction of shells within one error of the truth."""
    return float(np.mean(np.abs(result.value - 1 / (result.p2 + 1)) < result.error))
