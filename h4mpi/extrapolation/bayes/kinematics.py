"""All that the columns of a term may depend on."""

from dataclasses import dataclass, field

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.series import Axis


def _absent() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Kinematics:
    """The orbits of one dataset, or points of a curve. Squares are in the units of the spacing."""

    squares: Floats  # (point, leg): the lattice momentum k², or R²
    series: Floats  # (point, function): E·T_d at those squares
    axis: Axis
    span: tuple[float, float] = (np.nan, np.nan)  # the least and the largest square of all data
    dataset: Dataset
    index: int = 0  # of that dataset in the fit
    spacing: float = 1.0
    p2: Floats = field(default_factory=_absent)  # the true p² or R²

    # Only orbits have these.
    invariants: Floats = field(default_factory=_absent)  # (orbit, invariant)
    response: Floats = field(default_factory=_absent)  # ∂y/∂z, of the data to the sum of the terms
    relative: Floats = field(default_factory=_absent)  # ∂z/∂ ln F: a relative change of 1

    def __len__(self) -> int:
        return len(self.squares)

    @property
    def position_space(self) -> bool:
        return self.dataset.shells.position_space

    @property
    def infrared(self) -> float:
        """The square at the infrared end of the data."""
        return self.span[1] if self.position_space else self.span[0]

    @property
    def size(self) -> Floats:
        """ε = a²k²/8, or 4a²/R²: the natural size of an artifact of order a²."""
        return self._size(self.squares[:, 0])

    @property
    def infrared_size(self) -> Floats:
        """ε_Λ, which is ε at the infrared end of the data."""
        return self._size(np.array(self.infrared))

    def _size(self, squares: Floats) -> Floats:
        if self.position_space:
            return 4 * self.spacing**2 / squares
        return self.spacing**2 * squares / 8


def logarithm(size: Floats) -> Floats:
    """ℓ = ln(4ε)/2, by which loops multiply an artifact of the size ε."""
    return np.log(4 * size) / 2
