"""What every geometry provides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from h4mpi._types import Floats, Ints, Mask
from h4mpi.geometry.lattice import Lattice
from h4mpi.geometry.shells import Shells

DECIMALS = 9  # to which twisted momenta count as equal


@dataclass(frozen=True)
class Geometry(ABC):
    """A symmetry group acting on points. A point is a row of `width` integers, time last."""

    lattice: Lattice

    space: ClassVar[str]
    vectors: ClassVar[int] = 1
    twisted: ClassVar[bool] = False  # points are real numbers
    default_target: ClassVar[str] = "zero"
    default_order: ClassVar[int] = 4
    default_powers: ClassVar[tuple[int, int]] = (-1, 1)

    @abstractmethod
    def canonical(self, points: Ints) -> Ints:
        """The representative of each point's orbit."""

    @abstractmethod
    def multiplicity(self, n: Ints) -> Ints:
        """The number of lattice points in the orbit of each representative."""

    @abstractmethod
    def shells(self, n: Ints, slices: bool = False) -> Shells:
        """Group representatives into the orbits of the continuum group."""

    @property
    def unit(self) -> float:
        """p² (or R²) at n² = 1."""
        return (2 * math.pi / self.lattice.size) ** 2

    @property
    def default_n2_max(self) -> float:
        """The paper's window ends at p² = 3π²/4."""
        return 3 * self.lattice.size**2 / 16

    @property
    def width(self) -> int:
        return self.vectors * self.lattice.dimension

    @property
    def periods(self) -> Ints:
        """The extent that belongs to each column of a point."""
        return np.tile(self.lattice.extents, self.vectors)

    @property
    def twists(self) -> Ints:
        return np.tile(self.lattice.twist, self.vectors)

    def momenta(self, n: Ints) -> Floats:
        """p in lattice units."""
        return np.pi * (2 * n + self.twists) / self.periods

    def signed(self, points: Ints) -> Ints:
        """Bring components from 0..L−1 to −L/2..L/2."""
        return np.where(2 * points + self.twists > self.periods, points - self.periods, points)

    def reflected(self, points: Ints) -> Ints:
        """−p."""
        return -points - self.twists

    def outside(self, points: Floats) -> Mask:
        """Components that are neither signed (from −L/2) nor in 0..L−1."""
        return (2 * points + self.twists < -self.periods) | (points >= self.periods)

    def at_origin(self, points: Ints) -> Mask:
        """No fit uses these points."""
        return np.count_nonzero(points + self.twists / 2, axis=1) == 0

    def ordered(self, keys: Ints) -> Ints:
        """(point, axis), sorted in place over each set of axes that the group permutes."""
        for axes in self.lattice.alike:
            keys[:, axes] = np.sort(keys[:, axes], axis=1)
        return keys

    def permutations(self, ordered: Ints) -> Ints:
        """How many distinct rows the group's permutations make of each."""
        return np.prod([_arrangements(ordered[:, axes]) for axes in self.lattice.alike], axis=0)

    def group(self, points: Ints) -> tuple[Ints, Ints]:
        """The distinct orbits among the points, and each point's index into them."""
        return unique_rows(self.canonical(points))


def unique_rows(rows: Ints) -> tuple[Ints, Ints]:
    """`np.unique(rows, axis=0, return_inverse=True)`, many times faster on small integers."""
    key = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        if column.dtype.kind == "f":
            column = np.unique(column.round(DECIMALS), return_inverse=True)[1]
        low = int(column.min(initial=0))
        span = int(column.max(initial=0)) - low + 1
        if (int(key.max(initial=0)) + 1) * span >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * span + (column.astype(np.int64, copy=False) - low)
    distinct, inverse = np.unique(key, return_inverse=True)
    example = np.empty(len(distinct), dtype=np.int64)
    example[inverse] = np.arange(len(rows))
    return rows[example], inverse


def _arrangements(ordered: Ints) -> Ints:
    """The number of distinct permutations of each sorted row."""
    count = np.ones(len(ordered), dtype=np.int64)
    run = np.ones_like(count)
    for axis in range(1, ordered.shape[1]):
        run = np.where(ordered[:, axis] == ordered[:, axis - 1], run + 1, 1)
        count = count * (axis + 1) // run
    return count
