"""Massless clover quarks at one loop in Landau gauge, at every momentum of a lattice.

With k = q − p, the vertex is a sum of matrices of p times functions of k:

    V_ν(q←p) = iγ_ν cos(p + k/2)_ν + sin(p + k/2)_ν + (c_SW/2) Σ_μ γ_μγ_ν sin k_μ cos(k_ν/2)

So each loop integral is a convolution, which is a product in position space. Every function is
even or odd in each direction, so a sixteenth of the zone is enough. The longitudinal gluon needs no
vertex, since k̂_ν V_ν = S₀⁻¹(q) − S₀⁻¹(p).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import combinations_with_replacement, product

import numpy as np

from h4mpi._types import Floats
from h4mpi.theories.quarks.dirac import GAMMA, bilinears

TADPOLE = 0.1549333902  # ∫ 1/k̂²
# The coefficients of 1, c_SW and c_SW² in the limit (arXiv:0907.0381), and that of −ln p².
LIMITS = {
    "q": (-16.6444139, 2.24886853, 1.39726711, 0),
    "s": (0.30799634, 9.9867847, 0.01688643, 3),
    "p": (9.95102761, 0, 3.43328275, 3),
    "v": (3.9733848, -2.4966962, 0.85409908, 0),
    "a": (-0.84813073, 2.4966962, -0.85409908, 0),
    "t": (0.37366536, -1.66446414, -0.57502820, -1),
}

BASIS = np.array([np.eye(4), *(-1j * GAMMA)])  # S₀ = Σ_a s_a BASIS_a
MEMBERS = bilinears()
PAIRS = list(combinations_with_replacement(range(5), 2))


@dataclass(frozen=True, eq=False)
class Field:
    """A function of x ≥ 0, as the coefficient of cosines, or of sines where it is odd."""

    values: Floats
    odd: tuple[bool, ...]


class Zone:
    """The midpoints of a grid of N⁴ momenta, which avoid the poles. Errors fall as 1/(pN)²."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.axis = 2 * np.pi * (np.arange(size // 2) + 0.5) / size
        self.k = np.ix_(*[self.axis] * 4)
        self.hat2: Floats = reduce(np.add, (4 * np.sin(k / 2) ** 2 for k in self.k))

    def field(self, values: Floats, odd: tuple[bool, ...]) -> Field:
        x = np.arange(self.size // 2 + 1)
        for is_odd in odd:
            wave = (np.sin if is_odd else np.cos)(np.outer(self.axis, x))
            values = np.tensordot(values, wave * 2 / self.size, axes=(0, 0))
        return Field(values, odd)

    @cached_property
    def quark(self) -> list[Field]:
        """The s_a, and then their products in the order of PAIRS."""
        parts = [self.hat2 / 2, *(np.sin(k) for k in self.k)]
        norm = 1 / reduce(np.add, (part**2 for part in parts))
        singles = [self.field(parts[a] * norm, _odd_in(a - 1)) for a in range(5)]
        return singles + [
            self.field(parts[a] * parts[b] * norm**2, _odd_in(a - 1, b - 1)) for a, b in PAIRS
        ]

    def convolved(self, gluon: Field, p: Floats) -> Floats:
        """(point, function of `quark`): ∫ gluon(k) quark(p + k)."""
        x = np.arange(self.size // 2 + 1)
        weight = np.where((x == 0) | (x == x[-1]), 1, 2)
        axes = [np.unique(component.round(12), return_inverse=True) for component in p.T]
        found = []
        for quark in self.quark:
            values = gluon.values * quark.values
            for (momenta, _), g_odd, q_odd in zip(axes, gluon.odd, quark.odd, strict=True):
                wave = (np.sin if g_odd != q_odd else np.cos)(np.outer(x, momenta))
                sign = -1 if g_odd and not q_odd else 1
                values = np.tensordot(values, sign * weight[:, None] * wave, axes=(0, 0))
            found.append(values[tuple(index for _, index in axes)])
        return np.transpose(found)


def _odd_in(*directions: int) -> tuple[bool, ...]:
    return tuple(directions.count(mu) % 2 == 1 for mu in range(4))


class OneLoop:
    """In units of g²C_F/16π², at the momenta p (point, μ)."""

    def __init__(self, p: Floats, size: int) -> None:
        self.p, zone = p, Zone(size)
        self._longitudinal = zone.convolved(zone.field(zone.hat2**-2, _odd_in()), p)
        self._soft = float(np.mean(zone.hat2**-2))
        self._cosine = float(np.mean(np.cos(zone.k[0]) / zone.hat2**2))
        # The Feynman gluon of direction 0 serves for all, once the axes are exchanged.
        self._turned = np.vstack([np.roll(p, -nu, axis=1) for nu in range(4)])
        half = np.cos(zone.k[0] / 2)
        shapes = [half, np.sin(zone.k[0] / 2), *(np.sin(k) * half for k in zone.k[1:])]
        self._feynman = {}
        for i, j in PAIRS:
            gluon = zone.field(shapes[i] * shapes[j] / zone.hat2, _odd_in(i - 1, j - 1))
            self._feynman[i, j] = self._feynman[j, i] = zone.convolved(gluon, self._turned)

    def artifacts(self, csw: float) -> dict[str, Floats]:
        """What zq and each Λ have beyond their limits."""
        found, logarithm = self.values(csw), np.log((self.p**2).sum(axis=1))
        for name, (c0, c1, c2, gamma) in LIMITS.items():
            found[name] -= c0 + c1 * csw + c2 * csw**2 - gamma * logarithm
        return found

    def values(self, csw: float) -> dict[str, Floats]:
        """zq − 1 as "q", and each Λ − 1."""
        sums = dict.fromkeys(LIMITS, np.zeros(len(self._turned)))
        for left, right, integrals in self._feynman_terms(csw):
            sums["q"] = sums["q"] - _wave_function(left @ _quark(integrals) @ right, self._turned)
            for name in MEMBERS:
                sums[name] = sums[name] + _projected(name, left, _vertex(name, integrals), right)
        found = {name: own.reshape(4, -1).sum(axis=0) for name, own in sums.items()}

        # Less the longitudinal gluon: (1 − S⁻¹(p)S(q)) Γ (1 − S(q)S⁻¹(p))/k̂⁴, and the like.
        p, integrals = self.p, self._longitudinal
        inverse = np.einsum(
            "na,aij->nij", np.column_stack([2 * (np.sin(p / 2) ** 2).sum(1), -np.sin(p)]), BASIS
        )
        quark = _quark(integrals)
        found["q"] += self._cosine - 2 * self._soft + _wave_function(inverse @ quark @ inverse, p)
        found["q"] -= 3 / 8 * TADPOLE
        crossed = np.einsum("nij,nji->n", inverse, quark).real / 4
        for name in MEMBERS:
            squared = _projected(name, inverse, _vertex(name, integrals), inverse)
            found[name] -= self._soft - 2 * crossed + squared
        return {name: 16 * np.pi**2 * own for name, own in found.items()}

    def _feynman_terms(self, csw: float) -> Iterator[tuple[np.ndarray, np.ndarray, Floats]]:
        """The matrices of V(p←q) and of V(q←p), and the integrals between them."""
        cos, sin = (f(self._turned[:, 0])[:, None, None] for f in (np.cos, np.sin))
        wilson = [1j * GAMMA[0] * cos + np.eye(4) * sin, np.eye(4) * cos - 1j * GAMMA[0] * sin]
        clover = [csw / 2 * (GAMMA[mu] @ GAMMA[0])[None] for mu in (1, 2, 3)]
        left, right = [*wilson, *(-m for m in clover)], [*wilson, *clover]
        for i, j in product(range(5), repeat=2):
            yield left[i], right[j], self._feynman[i, j]


def _quark(integrals: Floats) -> np.ndarray:
    return np.einsum("na,aij->nij", integrals[:, :5], BASIS)


@cache
def _sandwiches(name: str) -> np.ndarray:
    """(pair, member, row, column): what s_a s_b multiplies in S₀ΓS₀."""
    found = []
    for a, b in PAIRS:
        both = BASIS[a] @ MEMBERS[name] @ BASIS[b] + BASIS[b] @ MEMBERS[name] @ BASIS[a]
        found.append(both / 2 if a == b else both)
    return np.array(found)


def _vertex(name: str, integrals: Floats) -> np.ndarray:
    return np.tensordot(integrals[:, 5:], _sandwiches(name), axes=1)


def _projected(name: str, left: np.ndarray, vertex: np.ndarray, right: np.ndarray) -> Floats:
    """Re tr Γ⁻¹ left vertex right/4, averaged over the members of Γ."""
    whole = left[:, None] @ vertex @ right[:, None]
    return np.einsum("mij,nmji->n", np.linalg.inv(MEMBERS[name]), whole).real / (4 * len(whole[0]))


def _wave_function(matrix: np.ndarray, p: Floats) -> Floats:
    """The part of an inverse propagator along iγ·sin p."""
    along = np.einsum("mij,nji->nm", -1j * GAMMA, matrix).real / 4
    return (along * np.sin(p)).sum(axis=1) / (np.sin(p) ** 2).sum(axis=1)
