"""Shells: the orbits of the continuum group, each holding one or more lattice orbits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._types import Floats, Ints, Mask
from h4mpi._units import DISTANCES, MOMENTA, Space


@dataclass(frozen=True)
class Shells:
    """Lattice orbits sorted by shell: all that a fit knows of a geometry."""

    # One entry per orbit.
    orbit: Ints  # the row in the ensemble
    index: Ints  # the shell, ascending
    vectors: Floats  # (orbit, vector, mu): what the invariants are made of, in lattice units

    # One entry per shell.
    x: Floats  # the p² or R² that coefficient functions depend on
    legs: Floats  # (shell, leg): each n² that the window bounds
    sector: Ints  # ascending; shells of different sectors share no coefficients
    coordinates: dict[str, np.ndarray]  # what labels a shell in the result

    symbols: str  # a letter for each vector: "p", "R" or "pq"
    unit: float  # the squared length of a vector with n² = 1
    position_space: bool = False  # artifacts fall with x, as a²/R², instead of growing as a²p²

    @property
    def space(self) -> Space:
        return DISTANCES if self.position_space else MOMENTA

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def sizes(self) -> Ints:
        """Orbits per shell."""
        return np.bincount(self.index, minlength=len(self))

    def total(self, values: Floats) -> Floats:
        """Sum over each shell, along the first axis."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=0)

    def keep_orbits(self, keep: Mask) -> "Shells":
        """A subset of the orbits. Shells that become empty go too."""
        alive = np.bincount(self.index[keep], minlength=len(self)) > 0
        return replace(
            self,
            orbit=self.orbit[keep],
            index=(np.cumsum(alive) - 1)[self.index[keep]],
            vectors=self.vectors[keep],
            x=self.x[alive],
            legs=self.legs[alive],
            sector=self.sector[alive],
            coordinates={name: values[alive] for name, values in self.coordinates.items()},
        )

    def keep(self, shells: Mask) -> "Shells":
        """A subset of the shells."""
        return self.keep_orbits(shells[self.index])

    def window(self, n2_min: float, n2_max: float) -> "Shells":
        """The shells with every leg in ]n2_min, n2_max], but never the origin.

        A leg that vanishes throughout, as in soft kinematics, is not bounded.
        """
        legs = self.legs[:, self.legs.any(axis=0)]
        slack = 1 + 1e-9  # a bound given as p² may round to just below its shell
        inside = (legs > n2_min * slack) & (legs <= n2_max * slack)
        return self.keep(inside.all(axis=1) & (self.x > 0))


def sort_by_shell(index: Ints) -> tuple[Ints, Ints]:
    """The order that sorts orbits by shell, and the first orbit of each shell."""
    order = np.argsort(index, kind="stable")
    return order, order[np.flatnonzero(np.diff(index[order], prepend=-1))]
