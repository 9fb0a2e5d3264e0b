"""Pairs of momenta (p, q), the kinematics of a three-point function."""

import math

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints, Mask
from h4mpi.geometry.base import DECIMALS, Geometry, unique_rows
from h4mpi.geometry.shells import Shells, sort_by_shell


class Pairs(Geometry):
    """A point is p followed by q. The group reflects and permutes the axes of both at once."""

    space = "pair"
    vectors = 2
    default_order = 2  # five terms; a⁴ adds 22, more than special kinematics can determine

    def _axis_keys(self, points: Ints) -> Ints:
        """Each axis's (p_μ, q_μ) as one integer, with q_μ in [−L/2, L/2[."""
        p, q = np.hsplit(points, 2)
        extents = np.array(self.lattice.extents)
        return p % extents * extents + (q + extents // 2) % extents

    def canonical(self, points: Ints) -> Ints:
        # The smaller key has p_μ in 0..L/2. At the edge of the zone, where the sign of a
        # component is a convention, it also gives the third leg r = −p−q its smallest size.
        keys = self.ordered(np.minimum(self._axis_keys(points), self._axis_keys(-points)))
        extents = np.array(self.lattice.extents)
        return np.hstack([keys // extents, keys % extents - extents // 2])

    def multiplicity(self, n: Ints) -> Ints:
        keys = self._axis_keys(n)
        signed = keys != self._axis_keys(-n)
        return self.permutations(keys) << signed.sum(axis=1)

    def shells(self, n: Ints, slices: bool = False) -> Shells:
        if slices:
            raise InputError(f"pairs of momenta have no time slices: drop {option.slices(True)}")
        whole, divisor = self.lattice.whole_momenta(n.reshape(len(n), 2, -1))
        p, q = whole[:, 0], whole[:, 1]
        products = np.column_stack([(a * b).sum(axis=1) for a, b in ((p, p), (q, q), (p, q))])
        labels, index = unique_rows(products)
        order, _ = sort_by_shell(index)
        p2, q2, pq = labels.T / divisor**2
        legs = np.column_stack([p2, q2, p2 + q2 + 2 * pq])
        return Shells(
            orbit=order,
            index=index[order],
            vectors=whole[order] * (math.sqrt(self.unit) / divisor),
            x=legs.mean(axis=1) * self.unit,
            legs=legs,
            sector=np.zeros(len(labels), dtype=np.int64),
            coordinates={"p2": p2 * self.unit, "q2": q2 * self.unit, "pq": pq * self.unit},
            symbols="pq",
            unit=self.unit,
        )


# Pairs with p² = q² = r², as in the SMOM schemes. They are a function of one scale.


_ROUNDED = 0.01  # the relative difference of the three squares that rounded input may have


class SymmetricPairs(Geometry):
    """A point is p followed by q. The third momentum is −p − q, or p − q if q flows out."""

    space = "pair"
    vectors = 2
    default_order = 2

    def signed(self, points: Ints) -> Ints:
        """Twisted momenta are taken as written."""
        return points if self.twisted else super().signed(points)

    def asymmetric(self, points: Ints) -> Mask:
        p, q = self._momenta(points)
        p2, q2, pq = (p * p).sum(axis=1), (q * q).sum(axis=1), (p * q).sum(axis=1)
        return np.maximum(np.abs(q2 - p2), np.abs(2 * np.abs(pq) - p2)) > _ROUNDED * p2

    def canonical(self, points: Ints) -> Ints:
        """Each axis is reflected so that p_μ, or else q_μ, is positive. Then they are sorted."""
        p, q = np.hsplit(points + self.twists / 2, 2)
        outgoing = np.prod(self._momenta(points), axis=0).sum(axis=1) > 0
        q = np.where(outgoing[:, None], -q, q)
        sign = np.where(p != 0, np.sign(p), np.where(q < 0, -1, 1))
        keys = self.ordered((p * sign + 1j * (q * sign)).round(DECIMALS))
        found: np.ndarray = (
            np.hstack([keys.real, keys.imag]) - self.twists / 2 + 0.0
        )  # which has no −0
        return found if self.twisted else np.rint(found).astype(np.int64)

    def multiplicity(self, n: Ints) -> Ints:
        p, q = np.hsplit(n + self.twists / 2, 2)
        return self.permutations(p + 1j * q) << ((p != 0) | (q != 0)).sum(axis=1)

    def shells(self, n: Ints, slices: bool = False) -> Shells:
        if slices:
            raise InputError(f"pairs of momenta have no time slices: drop {option.slices(True)}")
        p, q = self._momenta(n)
        x = (p * p + q * q + (p + q) ** 2).sum(axis=1) / 3
        _, index = unique_rows(x[:, None])
        order, first = sort_by_shell(index)
        return Shells(
            orbit=order,
            index=index[order],
            vectors=np.stack([p, q], axis=1)[order],
            x=x[first],
            legs=x[first, None] / self.unit,
            sector=np.zeros(len(first), dtype=np.int64),
            coordinates={"p2": x[first], "n2": x[first] / self.unit},
            symbols="pq",
            unit=self.unit,
        )

    def _momenta(self, points: Ints) -> list[Floats]:
        return np.hsplit(2 * math.pi * (points + self.twists / 2) / self.periods, 2)


class TwistedSymmetricPairs(SymmetricPairs):
    twisted = True
