"""The momenta at which quarks are measured, and the average of the moments over their orbits."""

from collections.abc import Iterator
from functools import cached_property
from itertools import permutations, product

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.geometry import Lattice, Momenta
from h4mpi.theories.quarks.vertices import INDICES

_ROUNDING = 1e-9  # so that an orbit on the edge of the window is inside


class Window:
    def __init__(self, extents: tuple[int, ...], p2_max: float) -> None:
        self.geometry = Momenta(Lattice(extents, antiperiodic_time=True))
        self.p2_max = p2_max

    @cached_property
    def n(self) -> Ints:
        orbits = self.geometry.orbits()
        return orbits[(self.geometry.momenta(orbits) ** 2).sum(axis=1) <= self.p2_max + _ROUNDING]

    def _images(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """For each symmetry: the mode of each orbit's image, and where and with which sign each
        component of the representative lies in it."""
        geometry, alike = self.geometry, self.geometry.lattice.alike
        for orders in product(*map(permutations, alike)):
            axes = np.empty(4, int)
            axes[np.concatenate(alike)] = np.concatenate(orders)
            for signs in map(np.array, product((1, -1), repeat=4)):
                image = np.empty_like(self.n)
                image[:, axes] = np.where(signs > 0, self.n, geometry.reflected(self.n))
                extents = geometry.lattice.extents[::-1]
                yield np.ravel_multi_index(tuple(image.T[::-1]), extents, mode="wrap"), axes, signs

    @cached_property
    def modes(self) -> Ints:
        """All momenta of the orbits, numbered in the order (t, z, y, x)."""
        return np.unique([modes for modes, _, _ in self._images()])

    def average(self, moments: Floats) -> Floats:
        """(orbit, moment), from those at `modes`. Each is first turned onto its representative.

        The average is over the whole group, so it also removes what the symmetries of the
        representative forbid.
        """
        total, count = np.zeros((len(self.n), len(INDICES))), 0
        for modes, axes, signs in self._images():
            columns, factors = _turned(axes, signs)
            total += moments[np.searchsorted(self.modes, modes)][:, columns] * factors
            count += 1
        return total / count


def _turned(axes: Ints, signs: Ints) -> tuple[list[int], list[int]]:
    """Where each moment of the representative lies among those of the image, and its sign."""
    place, sign = [0, *(axes + 1)], [1, *signs]
    columns, start = [], 0
    for column, (a, b) in enumerate(INDICES):
        if (a, b) == (0, 0):  # the moments of another Γ begin
            start = column
        pair = min(place[a], place[b]), max(place[a], place[b])
        columns.append(INDICES.index(pair, start))
    return columns, [sign[a] * sign[b] for a, b in INDICES]
