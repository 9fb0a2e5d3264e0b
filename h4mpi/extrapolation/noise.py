"""The covariance of the orbit means, as each orbit's own noise and a few shared modes.

The sample covariance of fewer bins than orbits is singular. This one has far fewer parameters: the
principal components that stand clear of the bulk, and the variance along a few smooth functions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats
from h4mpi.extrapolation.bases import unit_interval
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.fit import Data
from h4mpi.extrapolation.solver import Estimator, by_row
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import artifact_terms

ROUND_OFF = 1e-9  # relative errors below this are past what the models can resolve
_CLEAR = 2.0  # times the largest eigenvalue that independent orbits would give
_SMOOTH_FUNCTIONS = 40
_COHERENCE = 1.5  # in ln p², of noise that is known to be shared but was not sampled


@dataclass(frozen=True, eq=False)
class Noise:
    """diag(own²) + modes·modesᵀ."""

    own: Floats
    modes: Floats
    unseen: float = 0.0  # the part of own² that a fit's resampled error misses
    learned: int = 0  # the modes that are principal components of the bins

    @classmethod
    def of(cls, data: Data, shells: Shells) -> "Noise":
        error = np.maximum(data.error, ROUND_OFF * np.abs(data.mean))[shells.orbit]
        own, fitted = error, 0
        modes: Floats = np.empty((len(error), 0))
        if data.bin_means is not None and not data.independent:
            own, modes, fitted = _factors(data.fluctuations(shells), error, shells, data.error_dof)
        # Weights from few bins, and modes that were fitted to them, flatter those same bins.
        excess = small_sample_factor(data) * (1 + 2 * fitted / (data.error_dof - fitted))
        return cls(own * np.sqrt(excess), modes, 1 - 1 / excess, fitted)

    def louder(self, level: float) -> "Noise":
        """With `level` times the variance of each orbit's own noise."""
        return replace(self, own=self.own * np.sqrt(level), unseen=1 - (1 - self.unseen) / level)

    def shared(self, level: float, shells: Shells) -> "Noise":
        """The same errors, of which only the part `level` is an orbit's own."""
        u = np.log(shells.x)[shells.index] / _COHERENCE
        bumps = np.exp(-((u[:, None] - np.arange(u.min() - 2, u.max() + 2.5, 0.5)) ** 2))
        modes = by_row(self.own * np.sqrt(1 - level) / np.linalg.norm(bumps, axis=1), bumps)
        return Noise(self.own * np.sqrt(level), modes)

    @cached_property
    def _shrinkage(self) -> tuple[Floats, Floats]:
        basis, strength, _ = np.linalg.svd(by_row(1 / self.own, self.modes), full_matrices=False)
        return basis, 1 - 1 / np.hypot(1, strength)

    def _decorrelated(self, scaled: Floats) -> Floats:
        basis, shrink = self._shrinkage
        return scaled - basis @ by_row(shrink, basis.T @ scaled) if len(shrink) else scaled

    def whiten(self, data: Floats) -> Floats:
        """W @ data, which has unit covariance."""
        return self._decorrelated(by_row(1 / self.own, data))

    def pull_back(self, basis: Floats) -> Floats:
        """basisᵀ @ W."""
        return by_row(1 / self.own, self._decorrelated(basis)).T

    def through(self, estimator: Estimator) -> Covariance:
        """The covariance that resampling would find from unlimited bins."""
        own = estimator.propagate(self.own * np.sqrt(1 - self.unseen))
        return own + Covariance.of(estimator(self.modes))


def small_sample_factor(data: Data) -> float:
    """Weights from ν + 1 bins make a fit's variance too small by (ν − 4)/ν."""
    return 1 + 4 / max(data.error_dof - 4, 1)


def _factors(bins: Floats, error: Floats, shells: Shells, nu: float) -> tuple[Floats, Floats, int]:
    """Each orbit's own noise, the modes, and how many of those are principal components."""
    own = error
    for _ in range(2):  # the second time in units of each orbit's own noise
        left, strength, right = np.linalg.svd(by_row(1 / own, bins), full_matrices=False)
        count = _clear_components(strength**2, len(bins), nu)
        modes = bins @ right[:count].T
        rest = bins - modes @ right[:count]
        # An orbit that dominates a component has lost its own noise to it.
        leverage = (left[:, :count] ** 2).sum(axis=1)
        typical = own**2 * np.sum(strength[count:] ** 2) / (len(bins) - count)
        variance = ((rest**2).sum(axis=1) + leverage * typical) * nu / (nu - count)
        own = np.sqrt(np.maximum(variance, 1e-10 * error**2))

    basis = np.linalg.qr(by_row(1 / own, _smooth_functions(shells, error)))[0]
    power = ((basis.T @ by_row(1 / own, rest)) ** 2).sum(axis=1)
    loud = power > 1 + 3 * np.sqrt(2 / (nu - count))
    smooth = basis[:, loud] * np.sqrt(power[loud] - 1)
    remaining = max((len(own) - power[loud].sum()) / (len(own) - loud.sum()), 0.01)
    return own * np.sqrt(remaining), np.hstack([modes, by_row(own, smooth)]), count


def _clear_components(eigenvalues: Floats, orbits: int, nu: float) -> int:
    """Count down to the edge of the bulk (Marchenko and Pastur)."""
    most = int(min(nu / 3, orbits / 2))
    for k in range(most):
        level = eigenvalues[k + 1 :].sum() / ((orbits - k - 1) * (nu - k - 1))
        if eigenvalues[k] <= _CLEAR * level * (np.sqrt(orbits - k) + np.sqrt(nu - k)) ** 2:
            return k
    return most


def _smooth_functions(shells: Shells, error: Floats) -> Floats:
    """Polynomials in ln p² and the invariants, of the size of the errors, the smoothest first."""
    series = chebvander(unit_interval(np.log(shells.x))[shells.index], 8)
    size = np.exp(series[:, :3] @ np.linalg.lstsq(series[:, :3], np.log(error))[0])
    terms = [(0, size)] + [(t.order, size * t.values) for t in artifact_terms(shells, 4, "zero")]
    order = sorted((o + d, i, d) for i, (o, _) in enumerate(terms) for d in range(9))
    count = max(min(_SMOOTH_FUNCTIONS, len(error) // 3), 1)
    return np.column_stack([terms[i][1] * series[:, d] for _, i, d in order[:count]])
