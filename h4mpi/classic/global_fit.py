"""The global H4 method of arXiv:0705.3523: one fit of all shells in the window."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._diagnostic import Cure
from h4mpi._errors import InputError
from h4mpi._options import declared, integer, option
from h4mpi._types import Floats
from h4mpi.classic.method import MOST_FUNCTIONS, Polynomial, columns, independent_terms, laurent
from h4mpi.ensemble import Ensemble
from h4mpi.fit.data import Data
from h4mpi.fit.linalg import unit_interval
from h4mpi.fit.linear import Fit, Weights, solve
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import artifact_terms

DEFAULT_DEGREES = {"chebyshev": 4, "fourier": 2}
_REMEDY = Cure(
    "Widen the window ({}), lower {}, or take fewer {} or a lower {}.",
    option.n2_max,
    option.order,
    option.powers,
    option.degree,
)


@dataclass(frozen=True, kw_only=True)
class Global(Polynomial):
    basis: str = declared(None, "global (default laurent)", choices=("laurent", *DEFAULT_DEGREES))
    degree: int = declared(
        None, "Chebyshev (default 4) or Fourier (default 2)", integer, within=(0, MOST_FUNCTIONS)
    )

    def resolved(self, ensemble: Ensemble) -> Self:
        basis, order = self.basis or "laurent", self.order or ensemble.geometry.default_order
        if self.degree is not None and basis == "laurent":
            raise InputError(
                f"{option.degree} applies only to {option.basis('chebyshev')} or fourier"
            )
        degree: Any = DEFAULT_DEGREES.get(basis) if self.degree is None else self.degree
        found = replace(super().resolved(ensemble), basis=basis, order=order, degree=degree)
        return found.with_powers(ensemble, basis)

    def fit(self, data: Data, shells: Shells) -> Fit:
        """Each artifact term up to a^order gets a coefficient in the span of the functions."""
        terms, notes = independent_terms(artifact_terms(shells, self.order, self.target))
        matrix = columns(shells, terms, self._functions(shells.x))
        solution = solve(Weights.of(data, shells), matrix, _REMEDY)
        if solution.rank < matrix.shape[1]:
            notes += (
                f"reduced basis: {solution.rank} of {matrix.shape[1]} coefficients are "
                "independent, and the result does not depend on the rest",
            )
        return replace(Fit.of(data, solution), notes=notes)

    def _functions(self, x: Floats) -> Floats:
        if self.basis == "laurent":
            return laurent(x, self.powers)
        if self.basis == "chebyshev":
            return chebvander(unit_interval(x), self.degree)
        # The window is half a period, since a coefficient differs at its two ends.
        angles = np.pi / 2 * unit_interval(x)[:, None] * np.arange(self.degree + 1)
        return np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
