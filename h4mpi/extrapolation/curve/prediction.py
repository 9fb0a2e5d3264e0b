"""From the coefficients of a curve model to the quantities that are reported."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.bayes.linearised import Prediction
from h4mpi.extrapolation.bayes.model import Role
from h4mpi.extrapolation.curve.equations import OWN_CURVE, WHOLE, CurveEquations
from h4mpi.extrapolation.errors import posterior
from h4mpi.extrapolation.linear.solver import by_row
from h4mpi.extrapolation.result.parts import relative_size


class OrbitParts(NamedTuple):
    """The model at one dataset's orbits, in the units of the result."""

    continuum: Floats
    smooth: Floats  # with the isotropic artifacts and the box
    whole: Floats  # with all effects of the lattice
    isotropic: Floats  # those artifacts, once the dataset is normalised at the anchor by itself
    box: Floats  # the effect of the box
    unit: Floats  # takes a residual or an error of the data to those units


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

        sums = (
            self.model.total(on_shell, coefficients, [Role.PHYSICS]),
            self.model.total(on_shell, coefficients, [Role.PHYSICS, Role.ISOTROPIC]),
            self.model.total(on_shell, coefficients, OWN_CURVE),
            self.model.total(self.orbits(dataset), coefficients, WHOLE),
        )
        continuum, unboxed, smooth, whole = (
            normalised(scale * transform.back(z, 0.0)) for z in sums
        )
        isotropic = state.normalisation.matched(unboxed, continuum, squares) - continuum
        slope = np.diff(normalised(np.array([0.0, anchor.value[0]]))) / anchor.value
        unit = slope * scale / state.scales[dataset]
        return OrbitParts(continuum, smooth, whole, isotropic, smooth - unboxed, unit)

    @property
    def isotropic_size(self) -> float:
        """The largest of the ensembles' rms isotropic artifacts, under the likeliest prior."""
        return max(relative_size(p.isotropic, p.continuum)[0] for p in self._parts)

    @property
    def box_size(self) -> float:
        """The same for the effect of the box."""
        return max(relative_size(p.box, p.continuum)[0] for p in self._parts)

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
