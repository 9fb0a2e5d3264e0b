"""`--method auto`: a free value for each shell.

    g(F) = g(F_shell) + f(k²) − f(p²) + Σ I·c(k²)

The free values have no prior, and are eliminated by subtracting each shell's weighted mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from h4mpi._types import Announce, Floats
from h4mpi.effects.images import image_terms
from h4mpi.effects.rotation import ANISOTROPIC, COLUMNS_PER_ORDER, invariant_terms
from h4mpi.fit.average import average
from h4mpi.fit.data import Data, jackknife_factor
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.estimate import STATISTICS, Covariance, Estimate
from h4mpi.fit.inflation import with_true_noise
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linear import Fit, Weights, unsampled_budget
from h4mpi.fit.linearised import Linearised, Prediction
from h4mpi.fit.model import LOGARITHM, TREND, Model, Prior, Role, Term, Transform, transforms
from h4mpi.fit.noise import Noise
from h4mpi.fit.series import Axis, Kinematics, affordable, degrees
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion, expansions

# Free values need the curve only for the step from k² to p².
SHELL_CURVE = Prior(-1, (4, 1.5), {"degree": (0.25, 0.5)})
SHELL_CURVE_DEGREE = 12
# Orbits of one shell measure these terms directly, so the data may show that they are tiny.
SHELL_ANISOTROPIC = Prior(-1, (3, 3), ANISOTROPIC.rates)


def fit_auto(dataset: Dataset, announce: Announce) -> Fit:
    # The models see positive data of order 1, so that neither sign nor units matter.
    unit = float(np.copysign(np.median(np.hypot(dataset.mean, dataset.error)), dataset.mean[0]))
    models = [
        FreeShells(dataset, unit, transform, expansion)
        for expansion in expansions(dataset.shells, dataset.target)
        for transform in transforms(dataset.mean / unit, dataset.error / abs(unit))
    ]
    found = average(with_true_noise(models, announce), announce)
    budget = {part: covariance.compressed() for part, covariance in found.budget.items()}
    return replace(found.fit(0), budget=budget)


@dataclass(frozen=True, eq=False)
class FreeShells(Linearised):
    dataset: Dataset
    unit: float
    transform: Transform
    expansion: Expansion

    @property
    def datasets(self) -> list[Dataset]:
        return [self.dataset]

    def with_datasets(self, datasets: list[Dataset]) -> Self:
        return replace(self, dataset=datasets[0])

    @cached_property
    def model(self) -> Model:
        terms = self._curve_terms() + invariant_terms(self.expansion, SHELL_ANISOTROPIC)
        return Model(self.transform, self.expansion.name, terms + image_terms(self.datasets))

    def linear_system(self, dataset: int) -> tuple[Floats, Floats]:
        return by_row(1 / self._slope, self._design()), self._z / self._slope

    def project(self, values: Floats) -> Floats:
        """Each shell's weighted mean is removed in z, where its free value is a constant."""
        deviations = self._weights.deviations(by_row(self._slope, values))
        return by_row(self._weights.error / self._slope, deviations)

    def dof(self, dataset: int) -> int:
        return len(self.dataset.mean) - len(self.dataset.shells)

    def predict(self, coefficients: Floats, root: Floats) -> Prediction:
        """A shell's value is the weighted mean of its orbits, each less its artifacts."""
        weights = self._weights
        artifacts = weights.means(self._design())
        z = weights.means(self._z) - artifacts @ coefficients
        z_error = np.hypot(weights.shell_error, np.linalg.norm(artifacts @ root, axis=1))
        value = self.transform.back(z, z_error)
        outward = self.unit / self.transform.slope(value)
        direct = weights.share * self._slope * outward[weights.shells.index]
        return Prediction(self.unit * value, -by_row(outward, artifacts), direct)

    @cached_property
    def _z(self) -> Floats:
        return self.transform.forward(self.dataset.mean / self.unit)

    @cached_property
    def _slope(self) -> Floats:
        """Of z with respect to the data."""
        return self.transform.slope(self.dataset.mean / self.unit) / self.unit

    @cached_property
    def _weights(self) -> Weights:
        return Weights(self.dataset.shells, self.dataset.noise.own * np.abs(self._slope))

    @cached_property
    def _axis(self) -> Axis:
        squares, targets = self.expansion.squares, self.expansion.targets
        axis = Axis.spanning(np.vstack([squares, targets]), self.dataset.shells.x.min())
        if self.transform is LOGARITHM:
            return axis
        size = np.hypot(self._weights.means(self._z), self._weights.shell_error)
        return axis.following(targets, size)

    @property
    def _curve_degree(self) -> int:
        legs = self.expansion.squares.shape[1]
        return affordable(SHELL_CURVE_DEGREE, legs, COLUMNS_PER_ORDER)

    def _design(self) -> Floats:
        squares = self.expansion.squares
        series = self._axis.series(squares, self._curve_degree)
        orbits = Kinematics(
            squares=squares,
            series=series,
            axis=self._axis,
            dataset=self.dataset,
            invariants=self.expansion.sizes,
            response=1 / self._slope,
        )
        return self.model.design(orbits)

    def _curve_terms(self) -> list[Term]:
        """f(k²) − f(p²), which vanishes in the polynomial expansion, where k² is p²."""
        axis, targets, shell = self._axis, self.expansion.targets, self.dataset.shells.index
        if (self.expansion.squares == targets[shell]).all():
            return []
        legs, highest = targets.shape[1], self._curve_degree
        degree = degrees(legs, highest)
        slope = np.median(axis.envelope(targets) / (targets + axis.soft).sum(axis=1))

        def linear(at: Kinematics) -> Floats:
            """A free propagator has 1/F = k² + m²."""
            return slope * (at.squares - targets[shell])

        def curved(at: Kinematics) -> Floats:
            return at.series - axis.series(targets, highest)[shell]

        steps = {"degree": (degree - 1).clip(0)}
        return [
            Term("k² − p²", Role.ANISOTROPIC, TREND, legs, linear),
            Term("f(k²) − f(p²)", Role.ANISOTROPIC, SHELL_CURVE, len(degree), curved, steps),
        ]


# A covariance of free shell values that can be inverted, also with fewer bins than shells.
#
# The sample covariance S is then singular. The covariance T that the noise model gives is not, but
# it misses some of the correlations. So the result is shrunk:  (1 − λ)·T + λ·S.


PLENTY_OF_BINS = 10  # for each value; inverting a sample covariance then inflates χ² by a tenth
_BISECTIONS = 7


def shrinkage_weight(target: Covariance, bins: Floats, systematic: Covariance) -> float:
    """The λ under which a new sample has the χ² that it should, which is 1 for each shell.

    S = Σ b bᵀ over the B columns b of `bins`. Each stands for a new sample, once it is taken out of
    the covariance C. By the Sherman-Morrison formula, that turns its q = bᵀC⁻¹b into
    q/(1 − λq·B/(B − 1)).
    """
    shared = Covariance.of(systematic.factor[:, systematic.signs > 0])
    shells, count = bins.shape
    both = np.hstack([bins, shared.factor])
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        weight = (low + high) / 2
        total = target.scaled((1 - weight) ** 0.5) + Covariance.of(bins * weight**0.5) + shared
        of_bins, of_systematic = np.split(np.sum(both * total.solve(both), axis=0), [count])
        left_out = of_bins / (1 - weight * of_bins * count / (count - 1)).clip(1e-9)
        if left_out.sum() + of_systematic.sum() < shells:
            low = weight
        else:
            high = weight
    return low


def shrunk(data: Data, shells: Shells, fits: list[Fit], estimate: Estimate) -> Estimate:
    """The errors stay the resampled ones. Only their correlations are too many to sample."""
    sample = estimate.budget[STATISTICS]
    if data.bin_counts is None or data.error_dof >= PLENTY_OF_BINS * len(estimate.value):
        return estimate
    covariance = _modelled(data, shells, fits)
    covariance = covariance.scaled(sample.error / covariance.error).compressed()
    if not data.resampling.given:  # bootstrap samples repeat, so leaving one out tests nothing
        others = Covariance.total(list(unsampled_budget(fits).values())).compressed()
        weight = shrinkage_weight(covariance, _bins(data, fits), others)
        covariance = covariance.scaled((1 - weight) ** 0.5) + sample.scaled(weight**0.5)
    return replace(estimate, budget=estimate.budget | {STATISTICS: covariance.compressed()})


def _bins(data: Data, fits: list[Fit]) -> Floats:
    """(shell, bin): the factor of the jackknife covariance."""
    assert data.bin_counts is not None
    shifts = np.vstack([fit.estimator(data.shifts(fit.shells)) for fit in fits]).T
    return jackknife_factor(shifts, data.bin_counts)


def _modelled(data: Data, shells: Shells, fits: list[Fit]) -> Covariance:
    """The fits applied to the noise model. Time slices are fitted apart, but share its modes."""
    whole, own, modes = Noise.of(data, shells), [], []
    for fit in fits:
        noise = whole.keep(np.isin(shells.orbit, fit.shells.orbit))
        own.append(fit.estimator.propagate(noise.own * np.sqrt(1 - noise.unseen)).compressed())
        modes.append(fit.estimator(noise.modes))
    return Covariance.blocks(own) + Covariance.of(np.vstack(modes))
