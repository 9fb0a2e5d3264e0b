"""Fourier-accelerated conjugate gradients (arXiv:1405.5812), in single precision."""

import math

import numpy as np

from h4mpi._types import Steps
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Code
from h4mpi.simd.lanes import Lanes
from h4mpi.theories.gauge import faddeev_popov
from h4mpi.theories.gauge.algebra import Matrix, rotation
from h4mpi.theories.gauge.faddeev_popov import FaddeevPopov
from h4mpi.theories.gauge.fields import dots, mix
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of

LARGEST_ANGLE = 0.6  # of a step, as a root mean square over the sites
_LONGEST_STEP = 2.0  # in units of the step that is exact for a weak field


def theta_of(layout: Layout, colours: int, squared_gradient: float) -> float:
    return squared_gradient / (2 * colours * layout.volume)


def rms_angle(layout: Layout, omega: Field) -> float:
    return math.sqrt(dots(omega, omega)[0] / layout.volume)


def climb(operator: FaddeevPopov, gradient: Field, goal: float) -> Steps[Field]:
    """Polak and Ribière's directions, each with a Newton step along it. Returns the whole g.

    It ends at θ < `goal`, or when its iterations run out. The operator's links and the gradient
    follow the steps.
    """
    layout, links, colours = operator.layout, operator.links, colours_of(operator.links)
    whole, step = (layout.identity(colours, rows, np.float32) for rows in (colours - 1, colours))
    direction, smoothed = operator.zeros(), operator.zeros()
    size = math.inf
    for _ in range(faddeev_popov.MOST_ITERATIONS):
        squared, overlap = dots(gradient, gradient, smoothed)
        if not theta_of(layout, colours, squared) >= goal:
            break
        operator.precondition(gradient, smoothed)
        previous, (size, along_last) = size, dots(gradient, smoothed, direction)
        keep = max((size - overlap) / previous, 0)
        if (slope := size + keep * along_last) <= 0:
            keep, slope = 0, size
        mix(direction, keep, smoothed, 1)
        curvature = max(operator.curvature(direction), slope / _LONGEST_STEP / 4)
        angle = rms_angle(layout, direction)
        _step(whole, step, direction, -min(slope / curvature, LARGEST_ANGLE / angle))
        _transform(layout.hops, links, step)
        _divergence(layout.hops, links, gradient)
        yield
    return whole


@kernel
def _step(code: Code, whole: Array, step: Array, omega: Array, factor: Lanes) -> None:
    """step = exp(i·factor·ω), and whole → step·whole."""
    for block in code.share(whole.shape[0]):
        rotation([v * factor.to(v.element) for v in omega[block, 0]]).store(step[block, 0])
        (Matrix.of(step[block, 0]) * Matrix.of(whole[block, 0])).store(whole[block, 0])


@kernel
def _transform(code: Code, hops: Array, links: Array, g: Array) -> None:
    """U_μ(x) → g(x) U_μ(x) g(x + μ)†."""
    for x in Site.all(code, hops):
        for mu in x.directions():
            x.prefetch(links, mu)
            (x + mu).prefetch(g)
            beyond = (x + mu).matrix(g)
            (x.matrix(g) * x.matrix(links, mu) * beyond.dagger).store(x.of(links, mu))


@kernel
def _divergence(code: Code, hops: Array, links: Array, out: Array) -> None:
    """∂·A(x) = Σ_μ A_μ(x) − A_μ(x − μ)."""
    for x in Site.all(code, hops):
        sums = code.scratch(out.kind, out.cell[0], fill=0.0)
        for mu in x.directions():
            x.prefetch(links, mu)
            (x - mu).prefetch(links, mu)
            sums.add(x.matrix(links, mu).potential())
            sums.add((x - mu).matrix(links, mu).potential(), sign=-1)
        x.of(out).store(list(sums))
