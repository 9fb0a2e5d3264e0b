"""From the coefficients of a curve model to the quantities that are reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats
from h4mpi.fit import posterior
from h4mpi.fit.equations import OWN_CURVE, CurveEquations
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linearised import Prediction
from h4mpi.fit.model import IDENTITY, LOGARITHM, Model, Role
from h4mpi.fit.normalisation import FreeFactor
from h4mpi.fit.state import State


class OrbitParts(NamedTuple):
    """The model at one dataset's orbits, in the units of the result."""

    continuum: Floats
    smooth: Floats  # with the isotropic artifacts and the settings
    anisotropic: Floats  # the artifacts that break rotations
    isotropic: Floats  # the others, once the dataset is normalised at the anchor by itself
    effects: dict[str, Floats]  # each further one, by its part of the budget
    unit: Floats  # takes a residual or an error of the data to those units


def relative_size(artifact: Floats, curve: Floats) -> Floats:
    """The rms and the largest size of an artifact at the orbits, relative to the curve there.

    A curve that changes sign has no scale but its largest value.
    """
    scale = np.abs(curve) if curve.min() > 0 or curve.max() < 0 else np.abs(curve).max() or 1.0
    size = np.abs(artifact) / scale
    return np.array([np.sqrt(np.mean(size**2)), size.max()])


def setting_size(model: Model, each: Sequence[OrbitParts]) -> float:
    settings = {term.prior.part for term in model.terms if term.role is Role.SETTING}
    sizes = (relative_size(p.effects[part], p.continuum)[0] for p in each for part in settings)
    return max(sizes, default=0.0)


@dataclass(frozen=True, eq=False)
class CurveModel(CurveEquations):
    def predict(self, coefficients: Floats, root: Floats) -> Prediction:
        parts = self.quantities(coefficients).values()
        value, gradient = [part.value for part in parts], [part.gradient for part in parts]
        return Prediction(np.concatenate(value), np.vstack(gradient))

    def quantities(self, coefficients: Floats) -> dict[str, Prediction]:
        """By their names in the posterior. Curves are taken at the `nodes`."""
        state, squares = self.state, self.nodes**2
        found = {posterior.CURVE: self.curve(coefficients, squares)}
        for term in self.model.terms:
            if term.parameter:
                row = np.eye(1, self.model.count, self.model.places[term.name].start)
                found[term.parameter] = Prediction(term.mean + row @ coefficients, row)
        if not state.compares_couplings:
            return found

        for dataset in range(len(self.datasets)):
            found[posterior.curve_of(dataset)] = self.curve(coefficients, squares, dataset)
        found[posterior.FACTOR], found[posterior.CONSTANT] = state.normalisation.of_couplings(
            state.factor / state.factor[state.finest],
            state.constant,
            state.spacing**-state.normalisation.dimension,
            Prediction(self.normalisation_map @ coefficients, self.normalisation_map),
            self._at_anchor(coefficients),
        )
        spacing = state.stated.value * np.exp(self.shift_map @ coefficients)
        found[posterior.SPACING] = Prediction(spacing, by_row(spacing, self.shift_map))
        return found

    @cached_property
    def nodes(self) -> Floats:
        """They span the data, at the stated spacings."""
        pairs = zip(self.datasets, self.state.stated.value, strict=True)
        ends = np.sqrt([d.x[[0, -1]] * d.to_physical(a) for d, a in pairs])
        return posterior.nodes_between(ends.min(), ends.max())

    def curve(
        self, coefficients: Floats, squares: Floats, dataset: int | None = None
    ) -> Prediction:
        """The normalised result, or a dataset's own curve in the same normalisation."""
        bare = self.bare(coefficients, squares, dataset)
        return self.state.normalisation.normalised(bare, self._at_anchor(coefficients))

    def at_orbits(self, coefficients: Floats, dataset: int) -> OrbitParts:
        state, transform = self.state, self.given.transform
        squares, anchor = state.squares[dataset], self._at_anchor(coefficients)
        scale, on_shell = self._scale(squares), self.points(squares, dataset)

        def normalised(values: Floats) -> Floats:
            """Without gradients, which would be too large for all orbits."""
            fixed = Prediction(anchor.value, np.empty((1, 0)))
            bare = Prediction(values, np.empty((len(values), 0)))
            return state.normalisation.normalised(bare, fixed).value

        def curve(z: Floats) -> Floats:
            return normalised(scale * transform.back(z, 0.0))

        model, orbits = self.model, self.orbits(dataset)
        physics = model.total(on_shell, coefficients, [Role.PHYSICS])
        base = physics + model.total(on_shell, coefficients, [Role.ISOTROPIC])
        continuum, plain = curve(physics), curve(base)
        smooth = curve(base + model.total(on_shell, coefficients, [Role.SETTING]))
        whole = curve(model.total(orbits, coefficients, [*OWN_CURVE, Role.ANISOTROPIC]))
        where = {Role.SETTING: on_shell, Role.OWN: orbits}
        effects: dict[str, Floats] = {}
        for part, role in {t.prior.part: t.role for t in model.terms if t.role in where}.items():
            effects[part] = (
                curve(base + model.total(where[role], coefficients, [role], part)) - plain
            )
        isotropic = state.normalisation.matched(plain, continuum, squares) - continuum
        slope = np.diff(normalised(np.array([0.0, anchor.value[0]]))) / anchor.value
        unit = slope * scale / state.scales[dataset]
        return OrbitParts(continuum, smooth, whole - smooth, isotropic, effects, unit)

    @property
    def isotropic_size(self) -> float:
        """The largest of the ensembles' rms isotropic artifacts, under the likeliest prior."""
        return max(relative_size(p.isotropic, p.continuum)[0] for p in self._parts)

    @property
    def setting_size(self) -> float:
        """The same for the effects of their settings, such as the box."""
        return setting_size(self.model, self._parts)

    @cached_property
    def _parts(self) -> list[OrbitParts]:
        return [self.at_orbits(self.coefficients, index) for index in range(len(self.datasets))]

    def _scale(self, squares: Floats) -> Floats:
        """Takes F to the units of the finest dataset's data, times a^−dimension."""
        state, finest = self.state, self.datasets[self.state.finest]
        factor = np.full(len(squares), state.factor[state.finest])
        if not state.dressed:
            return factor
        # In one time slice the squares are spatial, but the dressing has the whole p².
        in_time = np.mean(finest.dressing - finest.x) / state.spacing[state.finest] ** 2
        return factor * (squares + in_time)

    def bare(self, coefficients: Floats, squares: Floats, dataset: int | None = None) -> Prediction:
        """A curve before it is normalised."""
        model = self.model
        roles = (Role.PHYSICS,) if dataset is None else OWN_CURVE
        design = model.design(self.points(squares, dataset or 0), roles)
        value = model.transform.back(design @ (model.means + coefficients), 0.0)
        scale = self._scale(squares)
        return Prediction(scale * value, by_row(scale / model.transform.slope(value), design))

    def _at_anchor(self, coefficients: Floats) -> Prediction:
        anchor, amplitude = self.state.normalisation.anchor, self.state.normalisation.amplitude
        if amplitude:
            row = np.eye(1, self.model.count, self.model.places[amplitude].start)
            value = self.state.factor[self.state.finest] * np.exp(row @ coefficients)
            return Prediction(value, value * row)
        if anchor is None:
            return Prediction(np.ones(1), np.zeros((1, self.model.count)))
        return self.bare(coefficients, np.array([anchor]), None)


# Gauss-Newton steps. They settle the state that all models are linearised about.
#
# They use ln F where it applies. That model is linear in the factors and has no pole, so it cannot
# diverge.


MOST_STEPS = 15
SETTLED_SPACING = 2e-4  # in ln a; the neglected square is then below any error
SETTLED_FACTOR = 0.01  # in the logarithm of a factor


def steady(state: State, models: Sequence[Model], expansion: str) -> CurveModel:
    """The first model of ln F in this expansion, or of F where that changes sign."""
    transform = LOGARITHM if LOGARITHM in state.transforms else IDENTITY
    fitting = [model for model in models if model.expansion == expansion] or models
    return CurveModel(state, next((m for m in fitting if m.transform is transform), fitting[0]))


def first_step(start: State, models: Sequence[Model]) -> State:
    """The factors are held: while F is the noisy data itself, they could shrink the noise away."""
    held = replace(start, factors_held=isinstance(start.normalisation, FreeFactor))
    return steady(held, models, models[0].expansion).stepped()


def best_expansion(state: State, models: Sequence[Model]) -> str:
    names = dict.fromkeys(model.expansion for model in models)
    if len(names) == 1:
        return models[0].expansion
    return max(names, key=lambda name: steady(state, models, name).first_search.ln_evidence)


def converged(state: State, models: Sequence[Model], expansion: str) -> CurveModel:
    """The priors are searched anew at each step."""
    for _ in range(MOST_STEPS):
        before, state = state, steady(state, models, expansion).stepped()
        moved = np.abs(state.shift - before.shift).max()
        rescaled = np.abs(np.log(state.factor / before.factor)).max()
        if moved < SETTLED_SPACING and rescaled < SETTLED_FACTOR:
            break
    return steady(state, models, expansion)
