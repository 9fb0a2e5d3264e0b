"""Landau gauge in any number of dimensions. Coulomb gauge is that of each time slice.

It goes in rounds, and each must raise the functional Σ Re tr U in double precision. So it cannot
run in a circle. A climb in single precision does most of the work, and Newton steps finish.
"""

import math
from contextlib import suppress
from functools import partial

from h4mpi._types import Steps
from h4mpi.theories.gauge.climb import LARGEST_ANGLE, climb, rms_angle, theta_of
from h4mpi.theories.gauge.faddeev_popov import FaddeevPopov, NotConverged
from h4mpi.theories.gauge.fields import add_combinations, dots
from h4mpi.theories.gauge.layout import Field, Layout, colours_of
from h4mpi.theories.gauge.transformed import Transformed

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
