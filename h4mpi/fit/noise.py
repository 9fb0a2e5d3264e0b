"""The covariance of the orbit means:  C = diag(own²) + modes · modesᵀ.

The sample covariance of fewer bins than orbits is singular. This one has far fewer parameters: the
principal components that stand clear of the bulk, and the variance along a few smooth functions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats, Mask
from h4mpi.fit import linalg
from h4mpi.fit.data import Data, jackknife_factor
from h4mpi.fit.estimate import Covariance
from h4mpi.fit.linalg import by_row, unit_interval
from h4mpi.fit.linear import Estimator
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import artifact_terms

ROUND_OFF = 1e-9  # relative errors below this are past what the models can resolve
CLEAR_COMPONENT = 2  # times the largest eigenvalue that independent orbits would give
SMOOTH_MODES = 40  # the smooth functions along which shared noise is looked for
CLEAR_MODE = 3  # standard deviations by which such a function's variance must exceed chance
COHERENCE = 1.5  # in ln p², of noise that is known to be shared but was not sampled


@dataclass(frozen=True, eq=False)
class Noise:
    own: Floats  # (orbit): the part of the error that no other orbit shares
    modes: Floats  # (orbit, mode)
    unseen: Floats | float = 0.0  # the fraction of own² that the bins do not show in a fit's error
    components: int = 0  # how many of the modes are principal components of the bins
    inflation: float = 1.0  # the factor that own² was multiplied by, after a fit
    excess: float = 1.0  # the factor that the residuals of these orbits called for

    @classmethod
    def of(cls, data: Data, shells: Shells) -> "Noise":
        error = np.maximum(data.error, ROUND_OFF * np.abs(data.mean))[shells.orbit]
        if data.bin_means is None or data.independent:
            noise = _allowing_for_few_bins(cls(error, np.empty((len(error), 0))), data.error_dof)
        else:
            noise = _of_bins(data.fluctuations(shells), error, shells, data.error_dof)
        return noise._unresolved(data, shells)

    @classmethod
    def of_some_bins(cls, data: Data, shells: Shells, kept: Mask) -> "Noise":
        """The noise of the whole ensemble, as only these bins show it."""
        assert data.bin_counts is not None
        shifts, counts = data.shifts(shells)[:, kept], data.bin_counts[kept]
        shifts -= (shifts @ counts / counts.sum())[:, None]
        bins = jackknife_factor(shifts.T, counts) * np.sqrt(counts.sum() / data.bin_counts.sum())
        del shifts
        floor = ROUND_OFF * np.abs(data.mean[shells.orbit])
        error = np.maximum(np.linalg.norm(bins, axis=1), floor)
        noise = _of_bins(bins, error, shells, min(len(counts) - 1, data.error_dof))
        return noise._unresolved(data, shells)

    def _unresolved(self, data: Data, shells: Shells) -> "Noise":
        """With what the model cannot resolve, as more noise that the bins do not show."""
        if not data.resolution:
            return self
        own = np.hypot(self.own, data.resolution * data.mean[shells.orbit])
        return replace(self, own=own, unseen=1 - (1 - self.unseen) * (self.own / own) ** 2)

    def keep(self, orbits: Mask) -> "Noise":
        unseen = np.broadcast_to(self.unseen, len(orbits))[orbits]
        return replace(self, own=self.own[orbits], modes=self.modes[orbits], unseen=unseen)

    def inflated(self, factor: float) -> "Noise":
        """With `factor` times each orbit's own variance. The bins show none of the addition."""
        unseen = 1 - (1 - self.unseen) / factor
        return replace(self, own=self.own * np.sqrt(factor), unseen=unseen, inflation=factor)

    def mostly_shared(self, fraction: float, shells: Shells) -> "Noise":
        """The same errors, of whose variance only this fraction is an orbit's own.

        The rest is spread over Gaussian bumps in ln p², so that it varies smoothly.
        """
        u = np.log(shells.x)[shells.index] / COHERENCE
        bumps = np.exp(-((u[:, None] - np.arange(u.min() - 2, u.max() + 2.5, 0.5)) ** 2))
        modes = by_row(self.own * np.sqrt(1 - fraction) / np.linalg.norm(bumps, axis=1), bumps)
        return Noise(self.own * np.sqrt(fraction), modes)

    @property
    def scatter(self) -> float:
        """A typical orbit's whole variance as the residuals show it, over the stated one."""
        if self.excess <= 1:
            return 1.0
        stated, shared = self.own**2 / self.inflation, (self.modes**2).sum(axis=1)
        return float(np.median((self.excess * stated + shared) / (stated + shared)))

    def whiten(self, data: Floats) -> Floats:
        """W @ data, where WᵀW = C⁻¹."""
        return self._decorrelated(by_row(1 / self.own, data))

    def whiten_transposed(self, white: Floats) -> Floats:
        """Wᵀ @ white."""
        return by_row(1 / self.own, self._decorrelated(white))

    def unexplained(self, data: Floats) -> Floats:
        """What is left of some fluctuations once their likeliest share of the modes is removed."""
        return by_row(self.own**2, self.whiten_transposed(self.whiten(data)))

    @property
    def ln_det_of_modes(self) -> float:
        """ln det C − ln det diag(own²)."""
        return float(np.log1p(self._spectrum[1] ** 2).sum())

    def seen_through(self, estimator: Estimator) -> Covariance:
        """The covariance of an estimator that resampling would find from unlimited bins."""
        own = estimator.propagate(self.own * np.sqrt(1 - self.unseen))
        return own + Covariance.of(estimator(self.modes))

    def unseen_through(self, estimator: Estimator) -> Covariance:
        """The covariance of an estimator that resampling misses."""
        return estimator.propagate(self.own * np.sqrt(self.unseen))

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        return linalg.svd(by_row(1 / self.own, self.modes))[:2]

    def _decorrelated(self, scaled: Floats) -> Floats:
        """With modes/own = U S Vᵀ, this applies (1 + U S² Uᵀ)^(−1/2)."""
        basis, strength = self._spectrum
        if not len(strength):
            return scaled
        removed = basis @ by_row(1 - 1 / np.hypot(1, strength), basis.T @ scaled)
        return np.subtract(scaled, removed, out=removed)  # a third such array may not fit in memory


def noisy_weights(dof: float) -> float:
    """The true variance of a weighted mean over the quoted one, if ν + 1 bins give the weights.

    A weight w = 1/s² has ⟨w⟩ = ν/(ν − 2) and ⟨w²⟩ = ν⟨w⟩/(ν − 4). The mean quotes a variance in
    proportion to 1/⟨w⟩, and has ⟨w²⟩/⟨w⟩², which is ν/(ν − 4) times more.
    """
    return 1 + 4 / max(dof - 4, 1)


def _allowing_for_few_bins(noise: Noise, dof: float) -> Noise:
    """A fit that takes its weights and its modes from ν + 1 bins looks too good on those bins.

    Regressing on m components leaves (ν − m)/ν of the variance in the same bins, and (ν + m)/ν of
    it in new ones.
    """
    regression = 1 + 2 * noise.components / (dof - noise.components)
    excess = noisy_weights(dof) * regression
    return replace(noise, own=noise.own * np.sqrt(excess), unseen=1 - 1 / excess)


def _of_bins(bins: Floats, error: Floats, shells: Shells, dof: float) -> Noise:
    # The components are found in units of the errors, and again in units of the own noise.
    own = error
    for _ in range(2):
        own, directions = _principal_components(bins, own, dof)
        own = np.maximum(own, 1e-5 * error)
    components, count = bins @ directions.T, len(directions)

    # Along a smooth function, a variance far below the edge of the bulk can still be measured.
    basis = smooth_basis(shells, error, own)
    along = by_row(1 / own, basis).T @ bins
    variance = ((along - along @ directions.T @ directions) ** 2).sum(axis=1)
    clear = variance > 1 + CLEAR_MODE * np.sqrt(2 / (dof - count))
    smooth = by_row(own, basis[:, clear] * np.sqrt(variance[clear] - 1))
    # What those functions take is no longer the orbits' own.
    remaining = max((len(own) - variance[clear].sum()) / (len(own) - clear.sum()), 0.01)
    noise = Noise(own * np.sqrt(remaining), np.hstack([components, smooth]), components=count)
    return _allowing_for_few_bins(noise, dof)


def _principal_components(bins: Floats, unit: Floats, dof: float) -> tuple[Floats, Floats]:
    """Each orbit's own noise, and the clear components as directions (component, bin)."""
    _, strength, right = linalg.svd(linalg.triangle(by_row(1 / unit, bins)))
    count = _clear_components(strength**2, len(bins), dof)
    components = bins @ right[:count].T
    rest = np.einsum("ij,ij->i", bins, bins) - (components**2).sum(axis=1)
    # An orbit that dominates a component has lost its own noise to it, and gets that back.
    leverage = (by_row(1 / unit, components / strength[:count]) ** 2).sum(axis=1)
    typical = unit**2 * np.sum(strength[count:] ** 2) / (len(bins) - count)
    return np.sqrt((rest.clip(0) + leverage * typical) * dof / (dof - count)), right[:count]


def _clear_components(eigenvalues: Floats, orbits: int, dof: float) -> int:
    """Count down to the bulk, which ends at σ²(√orbits + √ν)² by the Marchenko-Pastur law."""
    most = int(min(dof / 3, orbits / 2))
    for k in range(most):
        variance = eigenvalues[k + 1 :].sum() / ((orbits - k - 1) * (dof - k - 1))
        edge = variance * (np.sqrt(orbits - k) + np.sqrt(dof - k)) ** 2
        if eigenvalues[k] <= CLEAR_COMPONENT * edge:
            return k
    return most


def smooth_basis(shells: Shells, error: Floats, own: Floats) -> Floats:
    """Smooth functions in units of the orbits' own noise, made orthonormal."""
    return linalg.qr(by_row(1 / own, _smooth_functions(shells, error)))[0]


def _smooth_functions(shells: Shells, error: Floats) -> Floats:
    """Polynomials in ln p² and the invariants, of the size of the errors, the smoothest first."""
    series = chebvander(unit_interval(np.log(shells.x))[shells.index], 8)
    parabola = series[:, :3]
    size = np.exp(parabola @ np.linalg.lstsq(parabola, np.log(error))[0])
    shapes = [(0, size)] + [(m.order, size * m.values) for m in artifact_terms(shells, 4, "zero")]
    ranked = sorted(
        (order + degree, index, degree)
        for index, (order, _) in enumerate(shapes)
        for degree in range(series.shape[1])
    )
    count = max(min(SMOOTH_MODES, len(error) // 3), 1)
    return np.column_stack([shapes[i][1] * series[:, degree] for _, i, degree in ranked[:count]])
