"""The physical part of ln F where perturbation theory fixes it at high p:

    the running  +  its unknown orders  +  the change with Λ  +  powers of 1/p²  +  a free part

The free part fades as 1/p⁸, so it takes over only below about 2 GeV. Squares are in GeV².
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import declared, integer, option
from h4mpi._types import Floats
from h4mpi._units import HBAR_C, MOMENTA
from h4mpi.fit.dataset import Reach
from h4mpi.fit.linalg import by_row
from h4mpi.fit.model import LOGARITHM, SIGNIFICANCE, Prior, Role, Term
from h4mpi.fit.plan import Curve, Plan
from h4mpi.fit.series import Kinematics
from h4mpi.fit.spacings import COARSEST_PLAUSIBLE
from h4mpi.perturbation.running import Running

POWERS = "power corrections"  # the part of the budget
KNOWN_ORDERS = Prior(-30)  # they are exact
UNKNOWN_ORDERS = Prior(0, part="truncation")
FREE_PART = Prior(-1, (1, 1.2), {"degree": (0.3, 0.6)}, POWERS)
FREE_DEGREE = 8

LN_LAMBDA = "change of ln Λ"  # in units of the width that was given
CONDENSATE = "condensate"  # the coefficient of 1/p², in GeV²
FROZEN_SCALE = 5  # times Λ; the running stops there, safely above its Landau pole
POWER_SOFTENING = 1  # GeV², added to p² so that the powers stay finite
POWER_LOGARITHM = 0.15  # the natural slope of a condensate's coefficient in ln p²
POWER_SCALE = 4  # GeV; the reported coefficient is that at this momentum
FREE_SCALE = 2  # GeV²; the free part is (1 + p²/this)⁻⁴ times a series
_STEP = 1e-4  # in ln Λ
PERTURBATIVE_SCALE = 9  # times Λ; a window must reach this far


@dataclass(frozen=True, kw_only=True, eq=False)
class Perturbative(Curve):
    title = "perturbation theory"
    transforms = (LOGARITHM,)
    is_known = True

    nf: int = declared(None, "the number of sea quarks", integer, metavar="N", within=(0, 6))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nf is None:
            raise InputError(f"give {option.nf}, the number of sea quarks from 0 to 6")

    @property
    @abstractmethod
    def running(self) -> Running: ...

    def checked(self, plan: Plan) -> Self:
        first = plan.datasets[0]
        if plan.units.space != MOMENTA or len(first.extents) != 4:
            raise InputError(
                f"perturbation theory here is for momenta in four dimensions, without {option.nt}"
            )
        for own in plan.datasets:
            if (unclear := own.mean <= SIGNIFICANCE * own.error).any():
                raise InputError(
                    f"{own.name} is {own.mean[unclear][0]:.3g} ± {own.error[unclear][0]:.2g} at "
                    "an orbit of the window, but must be clearly positive: check its sign, or "
                    f"raise {option.n2_min}"
                )
        reach, needed = Reach.joint(plan.reaches), PERTURBATIVE_SCALE * self.running.lambda_
        if reach.high < needed:
            cure = "Measure higher momenta, or add a finer lattice"
            if plan.spacings.value.min() * HBAR_C > COARSEST_PLAUSIBLE:
                cure = "Check that the spacings are in fm"
            elif reach.highest > needed:
                cure = f"Widen the window with {option.p2_max}, or add a finer lattice"
            raise InputError(
                f"the momenta end too low: they reach {reach.high:.3g} GeV, and perturbation "
                f"theory needs {needed:.3g} GeV. {cure}"
            )
        return self

    def known_part(self, squares: Floats) -> Floats:
        return np.exp(_ln_running(self.running, squares))

    def series_terms(self, lambda_width: float, lambda_prior: Prior, powers: Prior) -> list[Term]:
        """`lambda_width` is that of the prior of ln Λ."""
        running, role, free = self.running, Role.PHYSICS, FREE_DEGREE + 1
        moved = replace(running, lambda_=running.lambda_ * np.exp(_STEP))

        @cache  # every step of a fit asks again, at the same momenta
        def solved(squares: bytes) -> Floats:
            p2 = np.frombuffer(squares)
            ln_value = _ln_running(running, p2)
            slope = lambda_width * (_ln_running(moved, p2) - ln_value) / _STEP
            return np.column_stack([ln_value, slope, running.unknown_orders(_frozen(running, p2))])

        def columns(which: slice) -> Callable[[Kinematics], Floats]:
            return lambda at: solved(at.p2.tobytes())[:, which].copy()

        known, with_lambda, unknown = map(columns, (slice(1), slice(1, 2), slice(2, None)))
        orders, steps = running.unknown_orders(np.full(1, 1e3)).shape[1], np.array([0, 0, 1, 2])
        return [
            Term("the running", role, KNOWN_ORDERS, 1, known, mean=1),
            Term("1/p²", role, powers, 4, _powers, {"power": steps}, parameter=CONDENSATE),
            Term("the free part", role, FREE_PART, free, _free, {"degree": np.arange(free)}),
            Term("unknown orders", role, UNKNOWN_ORDERS, orders, unknown),
            Term(LN_LAMBDA, role, lambda_prior, 1, with_lambda, parameter=LN_LAMBDA),
        ]


def _frozen(running: Running, squares: Floats) -> Floats:
    """The scale at which the series is taken. It is p, but for terms in 1/p⁸."""
    return (squares**4 + (FROZEN_SCALE * running.lambda_) ** 8) ** (1 / 8)


def _ln_running(running: Running, squares: Floats) -> Floats:
    """Many orbits share a p², so each is solved for once."""
    distinct, index = np.unique(squares, return_inverse=True)
    return running.ln_value(_frozen(running, distinct))[index]


def _powers(at: Kinematics) -> Floats:
    x = 1 / (at.p2 + POWER_SOFTENING)
    slope = POWER_LOGARITHM * np.log((at.p2 + POWER_SOFTENING) / POWER_SCALE**2)
    return np.column_stack([x, x * slope, x**2, x**3])


def _free(at: Kinematics) -> Floats:
    series = at.axis.series(at.p2[:, None], FREE_DEGREE)
    return by_row((1 + at.p2 / FREE_SCALE) ** -4, series)
