"""The variables in which artifacts can be expanded.

In momentum space a Green function is periodic, so it is a smooth function of the sums Σ p̂^2k, with
p̂ = 2 sin(p/2). Expanding in those resums whole towers of the polynomial invariants. In the
continuum a lattice momentum k² becomes p², and every other such sum vanishes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats, Ints
from h4mpi.geometry.invariants import Monomial, artifact_terms
from h4mpi.geometry.shells import Shells

# k² = Σ p̂² + c p̂⁴ for the three common discretisations of a derivative.
_LATTICE_MOMENTA = {"p-hat": 0.0, "sin p": -1 / 4, "improved p-hat": 1 / 12}
_ENOUGH_TERMS = 10  # no further order is added; pairs would go from 27 terms to 106
_DIRECTIONS = 4000
_IMAGE_DEGREE = 7


@dataclass(frozen=True, eq=False)
class Expansion:
    """F = f₀(k²) + Σ f_term(k²)·term, where k² tends to its target and the terms to zero."""

    name: str
    squares: Floats  # (orbit, leg): k², or the shell's own p² or R²
    targets: Floats  # (shell, leg)
    monomials: list[Monomial]
    sizes: Floats  # (orbit, monomial): each with a coefficient of natural size


def expansions(shells: Shells, target: str, soft: float | None = None) -> Iterator[Expansion]:
    """The polynomial expansion, and the periodic ones where they apply.

    With `soft`, a periodic term is divided by powers of k² + soft and by nothing else, so that it
    is the same function on every lattice.
    """
    present = shells.legs.any(axis=0)
    targets = shells.legs[:, present] * shells.unit
    x = shells.x[shells.index]
    terms = _terms(shells, 8, target)
    if shells.position_space:
        terms = _harmonics(shells, terms, target)
    sizes = [_natural(term, x, shells.position_space) for term in terms]
    yield Expansion("polynomial", targets[shells.index], targets, terms, np.column_stack(sizes))
    symmetric_pairs = shells.vectors.shape[1] > shells.legs.shape[1]
    if shells.position_space or target != "zero" or symmetric_pairs:
        return
    legs = shells.vectors
    if legs.shape[1] > 1:
        legs = np.concatenate([legs, -legs.sum(axis=1, keepdims=True)], axis=1)
    hat2 = 4 * np.sin(legs[:, present] / 2) ** 2
    terms = _terms(replace(shells, vectors=2 * np.sin(shells.vectors / 2)), 6, target)
    for name, c in _LATTICE_MOMENTA.items():
        squares = (hat2 + c * hat2**2).sum(axis=2)
        # Each factor of a term is measured against k², not p².
        k2 = squares.mean(axis=1)
        ratio = (x + x.min()) / (k2 + x.min()) if soft is None else x / (k2 + soft)
        sizes = [_natural(term, x, False) * ratio ** len(term.degrees) for term in terms]
        yield Expansion(name, squares, targets, terms, np.column_stack(sizes))


def image_harmonics(shells: Shells, target: str) -> tuple[Floats, Ints, Ints]:
    """Harmonics times R²·T_d(R): (orbit, column), and each column's order and degree d."""
    reach = np.sqrt(shells.x / shells.x.max())[shells.index]
    harmonics = _harmonics(shells, artifact_terms(shells, 6, target), target)
    series = chebvander(2 * reach - 1, _IMAGE_DEGREE) * reach[:, None] ** 2
    columns = np.hstack([harmonic.values[:, None] * series for harmonic in harmonics])
    order = np.repeat([harmonic.order for harmonic in harmonics], series.shape[1])
    return columns, order, np.tile(np.arange(series.shape[1]), len(harmonics))


def _terms(shells: Shells, highest: int, target: str) -> list[Monomial]:
    """All terms of as many whole orders as stay affordable."""
    terms: list[Monomial] = []
    for order in range(2, highest + 1, 2):
        if len(terms) > _ENOUGH_TERMS:
            break
        terms = artifact_terms(shells, order, target)
    return terms


def _harmonics(shells: Shells, terms: list[Monomial], target: str) -> list[Monomial]:
    """The terms made orthonormal over directions, lowest order first.

    At a distance, each order of a brings new hypercubic harmonics. As plain products of invariants
    those would need large coefficients that nearly cancel, which no simple prior describes.
    """
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, *shells.vectors.shape[1:]))
    lengths = (directions**2).sum(axis=(1, 2))
    sphere = replace(shells, vectors=directions, x=lengths, index=np.arange(_DIRECTIONS))
    found: list[tuple[Floats, Monomial]] = []
    for probe, term in zip(artifact_terms(sphere, terms[-1].order, target), terms, strict=True):
        samples, values = probe.values, term.values
        for lower_samples, lower in found:
            overlap = np.mean(samples * lower_samples)
            samples, values = samples - overlap * lower_samples, values - overlap * lower.values
        if (norm := np.sqrt(np.mean(samples**2))) > 1e-9:
            found.append(
                (samples / norm, replace(term, values=values / norm, degrees=(sum(term.degrees),)))
            )
    return [term for _, term in found]


def _natural(term: Monomial, x: Floats, position_space: bool) -> Floats:
    """Sizes as for nearest-neighbour hopping: p̂² in momentum space, its Green function in R."""
    k = term.order // 2
    if position_space:
        return term.values * math.factorial(k) / 5 / x**k
    return term.values * math.prod(2 / math.factorial(d) for d in term.degrees) * x**k
