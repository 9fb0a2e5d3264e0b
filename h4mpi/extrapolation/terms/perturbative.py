"""The physical part of ln F where perturbation theory fixes it at high p:

    the running  +  its unknown orders  +  the change with Λ  +  powers of 1/p²  +  a free part

The free part fades as 1/p⁸, so it takes over only below about 2 GeV. Squares are in GeV².
"""

from dataclasses import replace

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.kinematics import Kinematics
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.linear.solver import by_row
from h4mpi.extrapolation.priors import Prior
from h4mpi.perturbation import Running

AMPLITUDE = "amplitude"  # the name of the term that is ln Z
LN_LAMBDA = "change of ln Λ"  # in units of the width that was given
CONDENSATE = "condensate"  # the coefficient of 1/p², in GeV²

FROZEN_SCALE = 5  # times Λ; the running stops there, safely above its Landau pole
POWER_SOFTENING = 1  # GeV², added to p² so that the powers stay finite
POWER_LOGARITHM = 0.15  # the natural slope of a condensate's coefficient in ln p²
POWER_SCALE = 4  # GeV; the reported coefficient is that at this momentum
FREE_SCALE = 2  # GeV²; the free part is (1 + p²/this)⁻⁴ times a series
_STEP = 1e-4  # in ln Λ


def frozen(running: Running, squares: Floats) -> Floats:
    """The scale at which the series is taken. It is p, but for terms in 1/p⁸."""
    return (squares**4 + (FROZEN_SCALE * running.lambda_) ** 8) ** (1 / 8)


def ln_running(running: Running, squares: Floats) -> Floats:
    """Many orbits share a p², so each is solved for once."""
    distinct, index = np.unique(squares, return_inverse=True)
    return running.ln_value(frozen(running, distinct))[index]


def running_term(running: Running, power: float = 1.0) -> Term:
    def columns(at: Kinematics) -> Floats:
        return ln_running(running, at.p2)[:, None]

    return Term("the running", Role.PHYSICS, priors.EXACT, 1, columns, mean=power)


def amplitude_term() -> Term:
    return Term(AMPLITUDE, Role.PHYSICS, priors.TREND, 1, lambda at: np.ones((len(at), 1)))


def lambda_term(running: Running, width: float, prior: Prior) -> Term:
    """`width` is that of the prior of ln Λ."""
    moved = replace(running, lambda_=running.lambda_ * np.exp(_STEP))

    def columns(at: Kinematics) -> Floats:
        slope = (ln_running(moved, at.p2) - ln_running(running, at.p2)) / _STEP
        return width * slope[:, None]

    return Term(LN_LAMBDA, Role.PHYSICS, prior, 1, columns, parameter=LN_LAMBDA)


def correction_terms(running: Running, powers: Prior) -> list[Term]:
    """All that perturbation theory leaves open."""

    def unknown(at: Kinematics) -> Floats:
        distinct, index = np.unique(at.p2, return_inverse=True)
        return running.unknown_orders(frozen(running, distinct))[index]

    orders, free = running.unknown_orders(np.ones(1) * 1e3).shape[1], priors.FREE_DEGREE + 1
    return [
        Term("unknown orders", Role.PHYSICS, priors.UNKNOWN_ORDERS, orders, unknown),
        Term(
            "1/p²",
            Role.PHYSICS,
            powers,
            4,
            _powers,
            {"power": np.array([0, 0, 1, 2])},
            parameter=CONDENSATE,
        ),
        Term(
            "the free part",
            Role.PHYSICS,
            priors.FREE_PART,
            free,
            _free,
            {"degree": np.arange(free)},
        ),
    ]


def _powers(at: Kinematics) -> Floats:
    x = 1 / (at.p2 + POWER_SOFTENING)
    slope = POWER_LOGARITHM * np.log((at.p2 + POWER_SOFTENING) / POWER_SCALE**2)
    return np.column_stack([x, x * slope, x**2, x**3])


def _free(at: Kinematics) -> Floats:
    series = at.axis.series(at.p2[:, None], priors.FREE_DEGREE)
    return by_row((1 + at.p2 / FREE_SCALE) ** -4, series)
