"""Landau gauge in any number of dimensions. Coulomb gauge is that of each time slice."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from h4mpi._types import Steps
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Code
from h4mpi.simd.lanes import Lanes
from h4mpi.theories.gauge import faddeev_popov
from h4mpi.theories.gauge.algebra import Matrix, rotation
from h4mpi.theories.gauge.faddeev_popov import FaddeevPopov, NotConverged
from h4mpi.theories.gauge.fields import add_combinations, dots, mix
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of, layout_of
from h4mpi.theories.gauge.transformed import Transformed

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


# Landau gauge in any number of dimensions. Coulomb gauge is that of each time slice.
#
# It goes in rounds, and each must raise the functional Σ Re tr U in double precision. So it cannot
# run in a circle. A climb in single precision does most of the work, and Newton steps finish.


THETA = 1e-14
_LINEAR = 1e-9  # below this θ a Newton step is best; single precision reaches a tenth of it
_HALVINGS = 40  # of a step, which take any angle below the rounding of the functional


def to_landau(layout: Layout, links: Field, unstable: Field | None = None) -> Steps[Transformed]:
    """The links at θ < THETA. Those that are given stay as they are.

    For links that lie on a saddle point, `unstable` is a direction in which to leave it.
    """
    fixed = Transformed.identity(layout, links)
    if unstable is not None:
        if not (higher := (yield from _off_the_saddle(fixed, unstable))):
            raise NotConverged("the Faddeev–Popov operator has a zero mode")
        fixed = higher
    while True:
        gradient = fixed.divergence()
        if (theta := theta_of(layout, colours_of(links), dots(gradient, gradient)[0])) < THETA:
            return fixed
        yield
        fixed = yield from _round(fixed, gradient, theta)


def _round(fixed: Transformed, gradient: Field, theta: float) -> Steps[Transformed]:
    """If the quick way does not raise the functional, the gradient does, for any finite links."""
    for way in (_by_climbing if theta > _LINEAR else _by_newton, _by_the_gradient):
        if higher := (yield from way(fixed, gradient, theta)):
            return higher
        gradient = fixed.divergence()  # a way uses it up
    raise NotConverged(f"the gauge fixing finds no way up at θ = {theta:.1e}")


def _by_climbing(fixed: Transformed, gradient: Field, _: float) -> Steps[Transformed | None]:
    step = yield from climb(FaddeevPopov(fixed.layout, fixed.links()), gradient, _LINEAR / 10)
    moved = fixed.followed_by(step)
    return moved if moved.gain_over(fixed) > 0 else None


def _by_newton(fixed: Transformed, gradient: Field, theta: float) -> Steps[Transformed | None]:
    """Along ω = M⁻¹ ∂·A, as far as it was solved, and then along any unstable direction."""
    operator, unstable = FaddeevPopov(fixed.layout, fixed.links()), None
    omega, tolerance = operator.zeros(), 0.5 * math.sqrt(THETA / theta)
    with suppress(NotConverged):
        unstable = yield from operator.solve(gradient, tolerance, partial(add_combinations, omega))
    del operator  # the steps need its memory
    higher = yield from _first_rise(fixed, omega)
    if unstable is None:
        return higher
    return (yield from _off_the_saddle(higher or fixed, unstable)) or higher


def _by_the_gradient(fixed: Transformed, gradient: Field, _: float) -> Steps[Transformed | None]:
    return _highest_along(fixed, gradient, sign=-1)


def _off_the_saddle(fixed: Transformed, unstable: Field) -> Steps[Transformed | None]:
    """A flat saddle may rise on one side only."""
    for sign in (-1, 1):
        if higher := (yield from _highest_along(fixed, unstable, sign)):
            return higher
    return None


def _first_rise(fixed: Transformed, omega: Field) -> Steps[Transformed | None]:
    """The step −ω, halved until it raises the functional."""
    if not rms_angle(fixed.layout, omega) > 0:
        return None
    for halvings in range(_HALVINGS):
        moved = fixed.rotated(omega, -(0.5**halvings))
        if moved.gain_over(fixed) > 0:
            return moved
        yield
    return None


def _highest_along(fixed: Transformed, direction: Field, sign: int) -> Steps[Transformed | None]:
    """For a direction without a natural length: the largest step, halved while that gains."""
    if not (angle := rms_angle(fixed.layout, direction)) > 0:
        return None
    best = fixed
    for halvings in range(_HALVINGS):
        moved = fixed.rotated(direction, sign * LARGEST_ANGLE / angle * 0.5**halvings)
        if moved.gain_over(best) > 0:
            best = moved
        elif best is not fixed:
            break
        yield
    return None if best is fixed else best


def to_coulomb(layout: Layout, links: Field) -> Steps[Transformed]:
    """A transformation that depends on time alone is left free."""
    rows, space = layout.rows(links), layout_of(layout.shape[1:])
    colours = rows.shape[-1]
    g = np.empty((*layout.shape, 1, colours - 1, colours), complex)
    for t, time_slice in enumerate(rows):
        fixed = yield from to_landau(space, space.pack(time_slice[..., :3, :, :]))
        g[t] = space.rows(fixed.g)
    return Transformed(layout, links, layout.pack(g))
