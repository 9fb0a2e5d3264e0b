"""A lattice, and what every geometry on it provides."""

import math
import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints, Mask
from h4mpi._units import DISTANCES, MOMENTA, Units
from h4mpi.geometry.shells import Shells

LatticeLike = int | str | Sequence[int]

MAX_SPATIAL_EXTENT = 1024
MAX_TIME_EXTENT = 4096
_MAX_COMMON_MULTIPLE = 10**9  # so that the integer labels of shells fit in 64 bits


@dataclass(frozen=True)
class Lattice:
    """Two to four extents, with time last."""

    extents: tuple[int, ...]
    antiperiodic_time: bool = False

    def __post_init__(self) -> None:
        if len(self.extents) not in (2, 3, 4):
            raise InputError(f"lattice {self}: give one extent for L⁴, or two to four, time last")
        if min(self.extents) < 2:
            raise InputError(f"lattice {self}: every extent must be at least 2")
        if max(self.extents[:-1]) > MAX_SPATIAL_EXTENT or self.extents[-1] > MAX_TIME_EXTENT:
            raise InputError(
                f"lattice {self} ({self.volume:,} sites) is past the limit of "
                f"L = {MAX_SPATIAL_EXTENT}, T = {MAX_TIME_EXTENT}"
            )
        if math.lcm(*self.extents) > _MAX_COMMON_MULTIPLE:
            raise InputError(f"lattice {self}: the extents have too large a common multiple")

    @classmethod
    def parse(cls, spec: LatticeLike, antiperiodic_time: bool = False) -> "Lattice":
        """Read 32, "32", "24x24x24x48" or (24, 24, 24, 48)."""
        try:
            if isinstance(spec, str):
                extents = [int(part) for part in re.split("[x×,]", spec.lower())]
            else:
                extents = [operator.index(part) for part in np.atleast_1d(spec)]
        except (TypeError, ValueError):
            raise InputError(
                f"cannot read the lattice {spec!r}: write 32 for 32⁴, or 24x24x24x48"
            ) from None
        return cls(tuple(extents * 4 if len(extents) == 1 else extents), bool(antiperiodic_time))

    def __str__(self) -> str:
        return "x".join(map(str, self.extents))

    @property
    def size(self) -> int:
        """L, the shortest spatial extent. Windows count n² in units of (2π/L)²."""
        return min(self.extents[:-1])

    @property
    def dimension(self) -> int:
        return len(self.extents)

    @property
    def volume(self) -> int:
        return math.prod(self.extents)

    @property
    def alike(self) -> list[list[int]]:
        """The sets of axes that the symmetry group permutes: those of one extent and boundary."""
        kinds = list(zip(self.extents, self.twist.tolist(), strict=True))
        return [[i for i, own in enumerate(kinds) if own == kind] for kind in dict.fromkeys(kinds)]

    @property
    def is_hypercube(self) -> bool:
        """Whether it has the full group H(4)."""
        return self.alike == [[0, 1, 2, 3]]

    @property
    def time_is_distinct(self) -> bool:
        """Whether no symmetry mixes the last axis with another."""
        return [self.dimension - 1] in self.alike

    @property
    def twist(self) -> Ints:
        """1 on an antiperiodic axis, where p = 2π(n + ½)/T, and 0 elsewhere."""
        return np.array([0] * (self.dimension - 1) + [int(self.antiperiodic_time)])

    def whole_momenta(self, n: Ints) -> tuple[Ints, int]:
        """Integers k and d with p = (2π/L)·k/d exactly, so that shells get integer labels."""
        common = 2 * math.lcm(*self.extents)
        return (2 * n + self.twist) * (common // 2 // np.array(self.extents)), common // self.size


# What every geometry provides.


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

    def units(self, length: str | None = None) -> Units:
        return Units(DISTANCES if self.space == "position" else MOMENTA, length)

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
