"""`--method auto`: a free value for each shell.

    g(F) = g(F_shell) + f(k²) − f(p²) + Σ I·c(k²)

The free values have no prior, and are eliminated by subtracting each shell's weighted mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.average import Announce, average
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.inflation import with_true_noise
from h4mpi.extrapolation.bayes.kinematics import Kinematics
from h4mpi.extrapolation.bayes.linearised import Linearised, Prediction
from h4mpi.extrapolation.bayes.model import Model, Role, Term
from h4mpi.extrapolation.bayes.series import Axis, affordable, degrees
from h4mpi.extrapolation.bayes.transforms import LOGARITHM, Transform, transforms
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.linear.solver import Weights, by_row
from h4mpi.extrapolation.terms.anisotropic import image_term, invariant_terms
from h4mpi.geometry.expansions import Expansion, expansions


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
        shells = self.dataset.shells
        terms = self._curve_terms() + invariant_terms(self.expansion, priors.SHELL_ANISOTROPIC)
        if shells.position_space:
            terms.append(image_term(self.dataset))
        return Model(self.transform, self.expansion.name, terms)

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
        return affordable(priors.SHELL_CURVE_DEGREE, legs, priors.COLUMNS_PER_ORDER)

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
            Term("k² − p²", Role.ANISOTROPIC, priors.TREND, legs, linear),
            Term("f(k²) − f(p²)", Role.ANISOTROPIC, priors.SHELL_CURVE, len(degree), curved, steps),
        ]
