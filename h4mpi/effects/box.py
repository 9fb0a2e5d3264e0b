"""The finite box:  [g(L) − g(L of the result)] · h(p).

Nobody knows the form of this effect. So several forms of g are tried, and each is weighted by its
evidence. g is averaged over the directions of the box, and is 1 in the smallest extent L₀. Every
form allows a wide range of h, or the terms in a² would take what a narrow one cannot describe.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import declared, length, option
from h4mpi._types import Floats
from h4mpi._units import MOMENTA
from h4mpi.effects.spacing import INFRARED, ORIGIN_ARTIFACT
from h4mpi.fit.curve_fit import CurveFit, OriginTerm
from h4mpi.fit.linalg import by_row
from h4mpi.fit.model import Prior, Role, Term, Transform
from h4mpi.fit.plan import EQUAL_BOXES, Effect, Plan
from h4mpi.fit.series import Kinematics
from h4mpi.geometry.expansions import Expansion

PART = "box"
_RATES = {"degree": (0.1, 0.5)}
EXPECTED_BOX = Prior(-3, (1.5, 0.6), _RATES, PART, rival=INFRARED)
# A is the effect where the smallest box ends. If the box shrinks with the spacing, terms in a² can
# imitate it. So it has a floor, and the terms in a²Λ² are its rival.
BOX = Prior(-1.8, (0.6, 0.8), _RATES, PART, rival=INFRARED, expected=EXPECTED_BOX)
ORIGIN_BOX = Prior(-2.5, (1.5, 1.5), part=PART, rival=ORIGIN_ARTIFACT)  # in the smallest box

BOX_DEGREE = 4
STEEPNESS_WIDTH = 0.2  # relative; it bridges the gap from one form to the next
FLAT_SIZE = 0.2  # an effect that does not fall with p is rare, and gets this part of the size
SEPARATE_BOXES = 0.08  # the least range of ln L that does not go along with the spacing
LARGE_BOX_EFFECT = 0.1  # its rms over all orbits, most of which lie far above the lowest momentum


@dataclass(frozen=True, kw_only=True, eq=False)
class Box(Effect):
    box: float | None = declared(
        None,
        "of the result (default: the largest)",
        length,
        metavar="FM|inf",
        within=(1e-30, math.inf),
    )

    def checked(self, plan: Plan) -> Self:
        """Between the boxes, the result is an interpolation. Beyond them it needs their trend."""
        if self.box is None:
            return self
        sizes = plan.sizes * plan.units.hbar_c
        listing = ", ".join(f"{size:.2f}" for size in sizes) + f" {plan.units.length}"
        wanted, ln_sizes = option.box(self.box), np.log(sizes)
        if np.log(self.box) < ln_sizes.min() - EQUAL_BOXES:
            raise InputError(f"{wanted} is smaller than all boxes, of {listing}")
        orders = plan.orders
        trend = (plan.spacings.value / plan.spacings.value.max())[:, None] ** np.array([0, *orders])
        apart = ln_sizes - trend @ np.linalg.lstsq(trend, ln_sizes, rcond=1e-6)[0]
        if np.log(self.box) > ln_sizes.max() + EQUAL_BOXES and np.ptp(apart) < SEPARATE_BOXES:
            cure = f". If there are no artifacts of order a, {option.linear(False)} may do" * (
                1 in orders
            )
            raise InputError(
                f"{wanted} lies beyond the boxes of {listing}, and these ensembles cannot tell "
                "the effect of the box from that of the spacing. Add an ensemble with another "
                f"box at one of their couplings, or leave out {option.box}{cure}"
            )
        return self

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        terms, smallest = [], float(plan.boxes.min())
        for form in FORMS if plan.boxes_differ else ():
            sizes, wanted = self._sizes(plan, form, smallest)
            terms.append(_isotropic(form, smallest, sizes - wanted))
            if plan.units.space == MOMENTA:  # at a distance, the periodic images have a term
                terms.append(_directional(form, smallest, sizes[:, 0]))
        return terms

    def origin_terms(self, plan: Plan, spacings: Floats) -> list[OriginTerm]:
        smallest = min(plan.boxes.min(), self._wanted(plan).min())
        return [
            OriginTerm(ORIGIN_BOX, np.subtract(*self._sizes(plan, form, smallest)), str(form))
            for form in FORMS
            if plan.boxes_differ
        ]

    def findings(self, plan: Plan, fit: CurveFit) -> Iterator[Diagnostic]:
        rms = fit.effect_sizes(PART)[:, 0]
        if rms.max() > LARGE_BOX_EFFECT:
            evidence = (
                f"the fit ascribes {rms.max():.0%} (rms) of {plan.datasets[rms.argmax()].name} to "
                "its box, which is far more than a box usually does"
            )
            cure = Cure("Check {} and {}", option.spacings, option.group)
            yield Diagnostic(Cause.DISAGREEMENT, evidence, cure)

    def notes(self, plan: Plan) -> Iterator[str]:
        i, unit = _largest(plan), plan.units.length
        if self.box is None:
            size = plan.sizes[i] * plan.units.hbar_c
            volume = f"the largest: {size:.2f} {unit}, of {plan.datasets[i].name}"
        else:
            volume = (
                "the infinite volume" if math.isinf(self.box) else f"a box of {self.box:g} {unit}"
            )
        if plan.boxes_differ:
            yield f"the boxes differ, and the result is for {volume}"

    def settings(self) -> dict[str, Any]:
        return {"box": "inf"} if self.box == math.inf else super().settings()  # JSON has no inf

    def _wanted(self, plan: Plan) -> Floats:
        """The box of the result has the shape of the largest."""
        i = _largest(plan)
        return plan.boxes[i] * (self.box / plan.units.hbar_c / plan.sizes[i] if self.box else 1)

    def _sizes(self, plan: Plan, form: "Form", smallest: float) -> tuple[Floats, Floats]:
        """`Form.of_box` for each dataset, and for the result."""
        each = np.array([form.of_box(box / smallest) for box in plan.boxes])
        return each, form.of_box(self._wanted(plan) / smallest)


def _largest(plan: Plan) -> int:
    """The dataset of the largest L. Among those of about equal L, the volume decides."""
    wide = np.log(plan.sizes.max() / plan.sizes) <= EQUAL_BOXES
    return int(np.argmax(wide * plan.boxes.prod(axis=1)))


@dataclass(frozen=True)
class Form:
    exponential: bool  # g is exp(−steepness·(L/L₀ − 1)); otherwise it is (L₀/L)^steepness
    steepness: float

    def __str__(self) -> str:
        return f"exp(−{self.steepness:g} L/L₀)" if self.exponential else f"1/L^{self.steepness:g}"

    def of_box(self, extents: Floats) -> Floats:
        """g, and its change with the steepness. The extents are in units of L₀."""
        finite = extents[np.isfinite(extents)]
        exponent = self.steepness * (finite - 1 if self.exponential else np.log(finite))
        g = np.exp(-exponent)
        return np.array([g.sum(), STEEPNESS_WIDTH * (g * exponent).sum()]) / len(extents)

    def of_momentum(self, at: Kinematics, smallest: float) -> Floats:
        """(point, 2): the two leading shapes of h. Both are 1 where the smallest box ends.

        The first falls as 1/p², and levels off in the infrared as it does with a mass gap. The
        second makes a power of 1/pL, or falls faster than the first.
        """
        ratio = at.space.longest_wave / (smallest * np.sqrt(at.space.as_momentum(at.p2)))
        massive = 2 / (1 + ratio**-2)
        second = massive**2 if self.exponential else ratio**self.steepness
        return by_row(at.series[:, 0], np.column_stack([massive, second]))


FORMS = (
    # Massless fields give powers.
    *(Form(False, power) for power in (1, 2, 3, 4)),
    # A mass gap m gives exp(−mL), here for boxes with mL₀ from about 2 to 9.
    *(Form(True, steepness) for steepness in (2, 3.5, 5.5, 8.5)),
)


def _isotropic(form: Form, smallest: float, differences: Floats) -> Term:
    """`differences` is (dataset, 2): g and its change with the steepness, less the result's."""
    degrees = np.arange(1, BOX_DEGREE + 1)

    def columns(at: Kinematics) -> Floats:
        leading, (g, steeper) = form.of_momentum(at, smallest), differences[at.index]
        bends = by_row(leading[:, 0] / at.series[:, 0], at.series[:, degrees])
        flat = FLAT_SIZE * at.series[:, :1]
        return np.hstack([g * leading, steeper * leading, g * flat, g * bends])

    second = int(form.exponential)  # for a power, the second shape is as likely as the first
    steps = np.array([0, second, 0, second, 1, *degrees])
    name = f"the box, as {form}"
    return Term(name, Role.SETTING, BOX, len(steps), columns, {"degree": steps}, form=str(form))


def _directional(form: Form, smallest: float, sizes: Floats) -> Term:
    """The box breaks rotations too. This is the first harmonic, p^[4]/(p²)² less its mean."""

    def columns(at: Kinematics) -> Floats:
        p = at.dataset.shells.vectors[:, 0]
        harmonic = (p**4).sum(axis=1) / at.dataset.x**2 - 3 / (p.shape[1] + 2)
        return by_row(sizes[at.index] * harmonic, form.of_momentum(at, smallest))

    name = f"the box and the direction, as {form}"
    return Term(name, Role.ANISOTROPIC, BOX, 2, columns, {"degree": 1}, form=str(form))
