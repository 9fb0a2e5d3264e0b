"""Landau gauge in any number of dimensions. Coulomb gauge is that of each time slice.

Fourier-accelerated conjugate gradients (arXiv:1405.5812) climb in single precision. Their
transformation is then applied in double precision, where θ is judged, and Newton steps finish.
"""

import math

import numpy as np

from h4mpi._types import Steps
from h4mpi.simd.kernels import Array, Code, kernel
from h4mpi.simd.lanes import Lanes
from h4mpi.theories.gauge import faddeev_popov
from h4mpi.theories.gauge.algebra import Matrix, rotation
from h4mpi.theories.gauge.faddeev_popov import FaddeevPopov, NotConverged, add_divergence, dot, mix
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of, converted

THETA = 1e-14
_LINEAR = 1e-9  # below this θ a Newton step is safe; single precision reaches a tenth of it
_MOST_ROUNDS = 30
_LONGEST_STEP = 2.0  # in units of the step that is exact for a weak field
_LARGEST_ANGLE = 0.6  # root mean square over the sites


def to_landau(layout: Layout, links: Field) -> Steps[Field]:
    """Transform double-precision `links` in place to θ < THETA. Returns the transformation."""
    colours = colours_of(links)
    whole, step = layout.identity(colours, float), layout.identity(colours, float)
    divergence = layout.zeros(colours**2 - 1, float)
    for _ in range(_MOST_ROUNDS):
        transform(layout, links, step, divergence)
        _accumulate(whole, step)
        gradient = converted(divergence, np.float32)
        if (theta := _theta(layout, gradient)) < THETA:
            return whole
        operator = FaddeevPopov(layout, converted(links, np.float32))
        if theta > _LINEAR:
            step[...] = yield from _climb(operator, gradient)
            unitarise(step)
        else:
            omega, solved = yield from operator.solve(gradient, 0.5 * math.sqrt(THETA / theta))
            # At a saddle point, a finite step along the unstable direction lets the climb go on.
            length = 1.0 if solved else 0.05 / math.sqrt(dot(omega, omega) / layout.volume)
            _exponentiate(step, converted(omega, float), -length)
        del operator
    raise NotConverged(f"the gauge fixing stalls at θ = {theta:.1e}")


def transform(layout: Layout, links: Field, g: Field, divergence: Field) -> None:
    """U_μ(x) → g(x) U_μ(x) g(x + μ)†, and ∂·A of the new links."""
    divergence.fill(0)
    _transform(layout.hops, links, g, divergence)


def _theta(layout: Layout, divergence: Field) -> float:
    colours = math.isqrt(divergence.shape[2] + 1)
    return dot(divergence, divergence) / (2 * colours * layout.volume)


def _climb(operator: FaddeevPopov, gradient: Field) -> Steps[Field]:
    """Polak and Ribière's directions, each with a Newton step along it."""
    layout, links = operator.layout, operator.links
    whole, step = layout.identity(colours_of(links)), layout.identity(colours_of(links))
    direction, smoothed, work = operator.zeros(), operator.zeros(), operator.zeros()
    size = math.inf
    for _ in range(faddeev_popov.MOST_ITERATIONS):
        if (theta := _theta(layout, gradient)) < _LINEAR / 10:
            return whole
        overlap = dot(gradient, smoothed)
        operator.precondition(gradient, smoothed)
        previous, size = size, dot(gradient, smoothed)
        mix(direction, max((size - overlap) / previous, 0), smoothed, 1)
        if (slope := dot(gradient, direction)) <= 0:
            direction[...], slope = smoothed, size
        operator.apply(direction, work)
        curvature = max(dot(direction, work), slope / _LONGEST_STEP / 4)
        angle = math.sqrt(dot(direction, direction) / layout.volume)
        _exponentiate(step, direction, -min(slope / curvature, _LARGEST_ANGLE / angle))
        transform(layout, links, step, gradient)
        _accumulate(whole, step)
        yield
    raise NotConverged(
        f"the gauge fixing has θ = {theta:.1e} after {faddeev_popov.MOST_ITERATIONS} iterations"
    )


@kernel
def _exponentiate(code: Code, g: Array, omega: Array, factor: Lanes) -> None:
    for block in code.range(g.shape[0]):
        scaled = [v * factor.to(v.element) for v in omega[block, 0]]
        g[block, 0].store(rotation(scaled).reals)


@kernel
def _accumulate(code: Code, whole: Array, step: Array) -> None:
    for block in code.range(whole.shape[0]):
        whole[block, 0].store((Matrix.of(step[block, 0]) * Matrix.of(whole[block, 0])).reals)


@kernel
def _transform(code: Code, hops: Array, links: Array, g: Array, divergence: Array) -> None:
    for x in Site.all(code, hops):
        for mu in x.directions():
            link, there = x.of(links, mu), (x + mu).of(g)
            u = Matrix.of(x.of(g)) * Matrix.of(link) * Matrix.of(there).dagger
            link.store(u.reals)
            add_divergence(divergence, x, mu, u.potential())


@kernel
def unitarise(code: Code, field: Array) -> None:
    for block in code.range(field.shape[0]):
        for mu in code.range(field.shape[1]):
            field[block, mu].store(Matrix.of(field[block, mu]).unitarised().reals)
