"""SU(2) and SU(3) algebra inside kernels, for any precision and number of lanes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from h4mpi.simd.kernels import Cell
from h4mpi.simd.lanes import Lanes
from h4mpi.theories.gauge.links import generators

Term = tuple[int, Lanes, Lanes]  # ± a product


def totals(sums: Iterable[Iterable[Term]]) -> list[Lanes]:
    """Chains of fused multiply-adds. They advance in turn, so that none waits for its last step."""
    chains = [
        sorted((t for t in terms if t[1] is not None and t[2] is not None), key=lambda t: -t[0])
        for terms in sums
    ]
    found = [a * b if sign > 0 else -(a * b) for (sign, a, b), *_ in chains]
    for step in range(1, max(map(len, chains))):
        for i, (sign, a, b) in ((i, own[step]) for i, own in enumerate(chains) if step < len(own)):
            found[i] = found[i].plus_product(a if sign > 0 else -a, b)
    return found


def total(terms: Iterable[Term]) -> Lanes:
    return totals([terms])[0]


def combination(weights: Iterable[float], values: Sequence[Lanes]) -> Any:
    """Σ weight·value without its zero terms; None if none is left."""
    terms = [(float(w), v) for w, v in zip(weights, values, strict=True) if w]
    if len(terms) == 1 and abs(terms[0][0]) == 1:
        return terms[0][1] if terms[0][0] > 0 else -terms[0][1]
    return total((1 if w > 0 else -1, v, v.like(abs(w))) for w, v in terms) if terms else None


@dataclass(frozen=True)
class Complex:
    re: Lanes
    im: Any  # None if it is known to be zero

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def times_i(self) -> "Complex":
        return Complex(-self.im, self.re)

    def __neg__(self) -> "Complex":
        return Complex(-self.re, -self.im)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, factor: Lanes) -> "Complex":
        return Complex(self.re * factor, self.im * factor)


Row = Sequence[Complex]


def dots(pairs: Iterable[tuple[Row, Row]]) -> Row:
    """Σ left·right of each pair, without a conjugate."""
    sums = []
    for left, right in pairs:
        entries = list(zip(left, right, strict=True))
        sums.append([term for a, b in entries for term in ((1, a.re, b.re), (-1, a.im, b.im))])
        sums.append([term for a, b in entries for term in ((1, a.re, b.im), (1, a.im, b.re))])
    reals = totals(sums)
    return list(map(Complex, reals[::2], reals[1::2]))


def dot(left: Row, right: Row) -> Complex:
    return dots([(left, right)])[0]


def applied(rows: Sequence[Row], vectors: Sequence[Row]) -> list[Row]:
    """A matrix times each vector, as a sum of its columns.

    Only the sums stay in registers, and each read of the matrix serves all vectors.
    """
    real_rows: list[list[Any]] = []
    for row in rows:
        real_rows.append([x for z in row for x in (z.re, None if z.im is None else -z.im)])
        real_rows.append([x for z in row for x in (z.im, z.re)])
    sums: list[dict[int, Lanes]] = [{} for _ in vectors]
    for j, numbers in enumerate(zip(*(Matrix([v]).reals for v in vectors), strict=True)):
        factors = [number.held() for number in numbers]
        for i, real_row in enumerate(real_rows):
            if real_row[j] is None:
                continue
            entry = real_row[j].held()
            for found, factor in zip(sums, factors, strict=True):
                found[i] = found[i].plus_product(entry, factor) if i in found else entry * factor
    return [[Complex(found[2 * i], found[2 * i + 1]) for i in range(len(rows))] for found in sums]


def _held(row: Row) -> Row:
    return [
        Complex(entry.re.held(), None if entry.im is None else entry.im.held()) for entry in row
    ]


def conjugate(row: Row) -> Row:
    return [entry.conj() for entry in row]


def norm2(row: Row) -> Lanes:
    squares = totals([[(1, z.re, z.re) for z in row], [(1, z.im, z.im) for z in row]])
    return squares[0] + squares[1]


def normalised(row: Row) -> Row:
    factor = 1.0 / dot(row, conjugate(row)).re.sqrt()
    return [entry * factor for entry in row]


@dataclass(frozen=True)
class Matrix:
    rows: Sequence[Row]

    @classmethod
    def of(cls, reals: Sequence[Lanes]) -> "Matrix":
        """From all rows, or from all but the last of a group element."""
        n, rows = shape_of(len(reals))
        values = iter(reals.in_place() if isinstance(reals, Cell) else reals)
        given = [[Complex(next(values), next(values)) for _ in range(n)] for _ in range(rows)]
        return cls(given) if rows == n else _completed(given)

    def store(self, cell: Cell) -> None:
        """As many rows as the cell holds."""
        cell.store(self.reals[: len(cell)])

    @property
    def reals(self) -> list[Lanes]:
        return [part for row in self.rows for entry in row for part in (entry.re, entry.im)]

    @property
    def columns(self) -> list[Row]:
        return list(zip(*self.rows, strict=True))

    @property
    def dagger(self) -> "Matrix":
        return Matrix([conjugate(column) for column in self.columns])

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return Matrix([dots((row, c) for c in other.columns) for row in map(_held, self.rows)])

    def __mul__(self, other: "Matrix") -> "Matrix":
        """The product of two group elements, whose last row follows from the others."""
        return _completed((Matrix(self.rows[:-1]) @ other).rows)

    def scaled(self, factor: Lanes) -> "Matrix":
        return Matrix([[entry * factor for entry in row] for row in self.rows])

    def overlap(self, other: "Matrix") -> Lanes:
        """Re tr AB†."""
        return total((1, *pair) for pair in zip(self.reals, other.reals, strict=True))

    def unitarised(self) -> "Matrix":
        """Into SU(N), by Gram and Schmidt."""
        rows: list[Row] = []
        for row in self.rows[:-1]:
            for earlier in rows:
                overlap = dot(row, conjugate(earlier))
                row = [a - dot([overlap], [b]) for a, b in zip(row, earlier, strict=True)]
            rows.append(normalised(row))
        return _completed(rows)

    def traces(self, matrices: np.ndarray) -> list[Lanes]:
        """Re tr(mU) for each constant matrix m."""
        weights = np.ascontiguousarray(matrices.conj().swapaxes(1, 2)).view(float)
        return [combination(own.ravel(), self.reals) for own in weights]

    def potential(self) -> list[Lanes]:
        """Aᵃ, where Aᵃtᵃ is the traceless part of (U − U†)/2i."""
        return self.traces(-1j * generators(len(self.rows)))


def shape_of(reals: int) -> tuple[int, int]:
    """N and the number of rows, of a stored matrix of 2N² or 2N(N − 1) real numbers."""
    n = math.ceil(math.sqrt(reals / 2))
    return n, reals // (2 * n)


def _completed(rows: Sequence[Row]) -> Matrix:
    if len(rows) == 1:
        last: Row = [-rows[0][1], rows[0][0]]
    else:
        a, b = rows
        last = dots(([a[j], -a[k]], [b[k], b[j]]) for j, k in ((1, 2), (2, 0), (0, 1)))
    return Matrix([*rows, conjugate(last)])


def hermitian(omega: Sequence[Lanes]) -> Matrix:
    """ωᵃλᵃ."""
    weights = generators(math.isqrt(len(omega) + 1)).view(float).reshape(len(omega), -1)
    return Matrix.of([combination(own, omega) for own in weights.T])


def add_hermitian_part(sums: Cell, a: Matrix, b: Matrix) -> None:
    """Add X + X†, for X = ab, to N×N real sums. It takes a sixth less work than all of X.

    The real parts lie above the diagonal and the imaginary parts below. The diagonal holds Re X.
    """
    n, found = len(a.rows), list(sums)
    for k, i in product(range(n), repeat=2):
        # Each number of `a` is read once, and meets a row of `b` that stays in registers.
        for part, phase in ((a.rows[i][k].re, 1), (a.rows[i][k].im, 1j)):
            u = part.held()
            for j, entry in enumerate(b.rows[k]):
                for v, factor in ((entry.re, phase), (entry.im, 1j * phase)):
                    if factor.real:
                        slot, sign = min(i, j) * n + max(i, j), factor.real
                    else:
                        slot, sign = max(i, j) * n + min(i, j), factor.imag * np.sign(j - i)
                    if v is not None and sign:
                        found[slot] = found[slot].plus_product(u if sign > 0 else -u, v)
    sums.store(found)


def hermitian_components(sums: Sequence[Lanes]) -> list[Lanes]:
    """Re tr λᵃX, from the sums of `add_hermitian_part`."""
    lambdas = generators(math.isqrt(len(sums)))
    return [combination((np.triu(m.real) - np.tril(m.imag)).ravel(), sums) for m in lambdas]


def rotation(omega: Sequence[Lanes]) -> Matrix:
    """exp(iωᵃtᵃ) to second order, and in the group for any ω."""
    h = hermitian([v * 0.5 for v in omega])
    rows = [[entry * entry.re.like(-0.5) for entry in row] for row in (h @ h).rows]
    for j, (row, own) in enumerate(zip(rows, h.rows, strict=True)):
        for k, entry in enumerate(own):
            row[k] = row[k] + Complex(entry.re.like(1.0) if j == k else -entry.im, entry.re)
    return Matrix(rows).unitarised()
