"""The extents of a lattice, and its boundary condition in time."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Ints

LatticeLike = int | str | Sequence[int]

MAX_SPATIAL_EXTENT = 1024
MAX_TIME_EXTENT = 4096


@dataclass(frozen=True)
class Lattice:
    """L³, L⁴ or L³×T, with time last."""

    extents: tuple[int, ...]
    antiperiodic_time: bool = False

    def __post_init__(self) -> None:
        if len(self.extents) not in (3, 4):
            raise InputError(f"lattice {self}: give one extent (L⁴), three (L³) or four (L³×T)")
        if min(self.extents) < 2:
            raise InputError(f"lattice {self}: every extent must be at least 2")
        if len(set(self.extents[:3])) > 1:
            raise InputError(f"lattice {self}: the three spatial extents must agree; time is last")
        if self.size > MAX_SPATIAL_EXTENT or self.extents[-1] > MAX_TIME_EXTENT:
            raise InputError(
                f"lattice {self} ({self.volume:,} sites) is past the limit of "
                f"L = {MAX_SPATIAL_EXTENT}, T = {MAX_TIME_EXTENT}"
            )
        if self.antiperiodic_time and self.dimension == 3:
            raise InputError(f"lattice {self} has no time direction to make antiperiodic")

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
        """The spatial extent L."""
        return self.extents[0]

    @property
    def dimension(self) -> int:
        return len(self.extents)

    @property
    def volume(self) -> int:
        return math.prod(self.extents)

    @property
    def permuted(self) -> int:
        """How many leading axes the symmetry group permutes: 4 for H(4), 3 for O_h."""
        return 4 if self.extents == (self.size,) * 4 and not self.antiperiodic_time else 3

    @property
    def twist(self) -> Ints:
        """1 on an antiperiodic axis, where p = 2π(n + ½)/T, and 0 elsewhere."""
        return np.array([0] * (self.dimension - 1) + [int(self.antiperiodic_time)])

    def whole_momenta(self, n: Ints) -> tuple[Ints, int]:
        """Integers k and d with p = (2π/L)·k/d exactly, so that shells get integer labels."""
        common = 2 * math.lcm(*self.extents)
        return (2 * n + self.twist) * (common // 2 // np.array(self.extents)), common // self.size
