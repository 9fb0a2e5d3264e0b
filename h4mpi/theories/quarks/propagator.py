"""The propagator from a point source: S(p) = Σ_x exp(−ipx) D⁻¹(x, 0)."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import fftn

from h4mpi._types import Ints, Steps
from h4mpi.simd import threads
from h4mpi.theories.gauge.layout import Field, Layout
from h4mpi.theories.quarks.checkerboard import Checkerboard, checkerboard_of
from h4mpi.theories.quarks.operator import EVEN, SPINOR, CloverOperator, CloverSystem
from h4mpi.theories.quarks.solver import solve

TOLERANCE = 1e-6  # of |b − Dψ|/|b|, for each source
_SOURCES = 12  # spins and colours
_TOGETHER = 4  # sources; more would save little time, and each takes 0.2 kB at every site


class Propagator(NamedTuple):
    matrices: np.ndarray  # (momentum, spin and colour of the sink, and of the source)
    square: float  # Σ_x |D⁻¹(x, 0)|², which a mode near zero makes large


def operator_on(layout: Layout, links: Field, csw: float) -> CloverOperator:
    board = checkerboard_of(layout.shape)
    return CloverOperator(board, board.pack(layout.unpack(links)), csw)


def propagator(operator: CloverOperator, kappa: float, modes: Ints) -> Steps[Propagator]:
    """At these modes, which are numbered in the order (t, z, y, x). Time is antiperiodic."""
    board, square = operator.board, 0.0
    operator.use_kappa(kappa)
    matrices = np.empty((_SOURCES, _SOURCES, len(modes)), np.complex64)
    for first in range(0, _SOURCES, _TOGETHER):
        sources = board.zeros(_TOGETHER, SPINOR)
        for k in range(_TOGETHER):
            sources[EVEN, 0, k, 2 * (first + k), 0] = 1  # the origin is in the first lane and block
        system = CloverSystem(operator, sources, np.ones(_TOGETHER))
        yield from solve(system, TOLERANCE)
        for k in range(_TOGETHER):
            transform = partial(_transformed, board, system.whole_solution[:, :, k], modes)
            for row, (values, part) in enumerate(threads.each(transform, range(_SOURCES))):
                matrices[row, first + k], square = values, square + part
            yield
        del system, transform  # before the next takes its memory
    return Propagator(np.moveaxis(matrices, 2, 0), square)


def _transformed(
    board: Checkerboard, spinor: np.ndarray, modes: Ints, row: int
) -> tuple[np.ndarray, float]:
    """One spin and colour at the modes, and its squared norm."""
    packed = np.empty((2, board.blocks, board.lanes), np.complex64)
    packed.real, packed.imag = spinor[:, :, 2 * row], spinor[:, :, 2 * row + 1]
    square = float(np.square(packed.view(np.float32)).sum(dtype=float))
    field, time = board.unpack(packed), board.shape[0]
    field *= np.exp(-1j * np.pi * np.arange(time) / time).astype(np.complex64)[:, None, None, None]
    return fftn(field, overwrite_x=True).ravel()[modes], square
