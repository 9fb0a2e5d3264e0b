"""Families of coefficient functions, as (shell, function) matrices."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import Monomial

BASES = ("laurent", "chebyshev", "fourier")
DEFAULT_DEGREES = {"chebyshev": 4, "fourier": 2}


def unit_interval(x: Floats) -> Floats:
    """Map the range of x onto [−1, 1]."""
    return (2 * x - x.min() - x.max()) / (np.ptp(x) or 1.0)


def laurent(x: Floats, powers: tuple[int, int]) -> Floats:
    return (x[:, None] / np.sqrt(x.min() * x.max())) ** np.arange(powers[0], powers[1] + 1)


def chebyshev(x: Floats, degree: int) -> Floats:
    return chebvander(unit_interval(x), degree)


def fourier(x: Floats, degree: int) -> Floats:
    """The window is half a period, since a coefficient differs at its two ends."""
    angles = np.pi / 2 * unit_interval(x)[:, None] * np.arange(degree + 1)
    return np.hstack([np.cos(angles), np.sin(angles[:, 1:])])


def massive(x: Floats, mass: float) -> Floats:
    """The slope of a free propagator: (c₁ + c₂p²)/(p² + m²)²."""
    return laurent(x, (0, 1)) / (x[:, None] + mass**2) ** 2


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
