"""Inside kernels: the hopping term, which joins each site to its neighbours of the other parity.

(Hψ)(x) = ½ Σ_μ [(1 − γ_μ) U_μ(x) ψ(x + μ) + (1 + γ_μ) U_μ(x − μ)† ψ(x − μ)]
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import Any, NamedTuple

import numpy as np

from h4mpi.simd.kernels import Array, Cell, Code
from h4mpi.simd.lanes import Lanes, vectors_of
from h4mpi.theories.gauge.algebra import Complex, Matrix, Row, applied
from h4mpi.theories.gauge.layout import Site
from h4mpi.theories.quarks.dirac import GAMMA

_MATRIX, _HALF = 18, 12  # real numbers of a link, and of two spins
_WAYS = list(product(range(2), range(4)))  # forward or back, and μ
_TIME = 3
_PHASES = {1: lambda z: z, -1: lambda z: -z, 1j: Complex.times_i, -1j: lambda z: -z.times_i()}


class Neighbourhood(NamedTuple):
    """What the sites of one parity need of the gauge field."""

    hops: Array
    links: Array  # of this parity
    other_links: Array
    signs: Array  # [block, forward or back]: −1 for a hop across the antiperiodic boundary


class Hopping:
    """At one block. Its eight links are completed once, and then serve all sources."""

    def __init__(self, code: Code, around: Neighbourhood, x: Site, element: Any) -> None:
        self._x, self._element = x, element
        kind = vectors_of(element, around.links.kind)
        self._links, self._halves = (code.scratch(kind, len(_WAYS) * n) for n in (_MATRIX, _HALF))
        for side in range(2):
            around.signs[x.block + 1, side].prefetch()
        for mu in x.directions():
            stored = x.of(around.links, mu), (x - mu).of(around.other_links, mu)
            for side, cell in enumerate(stored):
                sign = around.signs[x.block, side][0].to(element).where(mu.equals(_TIME), 1.0)
                link = Matrix.of([v.to(element) for v in cell]).scaled(sign * 0.5)
                (link.dagger if side else link).store(self._link(mu + 4 * side))

    def _link(self, way: Lanes) -> Cell:
        return self._links.part(way * _MATRIX, _MATRIX)

    def of(self, field: Array, source: Lanes, out: Cell, soon: Sequence[Cell] = ()) -> None:
        """1 ∓ γ_μ has rank 2, so only the two upper spins are carried along a link.

        That step is a loop, since the processor decodes long code again on each pass. It is
        bound by arithmetic, so the next source and the cells of `soon` are fetched meanwhile.
        """
        self._project(field, source)
        for way, neighbour in self._x.neighbours():
            field[neighbour.block, source + 1].prefetch()
            for cell in soon:
                share = -(-len(cell) // len(_WAYS))
                cell.part(way * share, share).prefetch(level=2)
            half = self._halves.part(way * _HALF, _HALF)
            spins = complex_numbers(half.in_place(), self._element)
            first, second = applied(Matrix.of(self._link(way)).rows, [spins[:3], spins[3:]])
            store([*first, *second], half)
        self._reconstruct(out)

    def _project(self, field: Array, source: Lanes) -> None:
        """The upper spins of (1 ∓ γ_μ) ψ(x ± μ)."""
        x = self._x
        spinors = [(x - mu if side else x + mu).of(field, source) for side, mu in _WAYS]
        for way, (side, mu) in enumerate(_WAYS):
            gamma = GAMMA[mu] if side else -GAMMA[mu]
            for upper, colour in product(range(2), range(3)):
                lower = _partner(mu, upper)
                own, other = (self._entry(spinors[way], spin, colour) for spin in (upper, lower))
                half = own + _PHASES[gamma[upper, lower]](other)
                store([half], _entry_of(self._halves, 2 * way + upper, colour))

    def _reconstruct(self, out: Cell) -> None:
        """The sum of all halves. Their lower spins are ∓γ_μ times the upper ones."""
        for colour in range(3):
            terms: list[list[Complex]] = [[] for _ in range(4)]
            for mu, upper in product(range(4), range(2)):
                lower = _partner(mu, upper)
                ahead, behind = (
                    self._entry(self._halves, 2 * way + upper, colour) for way in (mu, 4 + mu)
                )
                terms[upper].append(ahead + behind)
                terms[lower].append(_PHASES[GAMMA[mu][lower, upper]](behind - ahead))
            for spin, parts in enumerate(terms):
                store([reduce(add, parts)], _entry_of(out, spin, colour))

    def _entry(self, spinor: Cell, spin: int, colour: int) -> Complex:
        return complex_numbers(_entry_of(spinor, spin, colour), self._element)[0]


def _entry_of(spinor: Cell, spin: int, colour: int) -> Cell:
    return spinor.part(2 * (3 * spin + colour), 2)


def _partner(mu: int, spin: int) -> int:
    """The one spin that γ_μ mixes with this one."""
    return int(np.flatnonzero(GAMMA[mu][spin])[0])


def complex_numbers(cell: Sequence[Lanes], element: Any) -> Row:
    reals = [v.to(element) for v in cell]
    return list(map(Complex, reals[::2], reals[1::2]))


def store(numbers: Row, cell: Cell) -> None:
    cell.store([v.to(cell.kind.element) for v in Matrix([numbers]).reals])
