"""Single momenta and positions, under the symmetry group of the box."""

import math
from abc import abstractmethod
from itertools import pairwise

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints
from h4mpi.geometry.base import DECIMALS, Geometry, unique_rows
from h4mpi.geometry.shells import Shells, sort_by_shell


class Points(Geometry):
    """Representatives have components in 0..L/2, ascending over the permuted axes."""

    symbol = "p"
    position_space = False

    @abstractmethod
    def _whole(self, n: Ints) -> tuple[Ints, int]:
        """Integer vectors, and the divisor that takes them to units of n."""

    @abstractmethod
    def _coordinates(self, n2: Floats) -> dict[str, np.ndarray]:
        """The labels of shells with these n²."""

    def folded(self, points: Ints) -> Ints:
        """Each component or its mirror image, whichever is smaller."""
        return np.minimum(points % self.periods, self.reflected(points) % self.periods)

    def canonical(self, points: Ints) -> Ints:
        return self.ordered(self.folded(points))

    def multiplicity(self, n: Ints) -> Ints:
        signed = (2 * n + self.twists) % self.periods != 0
        return self.permutations(n) << signed.sum(axis=1)

    @property
    def magnitudes(self) -> list[int]:
        """How many folded values each axis has."""
        return [int(k) for k in (self.periods - self.twists) // 2 + 1]

    @property
    def orbit_count(self) -> int:
        choices = ((self.magnitudes[axes[0]], len(axes)) for axes in self.lattice.alike)
        return math.prod(math.comb(values + count - 1, count) for values, count in choices)

    def orbits(self) -> Ints:
        """Every representative, in lexicographic order, without visiting the lattice's points."""
        n = np.zeros((1, 0), dtype=np.int64)
        previous = {b: a for axes in self.lattice.alike for a, b in pairwise(axes)}
        for axis, top in enumerate(self.magnitudes):
            low = n[:, previous[axis]] if axis in previous else np.zeros(len(n), np.int64)
            choices = top - low
            last = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - top, choices)
            n = np.column_stack([np.repeat(n, choices, axis=0), last])
        return n

    def shells(self, n: Ints, slices: bool = False) -> Shells:
        sector = np.zeros(len(n), dtype=np.int64)
        if slices:
            self._require_slices()
            sector = n[:, -1]
        whole, divisor = self._whole(n)
        whole = whole[:, :-1] if slices else whole
        label = (whole**2).sum(axis=1)
        _, index = unique_rows(np.column_stack([sector, label]))
        order, first = sort_by_shell(index)
        n2 = label[first] / divisor**2
        return Shells(
            orbit=order,
            index=index[order],
            vectors=whole[order, None, :] * (math.sqrt(self.unit) / divisor),
            x=n2 * self.unit,
            legs=n2[:, None],
            sector=sector[first],
            coordinates=self._coordinates(n2) | ({"nt": sector[first]} if slices else {}),
            symbols=self.symbol,
            unit=self.unit,
            position_space=self.position_space,
        )

    def _require_slices(self) -> None:
        if self.lattice.dimension == 2:
            raise InputError(f"a time slice of {self.lattice} is a line, and has no rotations")
        if not self.lattice.time_is_distinct:
            raise InputError(
                f"the orbits of {self.lattice} mix time with space, so it has no time slices: "
                f"{option.slices(True)} and {option.nt} need T ≠ L or antiperiodic time"
            )


class Momenta(Points):
    space = "momentum"

    def _whole(self, n: Ints) -> tuple[Ints, int]:
        return self.lattice.whole_momenta(n)

    def _coordinates(self, n2: Floats) -> dict[str, np.ndarray]:
        return {"p2": n2 * self.unit, "n2": n2}


class Twisted(Momenta):
    """Momenta p = 2πn/L that are no Fourier modes, so that n is real."""

    twisted = True

    def folded(self, points: Ints) -> Ints:
        return super().folded(points).round(DECIMALS)

    def _whole(self, n: Ints) -> tuple[Ints, int]:
        return n * (self.lattice.size / self.periods), 1  # type: ignore[return-value]

    def _require_slices(self) -> None:
        raise InputError(
            f"twisted momenta lie on no common time slices: drop {option.slices(True)}"
        )


class Positions(Points):
    space = "position"
    symbol = "R"
    position_space = True
    default_target = "sphere"
    default_powers = (0, 1)  # R⁻³ and R⁻¹: a²/R² times a Coulomb term and a linear one

    @property
    def unit(self) -> float:
        return 1.0

    @property
    def default_n2_max(self) -> float:
        """Past R = L/2, periodic images spoil rotational symmetry."""
        lattice = self.lattice
        # In four dimensions, the window goes by space alone.
        return (lattice.size if lattice.dimension == 4 else min(lattice.extents)) ** 2 / 4

    def _whole(self, n: Ints) -> tuple[Ints, int]:
        return n, 1

    def _coordinates(self, n2: Floats) -> dict[str, np.ndarray]:
        return {"r2": n2}
