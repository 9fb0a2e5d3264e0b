"""A model as linear equations in the space of the data:  y = Xβ + noise, for each dataset.

F, ln F and 1/F are all linearised in that one space, so that their evidences can be compared.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from h4mpi._types import Floats
from h4mpi.extrapolation import linalg
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.gaussian import Problem
from h4mpi.extrapolation.bayes.model import Model
from h4mpi.extrapolation.bayes.noise import Noise
from h4mpi.extrapolation.bayes.search import Search, search
from h4mpi.extrapolation.linear.solver import by_row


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
