"""Sommer's scale r₀ of a static potential, which solves r²V′(r) = 1.65."""

import math

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats
from h4mpi.fit.posterior import CURVE, Posterior

FORCE = 1.65
_GRID = 200  # points at which the crossing is looked for
_LUSCHER = math.pi / 12  # a long string has V = V₀ + σr − π/12r
_STRING_END, _SHORTEST_STRING = 1.5, 1.25  # in r₀: σ is taken from r₀ to the first, or to the end


def with_sommer(posterior: Posterior, inverse_length: float, unit: str) -> Posterior:
    """With r₀, and r₀√σ if the curve is long enough. Both are linearised in the curve.

    The curve times `inverse_length` is in the inverse `unit` of its distances.
    """
    from scipy.optimize import brentq

    potential = posterior[CURVE].value

    def weights(r: float, derivative: int = 0) -> Floats:
        """Take the curve at the nodes to a derivative of V in ln r."""
        return inverse_length * posterior.interpolation(np.array([r]), derivative)[0]

    def force(r: float) -> float:
        return float(r * weights(r, 1) @ potential)

    grid = np.linspace(posterior.nodes[0], posterior.nodes[-1], _GRID)
    forces = inverse_length * grid * (posterior.interpolation(grid, 1) @ potential)
    rising = np.flatnonzero((forces[:-1] < FORCE) & (forces[1:] >= FORCE))
    if not len(rising):
        raise InputError(_no_crossing(grid, forces, unit))
    r0 = brentq(lambda r: force(r) - FORCE, *grid[rising[0] : rising[0] + 2])
    # δr₀ = −δ(r²V′)/(r²V′)′
    gradient = -r0 * weights(r0, 1) / ((weights(r0, 1) + weights(r0, 2)) @ potential)
    found = {"r0": (r0, gradient)}

    end = min(_STRING_END * r0, grid[-1])
    if end >= _SHORTEST_STRING * r0:
        # σ = (V(end) − V(r₀))/(end − r₀) − π/(12 r₀ end), with the two distances held fixed
        slope = (weights(end) - weights(r0)) / (end - r0)
        if (sigma := slope @ potential - _LUSCHER / (r0 * end)) > 0:
            root = math.sqrt(sigma)
            found["r0_sqrt_sigma"] = (r0 * root, root * gradient + r0 * slope / (2 * root))
    for name, (value, row) in found.items():
        whole = posterior.gradient({CURVE: row[None]})
        posterior = posterior.with_parameter(name, value, whole)
    return posterior


def of_cornell(rows: dict[str, Floats], mean: Floats) -> tuple[float, Floats]:
    """r₀ = √((1.65 − e)/σ), and its derivative with respect to the orbits."""
    e, sigma = rows["e"] @ mean, rows["sigma"] @ mean
    if not (sigma > 0 and e < FORCE):
        raise InputError(
            f"{option.sommer(True)} finds no r₀, since the fit has σ = {sigma:.3g} and e = {e:.3g}"
        )
    r0 = math.sqrt((FORCE - e) / sigma)
    return r0, -r0 / 2 * (rows["e"] / (FORCE - e) + rows["sigma"] / sigma)


def _no_crossing(r: Floats, force: Floats, unit: str) -> str:
    if force.max() <= 0:
        cure = "The data must be a potential, such as log(loop2/loop3) from `h4mpi derive`"
    elif force[0] > FORCE:
        cure = f"r₀ lies below the window: lower {option.n2_min}"
    else:
        cure = f"r₀ lies beyond the window, which needs a larger {option.n2_max} or a larger box"
    return (
        f"{option.sommer(True)} finds no r₀: from {r[0]:.3g} to {r[-1]:.3g} {unit}, r²V′(r) stays "
        f"between {force.min():.3g} and {force.max():.3g} and never rises through {FORCE}. {cure}"
    )
