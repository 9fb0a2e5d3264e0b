"""The finite box:  [g(L) − g(L of the result)] · h(p).

Nobody knows the form of this effect. So several forms of g are tried, and each is weighted by its
evidence. g is averaged over the directions of the box, and is 1 in the smallest extent L₀. Every
form allows a wide range of h, or the terms in a² would take what a narrow one cannot describe.
"""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.kinematics import Kinematics
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.linear.solver import by_row

EQUAL_BOXES = 0.01  # in ln L; boxes that differ by less get no term
STEEPNESS_WIDTH = 0.2  # relative; it bridges the gap from one form to the next
FLAT_SIZE = 0.2  # an effect that does not fall with p is rare, and gets this part of the size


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
        length = np.sqrt(at.p2)
        ratio = 2 * length / smallest if at.position_space else 2 * np.pi / (smallest * length)
        massive = 2 / (1 + ratio**-2)
        second = massive**2 if self.exponential else ratio**self.steepness
        return by_row(at.series[:, 0], np.column_stack([massive, second]))


FORMS = (
    # Massless fields give powers.
    *(Form(False, power) for power in (1, 2, 3, 4)),
    # A mass gap m gives exp(−mL), here for boxes with mL₀ from about 2 to 9.
    *(Form(True, steepness) for steepness in (2, 3.5, 5.5, 8.5)),
)


def boxes_differ(boxes: Floats) -> bool:
    """`boxes` is (box, direction)."""
    return bool(np.ptp(np.log(np.sort(boxes, axis=1)), axis=0).max() > EQUAL_BOXES)


def box_terms(boxes: Floats, wanted: Floats, position_space: bool) -> list[Term]:
    """`boxes` (dataset, direction) and the `wanted` box of the result are in physical units."""
    smallest = float(boxes.min())
    terms = []
    for form in FORMS:
        sizes = np.array([form.of_box(box / smallest) for box in boxes])
        terms.append(_isotropic(form, smallest, sizes - form.of_box(wanted / smallest)))
        if not position_space:  # there the periodic images have a term
            terms.append(_directional(form, smallest, sizes[:, 0]))
    return terms


def _isotropic(form: Form, smallest: float, differences: Floats) -> Term:
    """`differences` is (dataset, 2): g and its change with the steepness, less the result's."""
    degrees = np.arange(1, priors.BOX_DEGREE + 1)

    def columns(at: Kinematics) -> Floats:
        leading, (g, steeper) = form.of_momentum(at, smallest), differences[at.index]
        bends = by_row(leading[:, 0] / at.series[:, 0], at.series[:, degrees])
        flat = FLAT_SIZE * at.series[:, :1]
        return np.hstack([g * leading, steeper * leading, g * flat, g * bends])

    second = int(form.exponential)  # for a power, the second shape is as likely as the first
    steps = np.array([0, second, 0, second, 1, *degrees])
    name = f"the box, as {form}"
    return Term(name, Role.BOX, priors.BOX, len(steps), columns, {"degree": steps}, form=str(form))


def _directional(form: Form, smallest: float, sizes: Floats) -> Term:
    """The box breaks rotations too. This is the first harmonic, p^[4]/(p²)² less its mean."""

    def columns(at: Kinematics) -> Floats:
        p = at.dataset.shells.vectors[:, 0]
        harmonic = (p**4).sum(axis=1) / at.dataset.x**2 - 3 / (p.shape[1] + 2)
        return by_row(sizes[at.index] * harmonic, form.of_momentum(at, smallest))

    name = f"the box and the direction, as {form}"
    return Term(name, Role.ANISOTROPIC, priors.BOX, 2, columns, {"degree": 1}, form=str(form))
