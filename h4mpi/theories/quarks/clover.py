"""The clover term C = −(c_SW/16) Σ_{μ<ν} γ_μγ_ν (Q_μν − Q_μν†), and the inverse of 1/2κ + C.

Both commute with γ₅, so they are two Hermitian 6×6 matrices. Each is stored as 6×6 real numbers,
with the real parts on and above the diagonal, and the imaginary parts below.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Cell, Code
from h4mpi.simd.lanes import DOUBLE, SINGLE, Lanes, vectors_of
from h4mpi.theories.gauge.algebra import Complex, Matrix, Row, applied, combination, dot
from h4mpi.theories.gauge.layout import Field, Site
from h4mpi.theories.gauge.links import PLANES
from h4mpi.theories.quarks.checkerboard import Checkerboard
from h4mpi.theories.quarks.dirac import GAMMA

_SIZE = 6  # two spins and three colours
_BLOCK, _MATRIX = _SIZE**2, 18  # real numbers


def clover_term(board: Checkerboard, links: Field, csw: float) -> Field:
    """[parity, block, chirality, number, lane]."""
    term = board.zeros(2, _BLOCK)
    if csw:
        planes = np.array(PLANES, np.int32)
        _clover_term(board.hops, planes, _joined(links), np.float32(csw), _joined(term))
    return term


def invert(term: Field, diagonal: float, out: Field) -> None:
    _invert(_joined(term), float(diagonal), _joined(out))


def _joined(field: Field) -> Field:
    return field.reshape(-1, *field.shape[2:])


def times(stored: Sequence[Lanes], vector: Row) -> Row:
    """Inside a kernel: one of the 6×6 matrices times six complex numbers."""
    return applied(_hermitian(stored), [vector])[0]


def _hermitian(stored: Sequence[Lanes]) -> list[list[Complex]]:
    def entry(i: int, j: int) -> Complex:
        if i > j:
            return entry(j, i).conj()
        return Complex(stored[i * _SIZE + j], stored[j * _SIZE + i] if i < j else None)

    return [[entry(i, j) for j in range(_SIZE)] for i in range(_SIZE)]


def _leaves(x: Site, mu: Lanes, nu: Lanes, links: Array) -> list[list[Matrix]]:
    """The sides of the four plaquettes at x, which all turn the same way."""

    def u(site: Site, direction: Lanes) -> Matrix:
        return site.matrix(links, direction)

    left, below = x - mu, x - nu
    up, right, corner = u(x, nu), u(x, mu), left - nu
    from_left, from_below = u(left, mu), u(below, nu)
    return [
        [right, u(x + mu, nu), u(x + nu, mu).dagger, up.dagger],
        [up, u(left + nu, mu).dagger, u(left, nu).dagger, from_left],
        [from_left.dagger, u(corner, nu).dagger, u(corner, mu), from_below],
        [from_below.dagger, u(below, mu), u(below + mu, nu), right.dagger],
    ]


@cache
def _weights() -> np.ndarray:
    """(chirality, stored number, real number of the six Q_μν): C at c_SW = 1."""
    found = []
    for (mu, nu), unit in product(PLANES, np.eye(_MATRIX)):
        q = unit.view(complex).reshape(3, 3)
        whole = -np.kron(GAMMA[mu] @ GAMMA[nu], q - q.conj().T) / 16
        blocks = whole[:_SIZE, :_SIZE], whole[_SIZE:, _SIZE:]
        found.append([(np.triu(m.real) + np.triu(m.imag, 1).T).ravel() for m in blocks])
    return np.moveaxis(np.array(found), 0, -1)


@kernel
def _clover_term(
    code: Code, hops: Array, planes: Array, links: Array, csw: Lanes, out: Array
) -> None:
    for x in Site.all(code, hops):
        sums = code.scratch(links.kind, len(PLANES) * _MATRIX, fill=0.0)
        for plane in code.range(len(PLANES)):
            for a, b, c, d in _leaves(x, planes[plane, 0], planes[plane, 1], links):
                sums.part(plane * _MATRIX, _MATRIX).add((a * b * c * d).reals)
        q = sums.in_place()
        for chirality, weights in enumerate(_weights()):
            x.of(out, chirality).store([combination(own, q) * csw for own in weights])


@kernel
def _invert(code: Code, term: Array, diagonal: Lanes, out: Array) -> None:
    for block in code.share(term.shape[0]):
        for chirality in code.range(2):
            work = code.scratch(vectors_of(DOUBLE, term.kind), 2 * _BLOCK)
            rows = _hermitian([v.to(DOUBLE) for v in term[block, chirality]])
            for i, row in enumerate(rows):
                row[i] = Complex(row[i].re + diagonal, row[i].re.like(0.0))
            Matrix(rows).store(work)
            _gauss_jordan(code, work)
            for i, j in product(range(_SIZE), repeat=2):
                entry = _entry(work, min(i, j), max(i, j))
                out[block, chirality][i * _SIZE + j] = (entry.im if i > j else entry.re).to(SINGLE)


def _entry(matrix: Cell, i: Lanes | int, j: Lanes | int) -> Complex:
    return Complex(*matrix.part(2 * (i * _SIZE + j), 2))


def _gauss_jordan(code: Code, matrix: Cell) -> None:
    """Invert in place. It needs no pivoting, since 1/2κ dominates the diagonal."""

    def put(i: Lanes, j: Lanes, value: Complex) -> None:
        matrix.part(2 * (i * _SIZE + j), 2).store([value.re, value.im])

    zero, one = (code.constant(matrix.kind, value) for value in (0.0, 1.0))
    for k in code.range(_SIZE):
        factor = 1.0 / _entry(matrix, k, k).re
        put(k, k, Complex(one, zero))
        for j in code.range(_SIZE):
            put(k, j, _entry(matrix, k, j) * factor)
        for i in code.range(_SIZE):
            with code.when(i.differs(k)):
                weight = _entry(matrix, i, k)
                put(i, k, Complex(zero, zero))
                for j in code.range(_SIZE):
                    put(i, j, _entry(matrix, i, j) - dot([weight], [_entry(matrix, k, j)]))
