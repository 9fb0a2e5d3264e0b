"""The finite box:  [g(L) − g(L of the result)] · h(p) · c(u).

Nobody knows the form of this effect. So several forms of g and h are tried, and each is weighted
by its evidence. g is averaged over the directions of the box, and is 1 in the smallest extent L₀.
h is 1 at the lowest momentum 2π/L₀, or at the longest distance L₀/2.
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
FLAT_SIZE = 0.1  # an effect that does not fall with p is rare, and is given this part of the size
_MINOR_COUNT = 2  # of the series for a change of steepness, and for the direction of p


@dataclass(frozen=True)
class Form:
    exponential: bool  # g is exp(−steepness·(L/L₀ − 1)); otherwise it is (L₀/L)^steepness
    steepness: float
    falloff: int  # the power of 1/p in h

    def __str__(self) -> str:
        law = f"exp(−{self.steepness:g} L/L₀)" if self.exponential else f"1/L^{self.steepness:g}"
        return f"{law}/p^{self.falloff}"

    def of_box(self, extents: Floats) -> Floats:
        """g, and its change with the steepness. The extents are in units of L₀."""
        finite = extents[np.isfinite(extents)]
        exponent = self.steepness * (finite - 1 if self.exponential else np.log(finite))
        g = np.exp(-exponent)
        return np.array([g.sum(), STEEPNESS_WIDTH * (g * exponent).sum()]) / len(extents)

    def of_momentum(self, ratio: Floats) -> Floats:
        """h, from the lowest momentum over p. A mass gap makes it level off in the infrared."""
        if not self.falloff:
            return np.full(len(ratio), FLAT_SIZE)
        if self.exponential:
            return (2 / (1 + ratio**-2)) ** (self.falloff / 2)
        return ratio**self.falloff


FORMS = (
    # Massless fields give powers of 1/pL.
    *(Form(False, power, power) for power in (1, 2, 3, 4)),
    # A mass gap m gives exp(−mL), for boxes with mL₀ from about 2 to 9.
    *(Form(True, steepness, 2) for steepness in (2, 3.5, 5.5, 8.5)),
    # Either may also change the size of the whole curve.
    Form(False, 3, 0),
    Form(True, 5, 0),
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
        differences = sizes - form.of_box(wanted / smallest)
        terms.append(_isotropic(form, smallest, differences))
        if not position_space:  # there the periodic images have a term
            terms.append(_directional(form, smallest, sizes[:, 0]))
    return terms


def _isotropic(form: Form, smallest: float, differences: Floats) -> Term:
    degree = np.append(np.arange(priors.BOX_DEGREE + 1), np.arange(_MINOR_COUNT))
    which = np.repeat([0, 1], [priors.BOX_DEGREE + 1, _MINOR_COUNT])

    def columns(at: Kinematics) -> Floats:
        h = form.of_momentum(_nearness(at, smallest))
        return by_row(h, at.series[:, degree] * differences[at.index, which])

    name = f"the box, as {form}"
    return Term(
        name, Role.BOX, priors.BOX, len(degree), columns, {"degree": degree}, form=str(form)
    )


def _directional(form: Form, smallest: float, sizes: Floats) -> Term:
    """The box breaks rotations too. This is the first harmonic, p^[4]/(p²)² less its mean."""

    def columns(at: Kinematics) -> Floats:
        p = at.dataset.shells.vectors[:, 0]
        harmonic = (p**4).sum(axis=1) / at.dataset.x**2 - 3 / (p.shape[1] + 2)
        h = form.of_momentum(_nearness(at, smallest))
        return by_row(sizes[at.index] * h * harmonic, at.series[:, :_MINOR_COUNT])

    name, steps = f"the box and the direction, as {form}", {"degree": np.arange(_MINOR_COUNT)}
    return Term(name, Role.ANISOTROPIC, priors.BOX, _MINOR_COUNT, columns, steps, form=str(form))


def _nearness(at: Kinematics, smallest: float) -> Floats:
    """(2π/L₀)/p, or R/(L₀/2). The box is felt at the true momentum, not the lattice's."""
    length = np.sqrt(at.p2)
    return 2 * length / smallest if at.position_space else 2 * np.pi / (smallest * length)
