"""What a method of one ensemble states, and the coefficient functions as (shell, function)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import Options, declared, integer, option
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.fit.data import Data
from h4mpi.fit.linear import Fit
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import TARGETS, Monomial

MOST_FUNCTIONS = 20


@dataclass(frozen=True, kw_only=True)
class Method(Options):
    def resolved(self, ensemble: Ensemble) -> Self:
        """With its defaults. Refuses whatever would be ignored."""
        return self

    def fit(self, data: Data, shells: Shells) -> Fit:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Extrapolating(Method):
    title = "what is extrapolated"

    target: str = declared(None, "(default sphere in position space, else zero)", choices=TARGETS)

    def resolved(self, ensemble: Ensemble) -> Self:
        return replace(self, target=self.target or ensemble.geometry.default_target)


@dataclass(frozen=True, kw_only=True)
class Polynomial(Extrapolating):
    title = "global and local fits"

    order: int = declared(None, "(default 4; 2 for local and pairs)", integer, choices=(2, 4, 6))
    powers: Sequence[int] = declared(
        None,
        "Laurent (default -1 1)",
        integer,
        metavar=("LOW", "HIGH"),
        count=2,
        within=(-MOST_FUNCTIONS, MOST_FUNCTIONS),
    )

    def with_powers(self, ensemble: Ensemble, functions: str) -> Self:
        if self.powers and functions != "laurent":
            raise InputError(f"{option.powers} applies only to Laurent functions")
        if self.powers and self.powers[0] > self.powers[1]:
            raise InputError(f"{option.powers} takes the lowest and then the highest power")
        default = ensemble.geometry.default_powers if functions == "laurent" else None
        return replace(self, powers=self.powers or default)  # type: ignore[arg-type]


def laurent(x: Floats, powers: Sequence[int]) -> Floats:
    return (x[:, None] / np.sqrt(x.min() * x.max())) ** np.arange(powers[0], powers[1] + 1)


def term_values(shells: Shells, term: Monomial) -> Floats:
    """The term in lattice units, for each orbit."""
    return term.values * (shells.x**term.power)[shells.index]


def columns(shells: Shells, terms: list[Monomial], functions: Floats) -> Floats:
    """Every term times every function: (orbit, coefficient)."""
    per_orbit = functions[shells.index]
    parts = [term_values(shells, term)[:, None] * per_orbit for term in terms]
    return np.hstack([np.empty((len(shells.index), 0)), *parts])


def independent_terms(terms: list[Monomial]) -> tuple[list[Monomial], tuple[str, ...]]:
    """Drop terms that vanish, or that depend on others of their kind; say which."""
    kept: list[Monomial] = []
    vanishing, dependent = [], []
    for term in terms:
        alike = [other.values for other in kept if other.degrees == term.degrees]
        if not term.values.any():
            vanishing.append(term.name)
        elif alike and _spanned(np.column_stack(alike), term.values):
            dependent.append(term.name)
        else:
            kept.append(term)
    reasons = (("vanish", vanishing), ("depend on the other terms", dependent))
    return kept, tuple(
        f"reduced basis: {', '.join(names)} {reason} in these kinematics"
        for reason, names in reasons
        if names
    )


def _spanned(others: Floats, values: Floats) -> bool:
    rest = values - others @ np.linalg.lstsq(others, values)[0]
    return bool(np.linalg.norm(rest) < 1e-10 * np.linalg.norm(values))
