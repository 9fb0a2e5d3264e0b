"""The inverse Laplacian, which preconditions the gauge fixing and the ghost.

It needs no FFT and no change of layout. Sums and differences of lanes split a field into parts that
are periodic or antiperiodic on a sublattice, and a small Hartley matrix for each axis
diagonalises those. That costs L/2 multiply-adds for each axis, at full vector speed.
"""

import math

import numpy as np

from h4mpi.simd.kernels import Array, Code, aligned_zeros, kernel
from h4mpi.theories.gauge.layout import Field, Layout, converted


class InverseLaplacian:
    def __init__(self, layout: Layout, components: int) -> None:
        self._blocks, self._forward, self._back = layout.blocks, [], []
        p2 = np.zeros((1, layout.lanes))
        for axis, n in enumerate(layout.blocks):
            odd = np.arange(layout.lanes) & layout.lane_bit(axis) != 0
            p = 2 * np.pi * (np.arange(n)[:, None] + odd / 2) / n  # [mode, lane]
            phase = p[:, None, None] * np.arange(n)[:, None, None]
            hartley = (np.cos(phase) + np.sin(phase)) / math.sqrt(n)
            self._forward.append(converted(hartley, np.float32))
            self._back.append(converted(hartley.swapaxes(0, 1), np.float32))
            p2 = (p2[:, None] + 4 * np.sin(p / 2) ** 2).reshape(-1, layout.lanes)
        p2[0, 0] = math.inf  # constants are projected out
        self._weights = converted(1 / (layout.lanes * p2[:, None]), np.float32)
        self._line = aligned_zeros((max(layout.blocks), components, layout.lanes), np.float32)

    def __call__(self, source: Field, out: Field) -> None:
        _mix_lanes(source, out)
        for axis, matrix in enumerate(self._forward):
            _transform(self._lines(out, axis), matrix, self._line)
        _scale(out, self._weights)
        for axis, matrix in enumerate(self._back):
            _transform(self._lines(out, axis), matrix, self._line)
        _mix_lanes(out, out)

    def _lines(self, field: Field, axis: int) -> Field:
        before = math.prod(self._blocks[:axis])
        return field.reshape(before, self._blocks[axis], -1, *field.shape[2:])


@kernel
def _mix_lanes(code: Code, source: Array, out: Array) -> None:
    """The Walsh–Hadamard transform of each vector."""
    lanes = range(source.cell[1])
    for block in code.range(source.shape[0]):
        for k, v in enumerate(source[block, 0]):
            for bit in (2**b for b in range(len(lanes).bit_length() - 1)):
                v = v.pick([i ^ bit for i in lanes]) + v * [-1.0 if i & bit else 1.0 for i in lanes]
            out[block, 0][k] = v


@kernel
def _scale(code: Code, field: Array, weights: Array) -> None:
    for block in code.range(field.shape[0]):
        weight = weights[block][0]
        field[block, 0].store([v * weight for v in field[block, 0]])


@kernel
def _transform(code: Code, field: Array, matrix: Array, line: Array) -> None:
    """Multiply along the second axis of the field, in place."""
    before, length, after = field.shape[:3]
    for i in code.range(before):
        for k in code.range(after):
            for j in code.range(length):
                line[j].store(list(field[i, j, k]))
            for mode in code.range(length):
                sums = code.scratch(field.kind, field.cell[0], fill=0.0)
                for j in code.range(length):
                    weight = matrix[mode, j][0]
                    sums.add([weight * v for v in line[j]])
                field[i, mode, k].store(list(sums))
