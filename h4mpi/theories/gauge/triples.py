"""The kinematics of the three-gluon vertex: triples of momenta p, q and r = −p − q."""

from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats, Ints, Steps, finish
from h4mpi.geometry import Lattice, Momenta, Pairs
from h4mpi.geometry.base import unique_rows

# Of the pairs of points in a four-dimensional ball, this part has its sum in the ball.
_CLOSING = 0.38
_SECONDS = 2e-7  # for one triple on one core of 3 GHz
_ORBIT_BYTES = 600  # of its points, legs, norm and sums, with their temporaries
_VANISHING = 1e-10  # a T·T that is zero but for rounding, as at some corners of the zone
_BATCH = 10_000  # triples whose tensors are held at once


class Cost(NamedTuple):
    orbits: float
    seconds: float  # for each configuration, on one core

    @property
    def bytes(self) -> float:
        """Of each rank."""
        return _ORBIT_BYTES * self.orbits


class Triples:
    """Those that are not collinear, and whose legs have 0 < n² ≤ `n2` and lie in the zone.

    n² is in units of (2π/L)². The six orders of the legs are one measurement. It is stored once,
    as the pair (p, q) with p² ≤ q² ≤ r².
    """

    def __init__(self, lattice: Lattice, n2: int) -> None:
        self.lattice, self.n2 = lattice, n2
        self._extents = np.array(lattice.extents)
        reach = np.floor(np.sqrt(n2) * self._extents / lattice.size + 1e-9).astype(np.int64)
        self._reach = np.minimum(reach, self._extents // 2)
        self._listed: tuple[Ints, Floats] | None = None  # the orbits, and their T·T

    @cached_property
    def legs(self) -> Ints:
        """[leg, μ]."""
        box = np.indices(2 * self._reach + 1).reshape(4, -1).T - self._reach
        return box[self._is_leg(box)]

    def _squares(self, n: Ints) -> Floats:
        return ((n * self.lattice.size / self._extents) ** 2).sum(axis=-1).round(9)

    def _is_leg(self, n: Ints) -> np.ndarray:
        inside = (np.abs(n) <= self._reach).all(axis=-1)
        return inside & n.any(axis=-1) & (self._squares(n) <= self.n2)

    def _numbers(self, n: Ints) -> Ints:
        """Positions in `legs`."""

        def keys(points: Ints) -> Ints:
            return np.ravel_multi_index(
                tuple(np.moveaxis(points + self._reach, -1, 0)), 2 * self._reach + 1
            )

        return np.searchsorted(keys(self.legs), keys(n))

    @cached_property
    def _axis_orders(self) -> list[tuple[int, ...]]:
        """The permutations that the box allows."""
        alike = [set(axes) for axes in self.lattice.alike]
        return [
            order
            for order in permutations(range(4))
            if all({order[a] for a in axes} == axes for axes in alike)
        ]

    def cost(self) -> Cost:
        """An estimate, which lists no triple."""
        ball = np.pi**2 / 2 * self.n2**2 * self.lattice.volume / self.lattice.size**4
        triples = _CLOSING * min(ball, self.lattice.volume) ** 2 / 6
        return Cost(triples / (16 * len(self._axis_orders)), triples * _SECONDS)

    @cached_property
    def images(self) -> np.ndarray:
        """[leg, element of the lattice's group]: where it takes the leg."""
        elements = product(self._axis_orders, product((1, -1), repeat=4))
        moved = [self._numbers(self.legs[:, order] * signs) for order, signs in elements]
        return np.ascontiguousarray(np.transpose(moved), np.int32)

    def listing(self) -> Steps[None]:
        """List the orbits, a few at a time. That takes seconds in a large window."""
        if self._listed is not None:
            return
        found = [np.empty((0, 8), np.int16)]
        for p in Momenta(self.lattice).group(self.legs)[0]:
            found.append(self._representatives(self._starting_with(p)).astype(np.int16))
            yield
        n, norms = unique_rows(np.concatenate(found))[0].astype(np.int64), []
        for batch in np.array_split(n, len(n) // _BATCH + 1):
            norms.append(_tree_level_norm(2 * np.pi * _closed(batch) / self._extents))
            yield
        kept = np.concatenate(norms) > _VANISHING
        self._listed = n[kept], np.concatenate(norms)[kept]

    @property
    def _orbits(self) -> tuple[Ints, Floats]:
        finish(self.listing())
        assert self._listed is not None
        return self._listed

    def _representatives(self, triples: Ints) -> Ints:
        """Of the orders that have rising legs, the one with the first orbit stands for all."""
        orders = triples[:, list(permutations(range(3)))]
        n, orbit = unique_rows(Pairs(self.lattice).canonical(orders[:, :, :2].reshape(-1, 8)))
        rising = (np.diff(self._squares(orders), axis=2) >= 0).all(axis=2)
        return n[np.unique(np.where(rising, orbit.reshape(-1, 6), len(n)).min(axis=1))]

    def _starting_with(self, p: Ints) -> Ints:
        """[triple, leg, μ], with rising legs."""
        q = self.legs[self._is_leg(-p - self.legs)]
        triples = _closed(np.hstack([np.broadcast_to(p, q.shape), q]))
        rising = (np.diff(self._squares(triples), axis=1) >= 0).all(axis=1)
        collinear = (q @ p) ** 2 == (p @ p) * (q * q).sum(axis=1)
        return triples[rising & ~collinear]

    @property
    def n(self) -> Ints:
        """[orbit, p and q]."""
        return self._orbits[0]

    @property
    def norms(self) -> Floats:
        """T·T of each orbit."""
        return self._orbits[1]

    @cached_property
    def leg_numbers(self) -> np.ndarray:
        """[orbit, leg]."""
        return self._numbers(_closed(self.n)).astype(np.int32)


def _closed(pairs: Ints) -> Ints:
    p, q = pairs[:, :4], pairs[:, 4:]
    return np.stack([p, q, -p - q], axis=1)


def _tree_level_norm(momenta: Floats) -> Floats:
    """T·T, where T is the Wilson action's vertex with each leg projected transverse to its p̂.

    Γ_μνρ = δ_μν cos(r_μ/2) 2 sin((p − q)_ρ/2) + cyclic.
    """
    vertex = np.zeros((len(momenta), 4, 4, 4))
    for shift, indices in enumerate(map(tuple, ("ijk", "jki", "kij"))):
        p, q, r = np.roll(momenta, -shift, axis=1).swapaxes(0, 1)
        a, b, c = indices
        term = np.eye(4), np.cos(r / 2), 2 * np.sin((p - q) / 2)
        vertex += np.einsum(f"{a}{b},n{a},n{c}->nijk", *term)
    for leg in momenta.swapaxes(0, 1):
        hat = np.sin(leg / 2) / np.linalg.norm(np.sin(leg / 2), axis=1, keepdims=True)
        transverse = np.eye(4) - hat[:, :, None] * hat[:, None]
        vertex = np.einsum("nijk,nil->njkl", vertex, transverse)  # the next leg comes first
    return (vertex**2).sum(axis=(1, 2, 3))
