"""Correlators of Wilson lines in Coulomb gauge.

Arrays of matrices are [row, column, t, z, y, x] here, which suits NumPy.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
import scipy.fft

from h4mpi._types import Floats, Steps
from h4mpi.simd import threads
from h4mpi.theories.gauge.links import dagger, indices_first, product, with_last_row
from h4mpi.theories.gauge.transformed import Transformed


def time_links(fixed: Transformed) -> Steps[np.ndarray]:
    """U_t after the transformation."""
    layout = fixed.layout
    rows, g = layout.rows(fixed.given)[..., 3, :, :].copy(), layout.rows(fixed.g)[..., 0, :, :]
    colours, time = rows.shape[-1], layout.shape[0]
    found = np.empty((colours, colours, *layout.shape), complex)

    def transform(slab: threads.Slab) -> None:
        later = (np.arange(time)[slab[0]] + 1) % time
        stored = g[slab], rows[slab].astype(complex), g[later, slab[1]]
        here, link, there = (indices_first(with_last_row(own)) for own in stored)
        found[:, :, *slab] = product(product(here, link), dagger(there))

    yield from threads.stepwise(transform, threads.slabs(layout.shape[:2], layout.volume))
    return found


def lines(time_links: np.ndarray, lengths: Iterable[int]) -> Steps[list[Floats]]:
    """C(R, t) = Re tr L(x, t) L(x + R, t)†/N with x first, for the lengths t = 1, 2, …."""
    found, line = [], time_links.copy()
    colours, _, time, depth = line.shape[:4]
    sites = line[0, 0].size
    entries = line.reshape(colours**2, *line.shape[2:])
    for length in lengths:
        if length > 1:
            extend = partial(_extend, line, time_links, length - 1)
            yield from threads.stepwise(extend, threads.slabs((time, depth), sites))
        slabs = threads.slabs((time, colours**2), sites)
        power = sum((yield from threads.stepwise(partial(_power, entries), slabs)))
        found.append(scipy.fft.ifftn(power).real.T / (time * colours))
    return found


def _extend(line: np.ndarray, time_links: np.ndarray, length: int, slab: threads.Slab) -> None:
    time = line.shape[2]
    ends = (np.arange(time)[slab[0]] + length) % time
    line[:, :, *slab] = product(line[:, :, *slab], time_links[:, :, ends, slab[1]])


def _power(entries: np.ndarray, slab: threads.Slab) -> Floats:
    modes = scipy.fft.fftn(entries[slab[1], slab[0]], axes=(2, 3, 4), norm="ortho")
    return (modes.real**2 + modes.imag**2).sum(axis=(0, 1))
