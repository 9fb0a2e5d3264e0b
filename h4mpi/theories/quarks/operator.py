"""The Wilson–clover operator D = A − H, with A = 1/2κ + C, as a system on the even sites.

Once the odd sites are eliminated, Dψ = b becomes

    (1 − A⁻¹H A⁻¹H) ψ_even = A⁻¹(b_even + H A⁻¹ b_odd)

The solver applies that operator roughly. The residual is that of D itself, in double precision.
"""

from typing import Any

import numpy as np

from h4mpi._types import Floats
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Cell, Code, aligned_zeros, partial_sums
from h4mpi.simd.lanes import DOUBLE, SINGLE, Lanes, vectors_of
from h4mpi.theories.gauge.algebra import Row, conjugate, dot, norm2
from h4mpi.theories.gauge.layout import Field, Site
from h4mpi.theories.quarks import clover
from h4mpi.theories.quarks.checkerboard import Checkerboard
from h4mpi.theories.quarks.hopping import Hopping, Neighbourhood, complex_numbers, store

EVEN, ODD = 0, 1
SPINOR = 24  # real numbers: spin, colour, and the real and imaginary part
_CHIRAL = SPINOR // 2
# What `_rough` does with y = A⁻¹H source.
_STORE, _SUBTRACT, _SUBTRACT_AND_COMPARE = range(3)
# What `_exact` does with the residual r, beyond finding its norm.
_CHECK, _CORRECT, _HAND_OVER = range(3)
_PRODUCTS = 5  # real numbers


class CloverOperator:
    """On given links. The clover term serves all masses."""

    def __init__(
        self, board: Checkerboard, links: Field, csw: float, antiperiodic: bool = True
    ) -> None:
        """`links` are the first two rows of each matrix, as `Checkerboard.pack` gives them."""
        self.board, self._links = board, links
        self.term, self.inverse = clover.clover_term(board, links, csw), board.zeros(2, 36)
        self.diagonal = 0.0
        time = board.sites // (board.volume // board.shape[0])
        self._signs = board.zeros(2, 1)
        for side, edge in enumerate((board.shape[0] - 1, 0)):
            self._signs[:, :, side, 0] = np.where((time == edge) & antiperiodic, -1, 1)

    def use_kappa(self, kappa: float) -> None:
        self.diagonal = 1 / (2 * kappa)
        clover.invert(self.term, self.diagonal, self.inverse)

    def around(self, parity: int) -> tuple[np.ndarray, ...]:
        """The arrays of a `Neighbourhood`, and A⁻¹."""
        links = self._links[parity], self._links[1 - parity]
        return self.board.hops_of[parity], *links, self._signs[parity], self.inverse[parity]


class CloverSystem:
    """Dψ = b for several sources b, which share each link as it passes through the cache."""

    def __init__(self, operator: CloverOperator, sources: Field, norms: Floats) -> None:
        self._operator, self._sources, self._norms = operator, sources, norms
        self.whole_solution = aligned_zeros(sources.shape, np.float32)
        self.solution = self.whole_solution[EVEN]
        self._between = np.empty(0)

    def apply(
        self, v: Field, out: Field, shadow: Field, active: np.ndarray, compare: bool
    ) -> np.ndarray:
        if self._between.dtype != v.dtype:
            self._between = aligned_zeros(v.shape, v.dtype)
        count, around = v.shape[1], self._operator.around
        sums = partial_sums(len(v), _PRODUCTS * count)
        _rough(*around(ODD), v, self._between, v, shadow, active, _STORE, sums)
        last = _SUBTRACT_AND_COMPARE if compare else _SUBTRACT
        _rough(*around(EVEN), self._between, out, v, shadow, active, last, sums)
        found = sums.sum(axis=0).reshape(count, _PRODUCTS).T
        return np.array([found[0] + 1j * found[1], found[2] + 1j * found[3], found[4]])

    def residual(self, out: Field, scales: Floats, active: np.ndarray, goal: float) -> Floats:
        """The odd sites are solved exactly, so theirs is only rounding. It counts near the goal."""
        self._exact(ODD, _CORRECT, out, scales, active)
        squares = self._exact(EVEN, _HAND_OVER, out, scales, active)
        near = active[squares[active] <= (goal * self._norms[active]) ** 2]
        if len(near):
            squares += self._exact(ODD, _CHECK, out, scales, near)
        return np.sqrt(squares) / self._norms

    def _exact(self, parity: int, task: int, out: Field, scales: Floats, active: Any) -> Floats:
        operator, x = self._operator, self.whole_solution
        sums = partial_sums(len(out), len(scales))
        diagonal = operator.term[parity], operator.diagonal
        fields = self._sources[parity], x[parity], x[1 - parity]
        _exact(*operator.around(parity), *diagonal, *fields, out, scales, active, task, sums)
        return sums.sum(axis=(0, 2))


def _half(field: Array, x: Site, source: Lanes | int, chirality: Lanes, element: Any) -> Row:
    return complex_numbers(x.of(field, source).part(chirality * _CHIRAL, _CHIRAL), element)


def _of_the_next_block(
    code: Code, around: Neighbourhood, inverse: Array, x: Site, mu: Lanes
) -> list[Cell]:
    """A quarter of its links and of its A⁻¹, which come from main memory."""
    following = x.block + 1
    y = Site(code, around.hops, following.where(following < around.hops.shape[0], x.block))
    quarter = inverse.cell[0] // 2
    links = around.links[y.block, mu], around.other_links[(y - mu).block, mu]
    return [*links, inverse[y.block, 0].part(mu * quarter, quarter)]


@kernel
def _rough(
    code: Code,
    hops: Array,
    links: Array,
    other_links: Array,
    signs: Array,
    inverse: Array,
    neighbours: Array,
    out: Array,
    v: Array,
    shadow: Array,
    active: Array,
    task: Lanes,
    products: Array,
) -> None:
    """out = y, or v − y with the products shadow†out, v†out and out†out."""
    around = Neighbourhood(hops, links, other_links, signs)
    for x, sums in Site.summing(code, hops, links, products):
        hopping = Hopping(code, around, x, SINGLE)
        for i in code.range(active.shape[0]):
            k, hopped = active[i], code.scratch(links.kind, SPINOR)
            x.of(out, k).prefetch()
            with code.when(task.differs(_STORE)):
                x.of(v, k).prefetch()
                x.of(shadow).prefetch()
            hopping.of(neighbours, k, hopped, _of_the_next_block(code, around, inverse, x, i & 3))
            for chirality in code.range(2):
                part = hopped.part(chirality * _CHIRAL, _CHIRAL).in_place()
                y = clover.times(x.of(inverse, chirality).in_place(), complex_numbers(part, SINGLE))
                target = x.of(out, k).part(chirality * _CHIRAL, _CHIRAL)
                with code.when(task.equals(_STORE)):
                    store(y, target)
                with code.when(task.differs(_STORE)):
                    own = _half(v, x, k, chirality, SINGLE)
                    store(y := [a - b for a, b in zip(own, y, strict=True)], target)
                    z = dot(conjugate(_half(shadow, x, 0, chirality, SINGLE)), y)
                    sums.part(k * _PRODUCTS, 2).add([z.re.to(DOUBLE), z.im.to(DOUBLE)])
                    with code.when(task.equals(_SUBTRACT_AND_COMPARE)):
                        z = dot(conjugate(own), y)
                        more = [number.to(DOUBLE) for number in (z.re, z.im, norm2(y))]
                        sums.part(k * _PRODUCTS + 2, 3).add(more)


@kernel
def _exact(
    code: Code,
    hops: Array,
    links: Array,
    other_links: Array,
    signs: Array,
    inverse: Array,
    term: Array,
    diagonal: Lanes,
    sources: Array,
    solution: Array,
    neighbours: Array,
    out: Array,
    scales: Array,
    active: Array,
    task: Lanes,
    squares: Array,
) -> None:
    """r = b + Hψ − Aψ on one parity. Then ψ += A⁻¹r, or out = scale·A⁻¹r."""
    around = Neighbourhood(hops, links, other_links, signs)
    for x, sums in Site.summing(code, hops, links, squares):
        hopping = Hopping(code, around, x, DOUBLE)
        for i in code.range(active.shape[0]):
            k, hopped = active[i], code.scratch(vectors_of(DOUBLE, links.kind), SPINOR)
            hopping.of(neighbours, k, hopped, _of_the_next_block(code, around, inverse, x, i & 3))
            for chirality in code.range(2):
                start = chirality * _CHIRAL
                psi, b = (_half(field, x, k, chirality, DOUBLE) for field in (solution, sources))
                c_psi = clover.times([v.to(DOUBLE) for v in x.of(term, chirality)], psi)
                h_psi = complex_numbers(hopped.part(start, _CHIRAL), DOUBLE)
                r = [b[j] + h_psi[j] - c_psi[j] - psi[j] * diagonal for j in range(len(psi))]
                sums[k] += norm2(r)
                rounded = code.scratch(links.kind, _CHIRAL)
                store(r, rounded)
                step = clover.times(
                    x.of(inverse, chirality).in_place(), complex_numbers(rounded, SINGLE)
                )
                with code.when(task.equals(_CORRECT)):
                    own = _half(solution, x, k, chirality, SINGLE)
                    corrected = [a + b for a, b in zip(own, step, strict=True)]
                    store(corrected, x.of(solution, k).part(start, _CHIRAL))
                with code.when(task.equals(_HAND_OVER)):
                    scale = scales[k][0].to(SINGLE)
                    store([z * scale for z in step], x.of(out, k).part(start, _CHIRAL))
