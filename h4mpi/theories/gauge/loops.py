"""Wilson loops W(R, t) with smeared spatial sides, on and off the axes.

A side P(R) is the mean over all shortest paths of smeared links. It treats all directions alike,
stays near the straight line, and follows from P(R) = Σ_μ P(R − μ) U_μ |R_μ|/Σ_ν |R_ν|. In temporal
gauge the other two sides are 1, so W = Re tr P(t₀) P(t₀ + t)†/N.

In the kernel a vector holds consecutive times, so all t₀ go at once.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.geometry import Positions
from h4mpi.simd import threads
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Cell, Code, aligned_zeros
from h4mpi.simd.lanes import DOUBLE, SINGLE, Lanes
from h4mpi.theories.gauge.algebra import Matrix, totals
from h4mpi.theories.gauge.fields import with_rows
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of
from h4mpi.theories.gauge.links import Links, dagger, indices_first, product
from h4mpi.theories.gauge.loop_settings import LoopSettings

_LANES = 8
_OCTANTS = 4  # R and −R give the same loops, so R_x is never negative


def loops(layout: Layout, links: Field, settings: LoopSettings, space: Positions) -> Steps[Floats]:
    """[t − 1, orbit], over the orbits `settings.separations(space)`."""
    time, colours, extents = layout.shape[0], colours_of(links), space.lattice.extents
    matrices = layout.matrices((yield from smeared(layout, links, settings.steps, settings.weight)))
    starts = np.arange(_LANES * math.ceil(time / _LANES)) < time  # the lanes that hold a t₀
    sides = yield from _in_temporal_gauge(matrices, len(starts) + settings.longest)
    del matrices

    orbit, reach = settings.orbit_table(space), settings.reach
    grid = np.meshgrid(*(np.arange(0, n, settings.stride, dtype=np.int32) for n in extents))
    corners = np.stack(grid, axis=-1).reshape(-1, 3)
    tables = _offsets(extents, reach), orbit, starts.reshape(1, -1, _LANES).astype(np.float32)
    workspace = aligned_zeros((threads.count(), (reach + 1) ** 2, *sides.shape[2:]), np.float32)
    unit = np.eye(colours, dtype=np.complex64).view(np.float32).reshape(1, -1, 1).repeat(_LANES, 2)
    total = np.zeros((orbit.max(), settings.longest))
    for batch in np.array_split(corners, math.ceil(len(corners) / threads.MOST_PIECES)):
        sums = np.zeros((len(batch), *total.shape, 1))
        _add_loops(sides, batch, *tables, workspace, unit, sums)
        total += sums.sum(axis=(0, 3))
        yield
    count = _OCTANTS * np.bincount(orbit.ravel())[1:] * len(corners) * time
    return total.T / (colours * count)


def _offsets(extents: tuple[int, ...], reach: int) -> np.ndarray:
    """[μ, reach + coordinate]: what a coordinate adds to the number of a site, around the box."""
    coordinates = np.arange(-reach, max(extents) + reach)
    strides = np.cumprod([1, *extents[:2]])
    return np.array([coordinates % n * k for n, k in zip(extents, strides, strict=True)], np.int32)


def _in_temporal_gauge(links: Links, times: int) -> Steps[np.ndarray]:
    """The spatial links as [site, μ, component and time, lane], for at least so many times.

    The transformation g(t + 1) = g(t)U_t goes on beyond the end of time, so it is not periodic.
    """
    (time, *space), colours = links.shape[:4], links.shape[-1]
    times = _LANES * math.ceil(times / _LANES)
    g = np.empty((colours, colours, times, *space), np.complex64)
    found = aligned_zeros((*space, 3, colours, colours, 2, times), np.float32)

    def accumulate(slab: threads.Slab) -> None:
        own, steps = g[:, :, :, *slab], indices_first(links[:, *slab, :, 3])
        own[:, :, 0] = np.eye(colours)[..., None, None, None]
        for t in range(1, times):
            own[:, :, t] = product(own[:, :, t - 1], steps[:, :, (t - 1) % time])

    def transform(slab: threads.Slab) -> None:
        z, y, x = (np.arange(n)[own] for n, own in zip(space, (*slab, slice(None)), strict=True))
        for mu, (dx, dy, dz) in enumerate(np.eye(3, dtype=int)):
            beyond: Any = np.ix_((z + dz) % space[0], (y + dy) % space[1], (x + dx) % space[2])
            link = indices_first(links[:, *slab, :, mu][np.arange(times) % time])
            new = product(product(g[:, :, :, *slab], link), dagger(g[:, :, :, *beyond]))
            for part, numbers in enumerate((new.real, new.imag)):
                found[*slab, :, mu, :, :, part] = numbers.transpose(3, 4, 5, 0, 1, 2)

    slabs = threads.slabs(space[:2], time * math.prod(space))
    yield from threads.stepwise(accumulate, slabs)
    yield from threads.stepwise(transform, slabs)
    return found.reshape(math.prod(space), 3, -1, _LANES)


@kernel
def _add_loops(
    code: Code,
    links: Array,
    corners: Array,
    offsets: Array,
    orbit: Array,
    starts: Array,
    workspace: Array,
    unit: Array,
    out: Array,
) -> None:
    """`workspace` holds the sides for one |R_x|, each in the place of the one before it."""
    width, size = orbit.shape[0], unit.cell[0]
    for corner in code.share(corners.shape[0]):
        for octant in code.range(_OCTANTS):
            signs = [octant.like(1), 1 - (octant & 1) * 2, 1 - (octant & 2)]
            origin = [corners[corner, mu] + width - 1 for mu in range(3)]
            for chunk in code.range(links.cell[0] // size):
                _at_times(workspace[code.thread, 0], chunk, size).store(list(unit[0]))
            for r in _cube(code, width):
                with code.when(orbit[*r].differs(0)):
                    _extend(code, links, offsets, workspace, size, _Path(origin, signs, r, width))
                    side = workspace[code.thread, r[1] * width + r[2]]
                    _close(code, side, size, starts[0], out[corner, orbit[*r] - 1])


class _Path(NamedTuple):
    origin: list[Lanes]  # as an index of `_offsets`
    signs: list[Lanes]
    r: tuple[Lanes, Lanes, Lanes]  # the magnitudes of R
    width: Lanes


def _cube(code: Code, width: Lanes) -> Iterator[tuple[Lanes, Lanes, Lanes]]:
    for x in code.range(width):
        for y in code.range(width):
            for z in code.range(width):
                yield x, y, z


def _at_times(cell: Cell, chunk: Lanes | int, size: int) -> Cell:
    """The `size` components of a matrix, at one vector of times."""
    return cell.part(chunk, size, step=len(cell) // size)


def _extend(code: Code, links: Array, offsets: Array, sides: Array, size: int, path: _Path) -> None:
    """P(R), from the sides that are one link shorter."""
    origin, signs, r, width = path
    end = [o + sign * k for o, sign, k in zip(origin, signs, r, strict=True)]
    place, length = r[1] * width + r[2], (r[0] + r[1] + r[2]).to(SINGLE)

    def site(back: int | None = None) -> Lanes:
        x, y, z = (offsets[mu, end[mu] - int(mu == back)] for mu in range(3))
        return x + y + z

    for chunk in code.range(links.cell[0] // size):
        total = code.scratch(links.kind, size, fill=0.0)
        for mu, step in enumerate((0, width, 1)):
            with code.when(r[mu].differs(0)):
                shorter = Matrix.of(_at_times(sides[code.thread, place - step], chunk, size))
                shorter = shorter.scaled(r[mu].to(SINGLE) / length)
                with code.when(signs[mu].equals(1)):
                    link = Matrix.of(_at_times(links[site(back=mu), mu], chunk, size))
                    total.add((shorter @ link).reals)
                with code.when(signs[mu].differs(1)):
                    link = Matrix.of(_at_times(links[site(), mu], chunk, size))
                    total.add((shorter @ link.dagger).reals)
        _at_times(sides[code.thread, place], chunk, size).store(list(total))


def _close(code: Code, side: Cell, size: int, starts: Cell, out: Cell) -> None:
    """Add Σ_t₀ Re tr P(t₀) P(t₀ + t)† for each t."""
    sums = code.scratch(side.kind, len(out), fill=0.0)
    for chunk in code.range(len(starts)):
        here = [v * starts[chunk] for v in _at_times(side, chunk, size)]
        later = [_at_times(side.shifted(t + 1), chunk, size).in_place() for t in range(len(out))]
        sums.add(totals([(1, *pair) for pair in zip(here, own, strict=True)] for own in later))
    out.add([v.lane_sum().pick([0]).to(DOUBLE) for v in sums])


_PROJECTION_STEPS = 2  # each squares the distance from U(N)


def smeared(layout: Layout, links: Field, steps: int, weight: float) -> Steps[Field]:
    """Each step takes U to the unitary matrix nearest to U + weight·Σ spatial staples."""
    old, new = (with_rows(links, colours_of(links), np.float32) for _ in range(2))
    for _ in range(steps):
        _smear(layout.hops, old, np.float32(weight), new)
        old, new = new, old
        yield
    return old


@kernel
def _smear(code: Code, hops: Array, links: Array, weight: Lanes, out: Array) -> None:
    for x in Site.all(code, hops):
        for mu in code.range(3):
            total = code.scratch(links.kind, links.cell[0])
            total.store([v / weight for v in x.of(links, mu)])
            for nu in code.range(3):
                with code.when(nu.differs(mu)):
                    for y in (x + nu, x - nu):
                        y.prefetch(links, mu)
                    a, b = x.matrix(links, nu), (x + nu).matrix(links, mu)
                    total.add((a @ b @ (x + mu).matrix(links, nu).dagger).reals)
                    below = x - nu
                    a, b = below.matrix(links, nu), below.matrix(links, mu)
                    total.add((a.dagger @ b @ (below + mu).matrix(links, nu)).reals)
            _towards_unitary(code, total)
            x.of(out, mu).store(list(total))


def _towards_unitary(code: Code, cell: Cell) -> None:
    """Newton and Schulz's X → (3X − XX†X)/2, from tr XX† = N, where it converges.

    Every step transforms like a link, so loops are gauge invariant however few steps are taken.
    """
    x = Matrix.of(cell)
    x.scaled((float(len(x.rows)) / x.overlap(x)).sqrt()).store(cell)
    for _ in code.range(_PROJECTION_STEPS):
        pairs = zip(x.reals, (x @ x.dagger @ x).reals, strict=True)
        cell.store([1.5 * one - 0.5 * three for one, three in pairs])
