"""The outcome of a curve fit, which gives the curve at any point without another fit.

Each function is kept at Chebyshev nodes in ln p, and so is each column of its covariance. The
polynomial through the nodes reproduces such smooth functions to round-off. So a stored posterior
needs none of the terms and priors that made it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from h4mpi._errors import InputError
from h4mpi._options import Option, option
from h4mpi._types import Floats
from h4mpi.fit.estimate import Estimate, Parameters

NODES = 64  # more than twice the degree of the curve's series
SLACK = 1 + 1e-9  # an end of a window may come back rounded
_MOST_POINTS = 4096

# The names of the quantities in a posterior.
CURVE = "curve"
ORIGIN = "origin"  # the value at p = 0, which is measured apart from the curve
FACTOR, CONSTANT, SPACING = "factor", "constant", "spacing"  # one value for each ensemble


def curve_of(ensemble: int) -> str:
    """The name of one ensemble's own curve, with its isotropic artifacts and its box."""
    return f"curve of ensemble {ensemble + 1}"


def checked_points(at: Any, name: Option = option.at) -> Floats:
    """One or more numbers at which a curve is wanted."""
    try:
        values = np.atleast_1d(np.asarray(at, dtype=np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not 0 < len(values) <= _MOST_POINTS or not (values >= 0).all():
        raise InputError(f"{name} takes positive numbers, at most {_MOST_POINTS}")
    return values


def nodes_between(low: float, high: float) -> Floats:
    u = -np.cos(np.linspace(0, np.pi, NODES))
    return low * (high / low) ** ((u + 1) / 2)


@dataclass(frozen=True, eq=False)
class Posterior:
    nodes: Floats  # p or R, ascending
    estimate: Estimate  # of all quantities, so that they keep their correlations
    lengths: dict[str, int]  # how many of its values each quantity has, in their order
    sensitivity: Floats  # (ensemble, node): ∂curve/∂ ln a
    anchor: tuple[float, float] | None = None  # the point at which the curve is fixed, and to what
    parameter_names: tuple[str, ...] = ()  # the quantities that are reported as parameters

    def __contains__(self, name: str) -> bool:
        return name in self.lengths

    def __getitem__(self, name: str) -> Estimate:
        return self.estimate.keep(self.rows(name))

    def rows(self, name: str) -> slice:
        ends = dict(zip(self.lengths, np.cumsum(list(self.lengths.values())), strict=True))
        return slice(ends[name] - self.lengths[name], ends[name])

    def predict(self, points: Floats, name: str = CURVE) -> Estimate:
        """The curve at these p or R. At 0 it is the measured origin."""
        at_origin = points == 0
        gradients = {name: self.interpolation(points)}
        if at_origin.any() and name == CURVE:
            gradients[ORIGIN] = at_origin[:, None].astype(float)
        gradient = self.gradient(gradients)
        value = gradient @ self.estimate.value
        if self.anchor and name == CURVE:  # exact by definition, not just to round-off
            fixed = np.isclose(points, self.anchor[0], rtol=1e-12, atol=0)
            value[fixed], gradient[fixed] = self.anchor[1], 0
        return self.estimate.propagated(value, gradient)

    def interpolation(self, points: Floats, derivative: int = 0) -> Floats:
        """(point, node): takes values at the nodes to a derivative in ln p at the points.

        The row of the origin is zero.
        """
        self.require_inside(points)
        ln_low, ln_high = np.log(self.nodes[[0, -1]])

        def polynomials(x: Floats, degree: int) -> Floats:
            return chebvander((2 * np.log(x) - ln_low - ln_high) / (ln_high - ln_low), degree)

        coefficients = np.linalg.inv(polynomials(self.nodes, len(self.nodes) - 1))
        coefficients = chebder(coefficients, derivative, scl=2 / (ln_high - ln_low))
        weights, moving = np.zeros((len(points), len(self.nodes))), points > 0
        weights[moving] = polynomials(points[moving], len(coefficients) - 1) @ coefficients
        return weights

    def require_inside(self, points: Floats) -> None:
        low, high = self.nodes[[0, -1]]
        if (points == 0).any() and ORIGIN not in self:
            raise InputError("this fit has no measured value at 0")
        for point in points[(points != 0) & ((points * SLACK < low) | (points > high * SLACK))]:
            raise InputError(
                f"{point:g} lies outside the data, which the fit places from {low:.5g} to "
                f"{high:.5g}"
            )

    def gradient(self, by_name: Mapping[str, Floats]) -> Floats:
        """(output, value of `estimate`), from the gradients with respect to some quantities."""
        outputs = len(next(iter(by_name.values())))
        gradient = np.zeros((outputs, len(self.estimate.value)))
        for name, part in by_name.items():
            gradient[:, self.rows(name)] = part
        return gradient

    def with_quantity(self, name: str, value: Floats, gradient: Floats) -> "Posterior":
        """With a function of its quantities as one more."""
        whole = np.vstack([np.eye(len(self.estimate.value)), gradient])
        estimate = self.estimate.propagated(np.append(self.estimate.value, value), whole)
        return replace(self, estimate=estimate, lengths=self.lengths | {name: len(value)})

    def with_parameter(self, name: str, value: float, gradient: Floats) -> "Posterior":
        extended = self.with_quantity(name, np.array([value]), gradient)
        return replace(extended, parameter_names=(*self.parameter_names, name))

    def reporting(self, names: tuple[str, ...]) -> "Posterior":
        return replace(self, parameter_names=names)

    def parameters(self) -> Parameters | None:
        rows = np.array([self.rows(name).start for name in self.parameter_names])
        return Parameters(self.parameter_names, self.estimate.keep(rows)) if len(rows) else None

    def for_storing(self) -> "Posterior":
        """With only the quantities that `predict` needs."""
        wanted = (CURVE, ORIGIN, *map(curve_of, range(len(self.sensitivity))))
        lengths = {name: length for name, length in self.lengths.items() if name in wanted}
        rows = np.r_[tuple(map(self.rows, lengths))]
        estimate = self.estimate.keep(rows).compressed()
        return Posterior(self.nodes, estimate, lengths, self.sensitivity, self.anchor)

    def in_units(self, unit: float) -> "Posterior":
        """With p or R multiplied by `unit`."""
        anchor = (self.anchor[0] * unit, self.anchor[1]) if self.anchor else None
        return replace(self, nodes=self.nodes * unit, anchor=anchor)
