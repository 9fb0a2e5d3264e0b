"""From the coefficients of a family to the numbers that are reported."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.methods.smooth.question import Question
from h4mpi.extrapolation.methods.smooth.state import Linear
from h4mpi.extrapolation.solver import by_row

_STEP = 1e-6  # in ln a


class Answer(NamedTuple):
    """Where each number is in a vector of values."""

    curve: slice
    pieces: slice  # (piece, point): the curve with each piece's isotropic artifacts
    own: slice  # the factor or the constant that takes each piece to the curve
    spacing: slice

    @classmethod
    def of(cls, question: Question) -> "Answer":
        points, pieces = len(question.at), len(question.pieces)
        ends = np.cumsum([0, points, points * pieces * (pieces > 1), pieces, pieces]).tolist()
        return cls(*map(slice, ends, ends[1:]))


@dataclass(frozen=True, eq=False)
class Reader:
    """Arrays have a value in their first column, and its gradient in the others."""

    family: Linear
    coefficients: Floats

    def answer(self) -> tuple[Floats, Floats]:
        q, state = self.family.state.question, self.family.state
        spacings = [None, *(state.spacing if len(q.pieces) > 1 else ())]
        curves = [self._normalised(self._curve(q.at, a), self._anchor) for a in spacings]
        _, own, shift = self._parts
        if q.free == "factor":
            size = state.factor / state.factor[q.finest] * np.exp(own[:, 0]) * self._anchor[0]
            own = by_row(
                1 / size,
                np.column_stack(
                    [np.ones(len(own)), -own[:, 1:] - self._anchor[1:] / self._anchor[0]]
                ),
            )
        elif q.free == "constant":
            own = own + np.outer(state.constant, np.arange(own.shape[1]) == 0)
            own = -by_row(state.spacing**-q.dimension, own) - self._anchor
        else:
            own = own + (np.arange(own.shape[1]) == 0)
        spacing = by_row(
            q.spacing * np.exp(shift[:, 0]), np.column_stack([np.ones(len(shift)), shift[:, 1:]])
        )
        whole = np.vstack([*curves, own, spacing])
        return whole[:, 0], whole[:, 1:]

    def scale_error(self) -> Floats:
        """The change of the values when all spacings grow by their common error."""
        q = self.family.state.question
        layout, (value, _) = Answer.of(q), self.answer()
        stretch, size = q.to_physical(np.exp(np.array(-_STEP))), np.exp(-_STEP * q.dimension)
        anchor = self._curve(np.array([q.anchor * stretch]))[0] * size if q.free else self._anchor
        moved = self._normalised(self._curve(q.at * stretch) * size, anchor)[:, 0]
        change = np.zeros(len(value))
        change[layout.curve] = (moved - value[layout.curve]) / _STEP
        change[layout.spacing] = value[layout.spacing]
        return change * q.spacing_modes[1]

    def corrected(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Each orbit after the H4 step, and its error, in the units of the answer."""
        q, state = self.family.state.question, self.family.state
        t = q.x * q.to_physical(state.spacing)[q.owner]
        parts = zip(q.split(t), state.spacing, strict=True)
        smooth = np.concatenate([self._curve(own, a)[:, 0] for own, a in parts])
        unit = state.factor[q.finest] * (t if q.dressing else 1) / state.scale
        values = self._normalised((smooth + residuals * unit)[:, None], self._anchor[:1])[:, 0]
        return values, np.abs(q.error * unit / (self._anchor[0] if q.free == "factor" else 1))

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        return self.family.parts(
            np.column_stack([self.coefficients, np.eye(len(self.coefficients))])
        )

    @cached_property
    def _anchor(self) -> Floats:
        q = self.family.state.question
        return self._curve(np.array([q.anchor]))[0] if q.free else np.zeros(1)

    def _curve(self, t: Floats, spacing: float | None = None) -> Floats:
        q, model = self.family.state.question, self.family.model
        z = model.curve(t, spacing) @ self._parts[0]
        value = model.transform.back(z[:, 0], 1e-30)
        both = np.column_stack([value, by_row(1 / model.transform.slope(value), z[:, 1:])])
        return by_row(self.family.state.factor[q.finest] * t**q.dressing, both)

    def _normalised(self, curve: Floats, anchor: Floats) -> Floats:
        if self.family.state.question.free != "factor":
            return curve - anchor
        ratio = curve / anchor[0]
        ratio[:, 1:] -= np.outer(ratio[:, 0], anchor[1:] / anchor[0])
        return ratio
