"""The nonlinear parts of a curve fit, and the linear problem around their present values.

All families are linearised in the space of the data, so their evidences can be compared.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.evidence import Mixture, Problem
from h4mpi.extrapolation.methods.smooth.model import Model, Outlier
from h4mpi.extrapolation.methods.smooth.priors import Group
from h4mpi.extrapolation.methods.smooth.question import Question
from h4mpi.extrapolation.noise import Noise
from h4mpi.extrapolation.solver import by_row
from h4mpi.extrapolation.transforms import IDENTITY, transforms
from h4mpi.geometry.expansions import Expansion, expansions

_STEP = 1e-6  # in ln a


@dataclass(frozen=True, eq=False)
class State:
    """Arrays are by piece, except for `level` and `slope`, which are by orbit."""

    question: Question
    expansions: list[list[Expansion]]  # (expansion, piece)
    noises: list[Noise]
    factor: Floats
    constant: Floats
    shift: Floats  # of ln a from its stated value
    level: Floats  # the curve with its artifacts
    slope: Floats  # of the data with respect to ln a
    outlier: Outlier | None = None

    @classmethod
    def start(cls, q: Question, shift: Floats) -> "State":
        count, scale = len(q.pieces), q.to_physical(q.spacing * np.exp(shift))
        softest = 0.1 * (q.x * scale[q.owner]).min() / scale
        each = [expansions(p.shells, q.target, s) for p, s in zip(q.pieces, softest, strict=True)]
        noises = [Noise.of(piece.data, piece.shells) for piece in q.pieces]
        ones, zeros = np.ones(count), np.zeros(count)
        state = cls(
            q,
            list(map(list, zip(*each, strict=True))),
            noises,
            ones,
            zeros,
            shift,
            0 * q.x,
            0 * q.x,
        )
        # The models see positive data of order 1, so that neither sign nor units matter.
        values, t = q.split(q.mean / state.scale), q.split(q.x * scale[q.owner])
        own = values[q.finest]
        unit = np.median(
            np.hypot(q.mean, q.error)[q.owner == q.finest] / q.split(state.scale)[q.finest]
        )
        factor = ones * np.copysign(unit, own[0])
        for i in range(count) if q.free == "factor" else ():
            guess = np.interp(t[i], t[q.finest], own)
            inside = (t[i] >= t[q.finest][0]) & (t[i] <= t[q.finest][-1])
            ratios = np.divide(values[i], guess, out=np.ones_like(guess), where=guess != 0)
            factor[i] *= np.median(ratios[inside] if inside.any() else ratios) or 1
        state = replace(state, factor=factor)
        return replace(state, level=q.mean / state.scale)

    @property
    def spacing(self) -> Floats:
        return self.question.spacing * np.exp(self.shift)

    @cached_property
    def scale(self) -> Floats:
        """Each orbit's value, less its constant, divided by its level."""
        q = self.question
        return (self.factor * self.spacing**q.power)[q.owner] * (q.x if q.dressing else 1)

    def families(self) -> list["Linear"]:
        q = self.question
        error = q.error / np.abs(self.scale)
        kinds = transforms(np.minimum(q.mean / self.scale, self.level), error)
        return [
            Linear(self, Model(q, transform, pieces, self.spacing, self.level, error, self.outlier))
            for pieces in self.expansions
            for transform in ((IDENTITY,) if q.free == "constant" else kinds)
        ]

    def like(self, family: "Linear") -> "Linear":
        """That family, linearised here."""
        found = self.families()
        return next((f for f in found if f.model.name == family.model.name), found[0])

    @cached_property
    def own_modes(self) -> Floats:
        """(piece, coefficient): the change of each ln factor or constant. The finest has none."""
        q = self.question
        modes = np.delete(np.eye(len(q.pieces)), q.finest, axis=1)
        if q.free == "constant":
            size = np.array([np.abs(part).max() for part in q.split(q.mean)])
            return by_row(10 * size, modes)
        return modes if q.free else modes[:, :0]

    def whiten(self, rows: Floats) -> Floats:
        parts = zip(self.noises, self.question.split(rows), strict=True)
        return np.concatenate([noise.whiten(part) for noise, part in parts])


@dataclass(frozen=True, eq=False)
class Linear:
    """One family. Its coefficients are the model's, the ensembles' own, and the spacings'."""

    state: State
    model: Model

    @cached_property
    def groups(self) -> list[Group]:
        own, spacings = self.state.own_modes, self.state.question.spacing_modes[0]
        return [
            *self.model.groups,
            Group("own", np.ones((1, own.shape[1]))),
            Group("spacings", np.ones((1, spacings.shape[1]))),
        ]

    def parts(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The model's coefficients, the change of each piece's own number, and its shift."""
        own, spacings = self.state.own_modes, self.state.question.spacing_modes[0]
        start = len(coefficients) - own.shape[1] - spacings.shape[1]
        model, first, second = np.split(coefficients, [start, start + own.shape[1]])
        return model, own @ first, spacings @ second

    def system(self) -> tuple[Floats, Floats]:
        """The columns and the data, before whitening. They are too large to keep."""
        s, q, transform = self.state, self.state.question, self.model.transform
        response = s.scale / transform.slope(s.level)
        data = q.mean - s.constant[q.owner] - s.scale * s.level
        data += response * transform.forward(s.level) + s.slope * s.shift[q.owner]
        own = s.own_modes[q.owner]
        columns = [
            by_row(response, self.model.orbits()),
            by_row(s.scale * s.level, own) if q.free == "factor" else own,
            by_row(s.slope, q.spacing_modes[0][q.owner]),
        ]
        return np.hstack(columns), data

    @cached_property
    def problem(self) -> Problem:
        white = self.state.whiten(np.column_stack(self.system()))
        return Problem.of(white[:, :-1], white[:, -1], len(white))

    def solve(self, widths: Floats) -> Floats:
        matrix, data = self.problem.matrix, self.problem.data
        return Mixture.of(matrix, data, widths[None], np.ones(1)).filter @ data

    def variances(self, widths: Floats) -> tuple[Floats, Floats]:
        """Each piece's χ² and degrees of freedom, under one prior."""
        white = self.state.whiten(np.column_stack(self.system()))
        basis = np.linalg.qr(np.vstack([white[:, :-1] * widths, np.eye(len(widths))]))[0]
        basis = basis[: len(white)]
        residuals = white[:, -1] - basis @ (basis.T @ white[:, -1])
        both = np.column_stack([residuals**2, 1 - (basis**2).sum(axis=1)])
        sums = np.array([part.sum(axis=0) for part in self.state.question.split(both)])
        return sums[:, 0], sums[:, 1]

    def improved(self, widths: Floats) -> State:
        """One step of Gauss and Newton."""
        s, q, transform = self.state, self.state.question, self.model.transform
        model, own, shift = self.parts(self.solve(widths))
        z = self.model.orbits() @ model
        level = transform.back(z, 1e-30)
        slope = q.power * level
        if q.spacing_modes[0].size:
            slope += (self.model.orbits(_STEP) @ model - z) / _STEP / transform.slope(level)
        step = (shift - s.shift).clip(-0.2, 0.2)
        s = replace(
            s,
            factor=s.factor * np.exp(own.clip(-1, 1) * (q.free == "factor")),
            constant=s.constant + own * (q.free == "constant"),
            shift=s.shift + step,
        )
        moved = level + (slope - q.power * level) * step[q.owner]
        return replace(s, level=np.where(moved * level > 0, moved, level), slope=s.scale * slope)
