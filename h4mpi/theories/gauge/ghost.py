"""The ghost propagator of one configuration."""

import math
from functools import partial

import numpy as np
import scipy.fft

from h4mpi._types import Floats, Steps
from h4mpi.simd import threads
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Code
from h4mpi.simd.lanes import DOUBLE
from h4mpi.theories.gauge.algebra import total
from h4mpi.theories.gauge.faddeev_popov import FaddeevPopov, OnASaddle
from h4mpi.theories.gauge.layout import Field, Layout

GHOST_TOLERANCE = 1e-6  # of the preconditioned residual


def ghost(layout: Layout, links: Field) -> Steps[Floats]:
    """G(p) = Re Σ_x exp(−ipx) (M⁻¹)ᵃᵃ(x, 0)/(N² − 1), with x first. G(0) is NaN.

    `links` are in Landau gauge and single precision. Each colour has a point source, less its mean.
    """
    operator = FaddeevPopov(layout, links)
    colours, sources = range(operator.components), operator.zeros(operator.components)

    def fill(blocks: slice) -> None:
        sources[blocks, colours, colours] = -1 / layout.volume

    threads.each(fill, threads.chunks(len(sources), layout.volume))
    sources[0, colours, colours, 0] += 1
    trace = layout.zeros(1, float)  # all that is kept of the solutions
    unstable = yield from operator.solve(sources, GHOST_TOLERANCE, partial(_advance, trace))
    if unstable is not None:
        raise OnASaddle(unstable)
    found = _real_transform(layout.unpack(trace)[..., 0, 0] / operator.components)
    found.flat[0] = math.nan
    return found.T


def _real_transform(field: Floats) -> Floats:
    """The real part of the Fourier transform."""
    modes = np.empty(field.shape, complex)

    def inner(slab: threads.Slab) -> None:
        modes[slab] = scipy.fft.fftn(field[slab], axes=(2, 3))

    def outer(slab: threads.Slab) -> None:
        field[:, :, *slab] = scipy.fft.fftn(modes[:, :, *slab], axes=(0, 1)).real

    threads.each(inner, threads.slabs(field.shape[:2], field.size))
    threads.each(outer, threads.slabs(field.shape[2:], field.size))
    return field


def _advance(trace: Field, directions: Field, steps: Floats) -> None:
    _add_to_trace(trace, directions, steps.astype(np.float32).ravel())


@kernel
def _add_to_trace(code: Code, trace: Array, directions: Array, steps: Array) -> None:
    """Solution a gains Σ_i directions_i·steps_ia, of which the trace takes colour a."""
    n = directions.cell[0]
    for block in code.share(trace.shape[0]):
        for i in code.range(n):
            own = enumerate(directions[block, i])
            gain = total((1, v, v.like(steps[i * n + a][0])) for a, v in own)
            trace[block, 0].add([gain.to(DOUBLE)])
