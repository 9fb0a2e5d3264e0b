"""The columns of one family:  z = f(u) + Σ term·c(u),  with u = ln k² in physical units.

f and each c are Chebyshev series. With several spacings the terms include those that keep
rotational symmetry, such as a²k² and a²k² ln(a²k²).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import block_diag

from h4mpi._types import Floats
from h4mpi.extrapolation.methods.smooth.priors import Group
from h4mpi.extrapolation.methods.smooth.question import Question
from h4mpi.extrapolation.solver import by_row
from h4mpi.extrapolation.transforms import IDENTITY, Transform
from h4mpi.geometry.expansions import Expansion, distant_terms

_CURVE_DEGREE, _INFRARED_DEGREE = 26, 5
_DEGREES = {2: 9, 4: 6, 6: 4, 8: 2}  # of a coefficient, by the order in a of its term
_FEWER_DEGREES = {2: 5, 4: 3, 6: 1, 8: 0}  # for terms with a logarithm, or a factor a²k²
_WIDE = 5.0

# Each is the factor by which a prior falls, for one step in what it names.
_CURVATURE = (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.88)  # the degree of f
_ROUGHNESS = (0.02, 0.2, 0.5)  # the degree of c
_REACH = (1.0, 3.0)  # the order in a
_MIXING = (0.1, 1.0)  # a further invariant in a product
_LOGARITHM = (0.01, 0.5)
_ISOTROPIC_REACH = (0.1, 0.3, 1.0)


class Artifact(NamedTuple):
    """invariants · (a²k²)^power · ln(a²k²)^logarithm · T_degree(u)."""

    term: int | None  # of the expansion
    power: int
    logarithm: bool
    degree: int
    infrared: bool = False  # a²Λ² stands for a²k²


class Outlier(NamedTuple):
    """An ensemble that departs from the others' curve."""

    piece: int
    infrared: bool


@dataclass(frozen=True, eq=False)
class Model:
    question: Question
    transform: Transform
    expansions: list[Expansion]  # one for each piece
    spacing: Floats
    level: Floats  # roughly, the curve with its artifacts at each orbit
    error: Floats  # in the same units
    outlier: Outlier | None = None

    @property
    def name(self) -> str:
        return f"{self.transform.name} in {self.expansions[0].name}"

    def orbits(self, shift: float = 0.0) -> Floats:
        """(orbit, coefficient), with every ln a larger by `shift`."""
        q = self.question
        t = self._squares * q.to_physical(self.spacing * np.exp(shift))[q.owner]
        sizes = np.vstack([expansion.sizes for expansion in self.expansions])
        matrix = self._columns(t, self._squares, self.spacing[q.owner], sizes)
        if self.transform.relative and not self._soft:
            # Data often carry a power of p², which is no periodic function.
            matrix[:, _CURVE_DEGREE + 3] = np.log(q.x / self._squares)
        return np.hstack([matrix, *self._distant[:1], self._departure(t)])

    def curve(self, t: Floats, spacing: float | None = None) -> Floats:
        """(point, coefficient): in the continuum, or with the isotropic terms of one spacing."""
        a = np.full(len(t), spacing or 1.0)
        sizes = np.zeros((len(t), len(self.expansions[0].terms)))
        matrix = self._columns(t, t / self.question.to_physical(a), a, sizes)
        if spacing is None:
            matrix[:, _CURVE_DEGREE + 3 :] = 0
        count = sum(group.shapes.shape[1] for group in self.groups)
        return np.pad(matrix, ((0, 0), (0, count - matrix.shape[1])))

    @cached_property
    def groups(self) -> list[Group]:
        """In the order of the columns."""
        terms, several = self.expansions[0].terms, len(self.spacing) > 1
        degrees = np.arange(_CURVE_DEGREE - 1)[:, None]
        rotations, isotropic, infrared = self._artifacts
        exponents = [
            (
                terms[i].order // 2 - 1 + a.power,
                a.degree,
                len(terms[i].degrees) - 1,
                a.logarithm + a.power,
            )
            for a in rotations
            if (i := a.term) is not None
        ]
        rates = (_REACH, _ROUGHNESS, _MIXING, _LOGARITHM if several else (1.0,))
        groups = [
            Group("trend", np.array([[_WIDE] * 4])),
            Group.of("curve", degrees, [_CURVATURE], -1.0),
            Group.of("rotations", [(1, 0, 0, 0), *exponents], rates, 0.0, 1.5),
        ]
        if several:
            groups += [
                Group.of(
                    "isotropic",
                    [(a.power - 1, a.degree, a.logarithm) for a in isotropic],
                    (_ISOTROPIC_REACH, (0.002, *_ROUGHNESS), (0.15, 0.4, 1.0)),
                    -1.0,
                    0.6,  # a²k² and its logarithm can cancel, so a small sum does not bound them
                ),
                Group.of(
                    "infrared",
                    [(a.degree, a.logarithm) for a in infrared],
                    ((0.3, 0.6), (0.03, 0.3)),
                    -2.0,
                ),
            ]
        if self._distant:
            groups.append(Group("distant", self._distant[1][None], 0.0))
        if self.outlier:
            groups.append(
                Group.of("outlier", np.arange(20)[:, None] % 10, [(0.3, 0.6, 0.85)], -3.0)
            )
        return groups

    @cached_property
    def _artifacts(self) -> tuple[list[Artifact], ...]:
        """Those that break rotations, those that do not, and those in a²Λ²."""

        def series(term: int | None, order: int, power: int, logarithm: bool) -> list[Artifact]:
            minor = logarithm or (term is not None and power > 0)
            degree = (_FEWER_DEGREES if minor else _DEGREES)[order + 2 * power]
            return [Artifact(term, power, logarithm, d) for d in range(degree + 1)]

        rotations = []
        for i, term in enumerate(self.expansions[0].terms):
            rotations += series(i, term.order, 0, False)
            if len(self.spacing) > 1 and term.order < 8:
                rotations += series(i, term.order, 0, True) + series(i, term.order, 1, False)
                rotations += series(i, term.order, 2, False) if term.order == 2 else []
        if len(self.spacing) == 1:
            return rotations, [], []
        isotropic = [
            a for k in (1, 2, 3, 4) for log in (False, True) for a in series(None, 0, k, log)
        ]
        infrared = [
            a._replace(infrared=True)
            for a in isotropic
            if a.power == 1 and a.degree <= _INFRARED_DEGREE
        ]
        return rotations, isotropic, infrared

    def _columns(self, t: Floats, squares: Floats, spacing: Floats, sizes: Floats) -> Floats:
        q = self.question
        u = self._unit(t)
        series = by_row(self._envelope(u), chebvander(u, _CURVE_DEGREE))
        trend = np.column_stack([series[:, :2], np.zeros((len(t), 2))])
        if not self.transform.relative:  # a free propagator has 1/F = k² + m²
            size = self._envelope(self._unit(self._t))
            trend[:, 2:] = np.column_stack([t * (size / self._t).min(), 0 * t + size.min()])
        softest = (self._t.max() if q.falling else self._t.min()) / q.to_physical(spacing)
        # The size of an a² term, for k² and for Λ².
        small = [4 / x if q.falling else x / 8 for x in (squares, softest)]
        logarithm = [np.log(4 * x) / 2 for x in small]
        rotations, isotropic, infrared = self._artifacts
        soft = self._soft_series(t)
        if q.free:  # at the anchor, no data tell these terms from an ensemble's own number
            anchor = self._soft_series(np.array([q.anchor]))[0]
            soft = soft - np.outer(soft[:, 0], anchor / anchor[0])
        columns = [
            (soft if a.infrared else series)[:, a.degree]
            * (1 if a.term is None else sizes[:, a.term])
            * (small[a.infrared] ** a.power if a.power else 1)
            * (logarithm[a.infrared] if a.logarithm else 1)
            for a in (*rotations, *isotropic, *infrared)
        ]
        return np.hstack([trend, series[:, 2:], np.zeros((len(t), 1)), np.array(columns).T])

    def _soft_series(self, t: Floats) -> Floats:
        """The c(u) of a²Λ². They fade, or they could pass for a²k² and hide its logarithm."""
        u, softest = self._unit(t), self._t.max() if self.question.falling else self._t.min()
        series = by_row(self._envelope(u), chebvander(u, _INFRARED_DEGREE))
        fading = np.sqrt(t / softest if self.question.falling else softest / t).clip(max=2)
        return np.column_stack([series[:, 0], by_row(fading, series[:, 1:])])

    @cached_property
    def _distant(self) -> tuple[Floats, ...]:
        """In position space, each piece's own anisotropy at large R, and its widths."""
        q = self.question
        if not q.falling:
            return ()
        columns, widths = zip(*(distant_terms(p.shells, q.target) for p in q.pieces), strict=True)
        errors = q.split(np.abs(self.error * self.transform.slope(self.level)))
        scaled = (c * np.median(e) for c, e in zip(columns, errors, strict=True))
        return block_diag(*scaled), np.concatenate(widths)

    def _departure(self, t: Floats) -> Floats:
        """Any smooth function in the outlier alone, or one that dies away from its infrared."""
        if not self.outlier:
            return np.empty((len(t), 0))
        q = self.question
        own = q.owner == self.outlier.piece
        size = own * self._envelope(self._unit(t))
        if self.outlier.infrared:
            size *= (q.x / q.x[own].max()) ** 3 if q.falling else (q.x[own].min() / q.x) ** 1.5
        series = by_row(size, chebvander(self._unit(t), 9))
        vectors = np.vstack([piece.shells.vectors[:, 0] for piece in q.pieces])
        return np.hstack([series, by_row((vectors**4).sum(axis=1) / q.x**2, series)])

    @cached_property
    def _squares(self) -> Floats:
        return np.concatenate([expansion.squares[:, 0] for expansion in self.expansions]) + 1e-30

    @cached_property
    def _t(self) -> Floats:
        """Each orbit's true p² or R²."""
        q = self.question
        return q.x * q.to_physical(self.spacing)[q.owner]

    @cached_property
    def _k2(self) -> Floats:
        return self._t * self._squares / self.question.x

    @cached_property
    def _soft(self) -> float:
        """Keeps u finite where k² vanishes at the edge of the zone."""
        return float(self._t.min()) if self._k2.min() < 0.3 * self._t.min() else 0.0

    def _unit(self, t: Floats) -> Floats:
        low, high = np.log(np.array([self._k2.min(), self._t.max()]) + self._soft)
        return (2 * np.log(t + self._soft) - low - high) / max(high - low, 1e-9)

    @cached_property
    def _power_law(self) -> Floats:
        """ln|z| as a straight line in u."""
        if self.transform.relative:
            return np.zeros(2)
        z = self.transform.forward(self.level)
        if self.question.free == "constant":
            return np.array([np.log(z.std() or 1), 0])
        size = np.log(
            np.abs(z) + 1e-3 * np.median(np.abs(z)) * (self.transform is IDENTITY) + 1e-300
        )
        return np.linalg.lstsq(chebvander(self._unit(self._t), 1), size)[0]

    def _envelope(self, u: Floats) -> Floats:
        return np.exp(self._power_law[0] + self._power_law[1] * u)
