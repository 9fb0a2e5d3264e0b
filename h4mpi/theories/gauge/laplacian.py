"""The inverse Laplacian, which preconditions the gauge fixing and the ghost.

It needs no FFT and no change of layout. Sums and differences of lanes split a field into parts that
are periodic or antiperiodic on a sublattice. Small matrices of cosines and sines diagonalise their
even and odd parts. That costs L/4 multiply-adds for each axis, at full vector speed.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from h4mpi._types import Floats
from h4mpi.simd.kernels import Array, Code, kernel
from h4mpi.theories.gauge.algebra import totals
from h4mpi.theories.gauge.layout import Field, Layout, converted


class InverseLaplacian:
    def __init__(self, layout: Layout) -> None:
        self._blocks, self._forward, self._back = layout.blocks, [], []
        p2 = np.zeros((1, layout.lanes))
        for axis, n in enumerate(layout.blocks):
            p, waves = _waves(n, np.arange(layout.lanes) & layout.lane_bit(axis) != 0)
            folded = waves / np.where(2 * np.arange(len(waves)) == n - 1, 2, 1)[:, None]
            self._forward.append(converted(folded, np.float32))
            self._back.append(converted(waves.swapaxes(0, 2), np.float32))
            p2 = (p2[:, None] + 4 * np.sin(p / 2) ** 2).reshape(-1, layout.lanes)
        p2[0, 0] = math.inf  # constants are projected out
        self._weights = converted(1 / (layout.lanes * p2[:, None]), np.float32)

    def __call__(self, source: Field, out: Field) -> None:
        source, out = (field.reshape(len(out), -1, 1, out.shape[-1]) for field in (source, out))
        _mix_lanes(source, out)
        for axis, matrix in enumerate(self._forward):
            _transform(self._blocks[axis], True)(self._lines(out, axis), matrix)
        _scale(out, self._weights)
        for axis, matrix in reversed(list(enumerate(self._back))):
            _transform(self._blocks[axis], False)(self._lines(out, axis), matrix)
        _mix_lanes(out, out)

    def _lines(self, field: Field, axis: int) -> Field:
        before = math.prod(self._blocks[:axis])
        return field.reshape(before, self._blocks[axis], -1, 1, field.shape[-1])


def _waves(n: int, antiperiodic: np.ndarray) -> tuple[Floats, Floats]:
    """The momenta [mode, lane], and unit waves [k, cosine or sine, site, lane] on half a line.

    Mode k is cosine k, and mode n − 1 − k is sine k. Both are centred on the line.
    """
    half, x = (n + 1) // 2, np.arange(n)[:, None] - (n - 1) / 2
    k = np.arange(half)[:, None]
    even, odd = (
        2 * np.pi * steps / n for steps in (k + antiperiodic / 2, k + 1 - antiperiodic / 2)
    )
    waves = np.stack([np.cos(even[:, None] * x), np.sin(odd[:, None] * x)], axis=1)
    waves[n // 2 :, 1] = 0  # a line of odd length has one sine fewer
    waves /= np.linalg.norm(waves, axis=2, keepdims=True) + 1e-300
    return np.vstack([even, odd[: n // 2][::-1]]), waves[:, :, :half]


@kernel
def _mix_lanes(code: Code, source: Array, out: Array) -> None:
    """The Walsh–Hadamard transform of each vector."""
    lanes = range(source.cell[1])
    for block in code.range(source.shape[0]):
        for k in code.range(source.shape[1]):
            v = source[block, k][0]
            for bit in (2**b for b in range(len(lanes).bit_length() - 1)):
                v = v.pick([i ^ bit for i in lanes]) + v * [-1.0 if i & bit else 1.0 for i in lanes]
            out[block, k][0] = v


@kernel
def _scale(code: Code, field: Array, weights: Array) -> None:
    for block in code.range(field.shape[0]):
        weight = weights[block][0]
        for k in code.range(field.shape[1]):
            field[block, k][0] = field[block, k][0] * weight


@cache
def _transform(n: int, forward: bool) -> Callable[..., None]:
    """Along the second axis of a field, in place. Its length is compiled in."""

    def body(code: Code, field: Array, matrix: Array) -> None:
        for i in code.range(field.shape[0]):
            for k in code.range(field.shape[2]):
                line = [field[i, j, k][0] for j in range(n)]
                pairs = [(line[j], line[-1 - j]) for j in range((n + 1) // 2)]
                pairs = [(a + b, a - b) for a, b in pairs] if forward else pairs
                for j in code.range(len(pairs)):
                    a, b = totals(
                        [(1, matrix[j, side][m], pair[side]) for m, pair in enumerate(pairs)]
                        for side in (0, 1)
                    )
                    field[i, n - 1 - j, k][0] = b if forward else a - b
                    field[i, j, k][0] = a if forward else a + b

    return kernel(body)
