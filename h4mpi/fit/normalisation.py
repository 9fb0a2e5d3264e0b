"""What each coupling has of its own: nothing, a factor Z or a constant c.

An orbit has the value  y = Z · a^D · F + c,  where D is the mass dimension. The finest coupling
sets Z and c, and each other one has a change δ ln Z or δc among the coefficients.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from h4mpi._types import Floats
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linearised import Prediction
from h4mpi.fit.model import IDENTITY, TRANSFORMS, UNIT, Role, Term
from h4mpi.fit.series import Kinematics

CONSTANT_WIDTH = 10  # times the largest datum, for a free constant; a free ln Z has the width 1
AMPLITUDE = "amplitude"  # the name of the term that `ByAmplitude` divides by


@dataclass(frozen=True)
class Normalisation:
    """None: the ensembles must agree as they are."""

    dimension: float = 0.0  # of the result
    anchor: float | None = None  # the p² or R² at which the curve is normalised
    value: float = 1.0  # of the curve there, which is 0 with a free constant

    transforms = TRANSFORMS  # those that a model may use
    is_absolute = False  # F is the data themselves, and not scaled to be of order 1
    amplitude: ClassVar[str | None] = None  # a term that stands for the curve's value at the anchor

    @property
    def fixed_point(self) -> tuple[float, float] | None:
        """The p or R at which the result is exact, and its value there."""
        return (self.anchor**0.5, self.value) if self.anchor and not self.amplitude else None

    def width(self, datasets: list[Dataset]) -> float:
        """Of the prior of one coupling's change. It is far wider than any step."""
        return 0.0

    def column(self, at: Kinematics) -> Floats:
        """What a change of 1 adds to g(F)."""
        return np.zeros(len(at))

    def stepped(self, factor: Floats, constant: Floats, change: Floats) -> tuple[Floats, Floats]:
        return factor, constant

    def normalised(self, curve: Prediction, at_anchor: Prediction) -> Prediction:
        return curve

    def of_couplings(
        self,
        factor: Floats,
        constant: Floats,
        unit: Floats,
        change: Prediction,
        at_anchor: Prediction,
    ) -> tuple[Prediction, Prediction]:
        """The factor and the constant that take each dataset, in physical units, to the curve.

        `factor` is Z over that of the finest coupling, and `unit` is a^−D.
        """
        none = 0 * change.gradient
        return Prediction(np.ones(len(factor)), none), Prediction(np.zeros(len(factor)), none)

    def matched(self, own: Floats, curve: Floats, squares: Floats) -> Floats:
        """One dataset's curve, normalised by itself so that it meets `curve` at the anchor."""
        return own

    def term(self, datasets: list[Dataset], coupling: int) -> Term:
        width = self.width([dataset for dataset in datasets if dataset.coupling == coupling])

        def columns(at: Kinematics) -> Floats:
            if at.dataset.coupling != coupling:
                return np.zeros((len(at), 1))
            return width * self.column(at)[:, None]

        name = f"the normalisation of coupling {coupling + 1}"
        return Term(name, Role.NUISANCE, UNIT, 1, columns)


class FreeFactor(Normalisation):
    """The curve is divided by its value at the anchor."""

    def width(self, datasets: list[Dataset]) -> float:
        return 1.0

    def column(self, at: Kinematics) -> Floats:
        return at.relative

    def stepped(self, factor: Floats, constant: Floats, change: Floats) -> tuple[Floats, Floats]:
        return factor * np.exp(change.clip(-1, 1)), constant

    def normalised(self, curve: Prediction, at_anchor: Prediction) -> Prediction:
        ratio = curve.value / at_anchor.value
        gradient = (curve.gradient - ratio[:, None] * at_anchor.gradient) / at_anchor.value
        return Prediction(self.value * ratio, self.value * gradient)

    def of_couplings(
        self,
        factor: Floats,
        constant: Floats,
        unit: Floats,
        change: Prediction,
        at_anchor: Prediction,
    ) -> tuple[Prediction, Prediction]:
        inverse = np.exp(-change.value) / factor
        found = self.normalised(Prediction(inverse, -by_row(inverse, change.gradient)), at_anchor)
        return found, Prediction(np.zeros(len(factor)), 0 * change.gradient)

    def matched(self, own: Floats, curve: Floats, squares: Floats) -> Floats:
        if not (own * curve > 0).all():
            return own
        return own * np.interp(self.anchor or 0.0, squares, curve / own)


class ByAmplitude(FreeFactor):
    """The curve is divided by its amplitude, which leaves the running and its corrections."""

    amplitude = AMPLITUDE

    def matched(self, own: Floats, curve: Floats, squares: Floats) -> Floats:
        return own


class Absolute(Normalisation):
    """None, for a curve whose size the model knows."""

    is_absolute = True


class FreeConstant(Normalisation):
    """Its value at the anchor is subtracted from the curve."""

    transforms = (IDENTITY,)  # type: ignore[assignment]

    def width(self, datasets: list[Dataset]) -> float:
        return CONSTANT_WIDTH * max(float(np.abs(d.mean).max()) for d in datasets)

    def column(self, at: Kinematics) -> Floats:
        return 1 / at.response

    def stepped(self, factor: Floats, constant: Floats, change: Floats) -> tuple[Floats, Floats]:
        return factor, constant + change

    def normalised(self, curve: Prediction, at_anchor: Prediction) -> Prediction:
        return Prediction(curve.value - at_anchor.value, curve.gradient - at_anchor.gradient)

    def of_couplings(
        self,
        factor: Floats,
        constant: Floats,
        unit: Floats,
        change: Prediction,
        at_anchor: Prediction,
    ) -> tuple[Prediction, Prediction]:
        physical = Prediction(-unit * (constant + change.value), -by_row(unit, change.gradient))
        found = self.normalised(physical, at_anchor)
        return Prediction(np.ones(len(factor)), 0 * change.gradient), found

    def matched(self, own: Floats, curve: Floats, squares: Floats) -> Floats:
        return own + np.interp(self.anchor or 0.0, squares, curve - own)
