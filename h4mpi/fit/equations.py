"""The equations of one curve model, linearised about a state.

With z = g(F) for the sum of the terms, and s for the scale Z·a^d·x of an orbit,

    y ≈ c + s·F₀ + s·(z − g(F₀))/g′(F₀) + s·F₀·δ ln Z + δc + (∂y/∂ ln a)·δ ln a.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from h4mpi._types import Floats
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.estimate import SPACINGS
from h4mpi.fit.linearised import Linearised
from h4mpi.fit.model import IDENTITY, LOGARITHM, Model, Prior, Role, Term
from h4mpi.fit.normalisation import FreeConstant, FreeFactor
from h4mpi.fit.search import Search, search
from h4mpi.fit.series import CURVE_DEGREE, Axis, Kinematics
from h4mpi.fit.state import State

LARGEST_STEP = 0.2  # in ln a, beyond which a curve is not linear
LINEAR_FACTOR = 0.1  # the change of a ln Z up to which its effect is linear

OWN_CURVE = (Role.PHYSICS, Role.ISOTROPIC, Role.SETTING)
WHOLE = (*OWN_CURVE, Role.ANISOTROPIC, Role.OWN)
STATED_SPACINGS = Prior(0, part=SPACINGS)
_SPACINGS = "the ratios of the spacings"
_DERIVATIVE_STEP = 1e-6  # in ln a
_TINY = 1e-30  # sin p vanishes at the edge of the zone
_NEAR_ZERO = 0.3  # of the lowest p²: a k² below this needs softening in ln k²


@dataclass(frozen=True, eq=False)
class CurveEquations(Linearised):
    state: State
    given: Model  # the caller's terms, without those for the normalisations and the spacings

    @cached_property
    def model(self) -> Model:
        return self.given.with_terms([*self._normalisation_terms.values(), *self._spacing_terms()])

    @property
    def datasets(self) -> list[Dataset]:
        return self.state.datasets

    def with_datasets(self, datasets: list[Dataset]) -> Self:
        return replace(self, state=replace(self.state, datasets=datasets))

    def linear_system(self, dataset: int) -> tuple[Floats, Floats]:
        state, at = self.state, self.orbits(dataset)
        matrix = self.model.design(at)
        matrix *= at.response[:, None]
        data = self.datasets[dataset].mean - state.fitted[dataset]
        data += at.response * self.given.transform.forward(state.values[dataset])
        data += state.slopes[dataset] * state.shift[dataset]
        return matrix, data - matrix @ self.model.means

    def points(self, squares: Floats, dataset: int = 0, shift: float = 0.0) -> Kinematics:
        """Points of a curve, at a dataset's spacing with ln a larger by `shift`."""
        return Kinematics(
            squares=squares[:, None],
            series=self._axis.series(squares[:, None], CURVE_DEGREE),
            axis=self._axis,
            span=self.state.span,
            dataset=self.datasets[dataset],
            index=dataset,
            spacing=self.state.spacing[dataset] * np.exp(shift),
            p2=squares,
        )

    def orbits(self, dataset: int, shift: float = 0.0) -> Kinematics:
        state, own = self.state, self.datasets[dataset]
        expansion = state.expansions[self.given.expansion][dataset]
        unit = own.to_physical(state.spacing[dataset] * np.exp(shift))
        slope = self.given.transform.slope(state.values[dataset])
        return replace(
            self.points((expansion.squares[:, 0] + _TINY) * unit, dataset, shift),
            p2=own.x * unit,
            invariants=expansion.sizes,
            response=state.scales[dataset] / slope,
            relative=state.values[dataset] * slope,
        )

    @cached_property
    def normalisation_map(self) -> Floats:
        """(dataset, coefficient): gives δ ln Z or δc. The finest coupling has neither."""
        state, matrix = self.state, np.zeros((len(self.datasets), self.model.count))
        for coupling, term in self._normalisation_terms.items():
            sharing = [dataset for dataset in self.datasets if dataset.coupling == coupling]
            place = self.model.places[term.name]
            matrix[state.couplings == coupling, place] = state.normalisation.width(sharing)
        return matrix

    @cached_property
    def shift_map(self) -> Floats:
        """(dataset, coefficient): gives the shift of ln a from its stated value."""
        matrix = np.zeros((len(self.datasets), self.model.count))
        if _SPACINGS in self.model.places:
            matrix[:, self.model.places[_SPACINGS]] = self.state.stated.fitted
        return matrix

    @cached_property
    def coefficients(self) -> Floats:
        """Under the likeliest prior of the first search."""
        return self.problem.solve(self.first_search.widths).coefficients

    @cached_property
    def second_search(self) -> Search:
        return search(self.model, self.problem, self.first_search, free_noise=True)

    @property
    def stays_linear(self) -> bool:
        """Only ln F is linear in the factors. Another model that moves them far is not valid."""
        if not isinstance(self.state.normalisation, FreeFactor):
            return True
        change = np.abs(self.normalisation_map @ self.coefficients).max()
        return self.given.transform is LOGARITHM or bool(change < LINEAR_FACTOR)

    def stepped(self) -> State:
        """The state after one Gauss-Newton step."""
        state, coefficients, transform = self.state, self.coefficients, self.given.transform
        step = (self.shift_map @ coefficients - state.shift).clip(-LARGEST_STEP, LARGEST_STEP)
        factor, constant = state.normalisation.stepped(
            state.factor, state.constant, self.normalisation_map @ coefficients
        )
        moved = replace(
            state, factor=factor, constant=constant, shift=state.shift + step, factors_held=False
        )
        values, slopes = [], []
        for dataset, scale in enumerate(moved.scales):
            z, further = (
                self.model.total(self.orbits(dataset, shift), coefficients, WHOLE)
                for shift in (0.0, _DERIVATIVE_STEP)
            )
            value = transform.back(z, 0.0)
            slope = (further - z) / _DERIVATIVE_STEP / transform.slope(value)
            slopes.append(scale * (slope + state.power * value))
            ahead = value + slope * step[dataset]
            values.append(np.where(ahead * value > 0, ahead, value))
        return replace(moved, values=values, slopes=slopes)

    @cached_property
    def _axis(self) -> Axis:
        state, transform = self.state, self.given.transform
        each = zip(
            self.datasets, state.expansions[self.given.expansion], state.spacing, strict=True
        )
        lowest = min((own.squares.min() + _TINY) * d.to_physical(a) for d, own, a in each)
        soft = state.span[0] if lowest < _NEAR_ZERO * state.span[0] else 0.0
        axis = Axis.spanning(np.array([[lowest], [state.span[1]]]), soft)
        if transform is LOGARITHM:
            return axis
        z = transform.forward(np.concatenate(state.values))
        if isinstance(state.normalisation, FreeConstant):  # only the range of the data has meaning
            return replace(axis, ln_size=np.log(z.std() or 1))
        floor = 1e-3 * np.median(np.abs(z)) if transform is IDENTITY else 0  # F may cross zero
        return axis.following(np.concatenate(state.squares)[:, None], np.abs(z) + floor + _TINY)

    @cached_property
    def _normalisation_terms(self) -> dict[int, Term]:
        """By coupling."""
        state = self.state
        if state.normalisation.anchor is None or state.factors_held:
            return {}
        free = sorted(set(state.couplings.tolist()) - {self.datasets[state.finest].coupling})
        return {coupling: state.normalisation.term(self.datasets, coupling) for coupling in free}

    def _spacing_terms(self) -> list[Term]:
        slopes, modes = self.state.slopes, self.state.stated.fitted
        if not modes.size:
            return []

        def columns(at: Kinematics) -> Floats:
            return np.outer(slopes[at.index] / at.response, modes[at.index])

        return [Term(_SPACINGS, Role.NUISANCE, STATED_SPACINGS, modes.shape[1], columns)]
