"""Inside kernels: the hopping term, which joins each site to its neighbours of the other parity.

(Hψ)(x) = ½ Σ_μ [(1 − γ_μ) U_μ(x) ψ(x + μ) + (1 + γ_μ) U_μ(x − μ)† ψ(x − μ)]
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from h4mpi.simd.kernels import Array, Cell, Code
from h4mpi.simd.lanes import Lanes, vectors_of
from h4mpi.theories.gauge.algebra import Complex, Matrix, Row, dots
from h4mpi.theories.gauge.layout import Site
from h4mpi.theories.quarks.dirac import GAMMA

_MATRIX = 18  # real numbers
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
        self._links = code.scratch(vectors_of(element, around.links.kind), 8 * _MATRIX)
        for mu in x.directions():
            stored = x.of(around.links, mu), (x - mu).of(around.other_links, mu)
            for side, cell in enumerate(stored):
                sign = around.signs[x.block, side][0].to(element).where(mu.equals(_TIME), 1.0)
                link = Matrix.of([v.to(element) for v in cell]).scaled(sign * 0.5)
                (link.dagger if side else link).store(self._link(side, mu))

    def _link(self, side: int, mu: Lanes | int) -> Cell:
        return self._links.part((4 * side + mu) * _MATRIX, _MATRIX)

    def of(self, field: Array, source: Lanes, out: Cell, soon: Sequence[Cell] = ()) -> None:
        """1 ∓ γ_μ has rank 2, so only the two upper spins are carried along a link.

        They take turns, which keeps the sums in registers. The cells of `soon` are fetched
        meanwhile, a few lines at a time, since the processor would stall on all at once.
        """
        x, ways = self._x, list(product(range(2), range(4)))
        there = [(x - mu if side else x + mu).of(field, source) for side, mu in ways]
        sums: dict[int, Row] = {}
        lines, turns = [line for cell in soon for line in cell.lines()], 2 * len(ways)
        shares = (lines[turn::turns] for turn in range(turns))
        for upper in range(2):
            for (side, mu), cell in zip(ways, there, strict=True):
                for line in next(shares):
                    line.prefetch(level=2)
                projector = (1 if side else -1) * GAMMA[mu]
                lower = int(np.flatnonzero(projector[upper])[0])
                partner = _times(projector[upper, lower], self._colours(cell, lower))
                half = _plus(self._colours(cell, upper), partner)
                moved = dots((row, half) for row in Matrix.of(self._link(side, mu)).rows)
                for spin, part in ((upper, moved), (lower, _times(projector[lower, upper], moved))):
                    sums[spin] = _plus(sums[spin], part) if spin in sums else part
            Matrix([sums.pop(upper)]).store(out.part(6 * upper, 6))
        Matrix([sums[2], sums[3]]).store(out.part(12, 12))

    def _colours(self, spinor: Cell, spin: int) -> Row:
        return complex_numbers(spinor.part(6 * spin, 6), self._element)


def complex_numbers(cell: Cell, element: Any) -> Row:
    reals = [v.to(element) for v in cell]
    return list(map(Complex, reals[::2], reals[1::2]))


def store(numbers: Row, cell: Cell) -> None:
    cell.store([v.to(cell.kind.element) for v in Matrix([numbers]).reals])


def _times(phase: complex, row: Row) -> Row:
    return list(map(_PHASES[phase], row))


def _plus(a: Row, b: Row) -> Row:
    return [u + v for u, v in zip(a, b, strict=True)]
