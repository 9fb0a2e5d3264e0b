"""A model as linear equations in the space of the data:  y = Xβ + noise, for each dataset.

F, ln F and 1/F are all linearised in that one space, so that their evidences can be compared.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from h4mpi._types import Floats, Mask
from h4mpi.fit import linalg
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.estimate import ARTIFACTS, Budget, Covariance
from h4mpi.fit.gaussian import Problem
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linear import Estimator
from h4mpi.fit.model import Model
from h4mpi.fit.noise import Noise
from h4mpi.fit.search import Search, search


@dataclass(frozen=True, eq=False)
class Prediction:
    """The numbers that a fit reports, and their derivatives."""

    value: Floats
    gradient: Floats  # (value, coefficient)
    direct: Floats | None = None  # (orbit): how a free shell value depends on its own orbits


class Linearised(ABC):
    """Subclasses say what the physical part is: a free value for each shell, or a curve."""

    @property
    @abstractmethod
    def model(self) -> Model: ...

    @property
    @abstractmethod
    def datasets(self) -> list[Dataset]: ...

    @abstractmethod
    def with_datasets(self, datasets: list[Dataset]) -> Self:
        """The same model, for the same orbits with another noise."""

    @abstractmethod
    def linear_system(self, dataset: int) -> tuple[Floats, Floats]:
        """X and y. They are too large to keep."""

    @abstractmethod
    def predict(self, coefficients: Floats, root: Floats) -> Prediction:
        """The covariance of the coefficients is root @ rootᵀ."""

    def project(self, values: Floats) -> Floats:
        """Remove from values at the orbits whatever parameters without a prior absorb."""
        return values

    def dof(self, dataset: int) -> int:
        """The numbers that are left after `project`."""
        return len(self.datasets[dataset].mean)

    @cached_property
    def problems(self) -> list[Problem]:
        found = []
        for dataset, noise in enumerate(self._noises):
            matrix, data = (self.whiten(dataset, part) for part in self.linear_system(dataset))
            found.append(Problem.of(matrix, data, self.dof(dataset), noise.ln_det_of_modes))
        return found

    @cached_property
    def problem(self) -> Problem:
        return Problem.joint(self.problems)

    @cached_property
    def first_search(self) -> Search:
        """A rough search, which does not yet trust the size of the errors."""
        return search(self.model, self.problem, free_noise=True)

    def whiten(self, dataset: int, values: Floats) -> Floats:
        return self._noises[dataset].whiten(self.project(values))

    def whiten_transposed(self, dataset: int, white: Floats) -> Floats:
        """The transpose of `whiten`. `project` is symmetric in the metric of the weights 1/own²."""
        noise = self._noises[dataset]
        projected = self.project(by_row(noise.own**2, noise.whiten_transposed(white)))
        return by_row(noise.own**-2, projected)

    def decomposed(self, dataset: int) -> tuple[Floats, Floats]:
        """Q and R of the whitened X."""
        return linalg.qr(self.whiten(dataset, self.linear_system(dataset)[0]))

    @cached_property
    def _noises(self) -> list[Noise]:
        return [Noise(d.noise.own, self.project(d.noise.modes)) for d in self.datasets]


# The posterior of one model's coefficients, averaged over draws of its priors.
#
# Under the widths w, the coefficients have the covariance S = (XᵀC⁻¹X + w⁻²)⁻¹, and
#
#     S = S XᵀC⁻¹X S + S w⁻² S.
#
# The first part is noise, which resampling measures through the estimator. The second is what the
# data leave unknown of each prior. It is a sum over coefficients, so it splits into the parts of a
# budget, as in lsqfit.


_LEADING_PATTERNS = 2  # of a term's changes from draw to draw; more would claim chance overlaps


@dataclass(frozen=True, eq=False)
class Coefficients:
    mean: Floats
    root: Floats  # the mean of S is root @ rootᵀ
    needed: Mask  # the coefficients that the reported values depend on
    unknown: dict[str, Floats]  # by part of the budget: a root of their covariance

    @classmethod
    def of(cls, model: Model, problem: Problem, draws: Floats, needed: Mask) -> "Coefficients":
        """`draws` holds equally likely widths."""
        of_each = np.repeat([t.prior.part for t in model.terms], [t.count for t in model.terms])
        parts = {term.prior.part: of_each == term.prior.part for term in model.terms}
        scanned = {t.prior.part: parts[t.prior.part] for t in model.terms if t.prior.spread}
        each, roots = [], linalg.RootSum(model.count)
        unknown = {part: linalg.RootSum(int(needed.sum())) for part in parts}
        for widths in draws:
            ridge = problem.solve(widths)
            each.append(ridge.coefficients)
            roots.add_triangle(ridge.root)
            shrinkage = ridge.shrinkage(needed)
            for part, members in parts.items():
                unknown[part].add(shrinkage[:, members & (widths > 0)])

        mean = np.mean(each, axis=0)
        for part, scatter in _shared_out(np.array(each) - mean, problem, scanned).items():
            unknown[part].add(scatter[:, needed].T)
        norm = np.sqrt(len(draws))
        return cls(mean, roots.root / norm, needed, {p: s.root / norm for p, s in unknown.items()})

    def budget(self, gradient: Floats) -> Budget:
        """What the data leave unknown of values with this gradient."""
        needed = gradient[:, self.needed]
        return {part: Covariance.of(needed @ root) for part, root in self.unknown.items()}

    def gain(self, triangle: Floats) -> Floats:
        """S Rᵀ, for the triangle R of some whitened equations."""
        return self.root @ (triangle @ self.root).T


def _shared_out(scatter: Floats, problem: Problem, parts: dict[str, Mask]) -> dict[str, Floats]:
    """Split the scatter (draw, coefficient) between the draws into orthogonal parts.

    Each of the `parts` takes what moves in step with its own effect on the data. The artifacts take
    the rest.
    """
    shares = {}
    for part, members in parts.items():
        if part != ARTIFACTS:
            effect = scatter[:, members] @ problem.matrix[:, members].T
            patterns = linalg.svd(effect)[0][:, :_LEADING_PATTERNS]
            shares[part] = patterns.T @ scatter
            scatter = scatter - patterns @ shares[part]
    return shares | {ARTIFACTS: scatter}


# One model's values, their dependence on the data, and its residuals.


@dataclass(frozen=True, eq=False)
class ModelFit:
    equations: Linearised
    search: Search
    coefficients: Coefficients
    prediction: Prediction

    @classmethod
    def of(cls, equations: Linearised, search: Search, draws: int) -> "ModelFit":
        likeliest = equations.problem.solve(search.widths)
        # A curve depends on few of the coefficients.
        gradient = equations.predict(likeliest.coefficients, likeliest.root).gradient
        needed = np.abs(gradient).max(axis=0) > 0
        found = Coefficients.of(equations.model, equations.problem, search.draws(draws), needed)
        return cls(equations, search, found, equations.predict(found.mean, likeliest.root))

    @property
    def budget(self) -> Budget:
        return self.coefficients.budget(self.prediction.gradient)

    def estimator(self, dataset: int) -> Estimator:
        """The derivative of the values with respect to one dataset's orbits, at fixed priors."""
        return estimator(self.equations, dataset, self.coefficients.root, self.prediction)

    def residuals(self, dataset: int) -> Floats:
        """Each orbit less the model."""
        matrix, data = self.equations.linear_system(dataset)
        return self.equations.project(data - matrix @ self.coefficients.mean)

    def dof(self, dataset: int) -> float:
        """The numbers in the data, less tr(X S XᵀC⁻¹)."""
        problem = self.equations.problems[dataset]
        return max(problem.dof - float(np.sum((problem.matrix @ self.coefficients.root) ** 2)), 0)

    def respond(self, dataset: int, change: Floats) -> Floats:
        """How the residuals, in units of the errors, change with the dataset's orbits."""
        equations = self.equations
        basis, triangle = equations.decomposed(dataset)
        moved = self.coefficients.gain(triangle) @ (basis.T @ equations.whiten(dataset, change))
        left = equations.project(change - equations.linear_system(dataset)[0] @ moved)
        return by_row(1 / equations.datasets[dataset].error, left)


def estimator(
    equations: Linearised, dataset: int, root: Floats, prediction: Prediction
) -> Estimator:
    """K = G S XᵀC⁻¹, where G is the gradient of the values, and S = root @ rootᵀ."""
    basis, triangle = equations.decomposed(dataset)
    needed = prediction.gradient.any(axis=0)
    gain = root[needed] @ (triangle @ root).T
    return Estimator(
        equations.datasets[dataset].shells,
        prediction.direct,
        equations.whiten_transposed(dataset, basis @ gain.T).T,
        -prediction.gradient[:, needed],
    )
