"""The Faddeev–Popov operator M, and its inverse by conjugate gradients in single precision.

Under g = exp(iωᵃtᵃ), the function −2 Σ Re tr U has the gradient ∂·Aᵃ and the Hessian M.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from h4mpi._types import Floats, Steps
from h4mpi.simd import threads
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Code, partial_sums
from h4mpi.simd.lanes import DOUBLE
from h4mpi.theories.gauge.algebra import (
    Matrix,
    add_hermitian_part,
    hermitian,
    hermitian_components,
    total,
)
from h4mpi.theories.gauge.fields import add_combinations, products
from h4mpi.theories.gauge.laplacian import inverse_laplacian
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of

MOST_ITERATIONS = 20_000
_DEPENDENT = 2e-5  # a ratio of eigenvalues that single precision still resolves
_TINY = 1e-60  # for a source that is solved exactly


class NotConverged(Exception):
    """The configuration cannot be measured."""


class OnASaddle(NotConverged):
    """The links are in Landau gauge, but M is not positive in this direction."""

    def __init__(self, direction: Field) -> None:
        super().__init__("the Faddeev–Popov operator is not positive")
        self.direction = direction


class FaddeevPopov:
    def __init__(self, layout: Layout, links: Field) -> None:
        self.layout, self.links = layout, links
        self.components = colours_of(links) ** 2 - 1
        self.precondition = inverse_laplacian(layout)

    def zeros(self, count: int = 1) -> Field:
        """Several fields lie side by side, as directions do."""
        return self.layout.zeros(self.components, directions=count)

    def apply(self, omega: Field, out: Field) -> None:
        _apply(self.layout.hops, self.links, omega, out)

    def curvature(self, omega: Field) -> float:
        """ω·Mω, at half the cost of Mω."""
        sums = partial_sums(len(omega))
        _curvature(self.layout.hops, self.links, omega, sums)
        return float(sums.sum())

    def solve(
        self, sources: Field, tolerance: float, advance: Callable[[Field, Floats], None]
    ) -> Steps[Field | None]:
        """Build M⁻¹ sources through `advance`, or return a direction in which M is not positive.

        `advance(directions, steps)` must add Σ_i directions_i·steps_ij to solution j, or to as much
        of it as the caller keeps. The sources share their search directions (O'Leary's block
        method), which saves a third of the steps. They are used up. The preconditioner takes
        constants out at each step.
        """
        count, residual = sources.shape[1], sources
        direction, work = self.zeros(count), self.zeros(count)
        self.precondition(residual, direction)
        size, shared = products(residual, direction), np.ones((count, count))
        goal = size.diagonal().max() * tolerance**2
        for _ in range(MOST_ITERATIONS):
            if size.diagonal().max() <= goal:
                return None
            if count > 1 and shared.all() and _nearly_dependent(size):
                shared = np.eye(count)  # each goes on alone
                self.precondition(residual, direction)
            self.apply(direction, work)
            yield
            curvature = products(direction, work) * shared + _TINY * np.eye(count)
            if not np.linalg.eigvalsh(curvature)[0] > 0:
                return self._least_stable(direction, curvature)
            step = np.linalg.solve(curvature, size * shared)
            advance(direction, step)
            add_combinations(residual, work, -step)
            yield
            self.precondition(residual, work)
            yield
            previous, size = size * shared + _TINY * np.eye(count), products(residual, work)
            add_combinations(work, direction, np.linalg.solve(previous, size * shared))
            direction, work = work, direction
        raise NotConverged(f"the ghost's solver has not converged in {MOST_ITERATIONS} iterations")

    def _least_stable(self, directions: Field, curvature: Floats) -> Field:
        weights = np.linalg.eigh(np.nan_to_num(curvature))[1][:, 0]
        combined = self.zeros()
        combined[:, 0] = np.einsum("bicl,i->bcl", directions, weights.astype(np.float32))
        return combined


def _nearly_dependent(products: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(products)
    return bool(eigenvalues[0] < _DEPENDENT * eigenvalues[-1])


@kernel
def _apply(code: Code, hops: Array, links: Array, omega: Array, out: Array) -> None:
    """(Mω)ᵃ(x) = Re tr λᵃ Σ (V†ω(x) − Vω(y))/2, with ω = ωᵃλᵃ.

    The sum is over the links V that lead from x to each neighbour y.
    """
    colours = math.isqrt(omega.cell[0] + 1)
    size = 2 * colours**2
    for x in Site.all(code, hops):
        # The links are made ready once for all fields.
        ahead, behind = (code.scratch(links.kind, 4 * size) for _ in range(2))
        own = code.scratch(links.kind, size, fill=0.0)
        for mu in x.directions():
            x.prefetch(links, mu)
            (x - mu).prefetch(links, mu)
            for room, v in (
                (ahead, x.matrix(links, mu)),
                (behind, (x - mu).matrix(links, mu).dagger),
            ):
                v.store(room.part(mu * size, size))
                own.add(v.dagger.reals, sign=-1)
        for k in code.range(omega.shape[1]):
            x.prefetch(out, k)
            sums = code.scratch(links.kind, colours**2, fill=0.0)
            add_hermitian_part(sums, Matrix.of(own), hermitian(list(x.of(omega, k))))
            for mu in x.directions():
                for room, y in ((ahead, x + mu), (behind, x - mu)):
                    y.prefetch(omega, k)
                    v = Matrix.of(room.part(mu * size, size))
                    add_hermitian_part(sums, v, hermitian(list(y.of(omega, k))))
            x.of(out, k).store([v * -0.5 for v in hermitian_components(list(sums))])


@kernel
def _curvature(code: Code, hops: Array, links: Array, omega: Array, out: Array) -> None:
    """ω·Mω = Σ Re tr (ω(x) − ω(y)) (U†ω(x) − Uω(y))/2, over the links U from x to y = x + μ."""
    colours = math.isqrt(omega.cell[0] + 1)
    for x, sums in Site.summing(code, hops, links, out):
        for mu in x.directions():
            x.prefetch(links, mu)
            (x + mu).prefetch(omega)
            here, there = list(x.of(omega)), list((x + mu).of(omega))
            link = code.scratch(links.kind, 2 * colours**2)
            x.matrix(links, mu).store(link)
            flux = code.scratch(links.kind, colours**2, fill=0.0)
            add_hermitian_part(flux, Matrix.of(link).dagger, hermitian(here))
            add_hermitian_part(flux, Matrix.of(link), hermitian([-v for v in there]))
            parts = zip(hermitian_components(list(flux)), here, there, strict=True)
            sums.add([(total((1, f, a - b) for f, a, b in parts) * 0.5).to(DOUBLE)])


# The ghost propagator of one configuration.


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
