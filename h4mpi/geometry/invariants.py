"""The polynomials that break rotational symmetry, and their values at the target."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats
from h4mpi.geometry.shells import Shells

TARGETS = ("zero", "sphere")

# An invariant Σ_μ p_μ^i q_μ^j is named by its exponents, one for each vector.
Exponents = tuple[int, ...]


@dataclass(frozen=True)
class Monomial:
    """A product of invariants, such as (p^[4])²."""

    name: str
    degrees: tuple[int, ...]  # of each factor
    order: int  # the power of the lattice spacing with which it first appears
    values: Floats  # for each orbit: made dimensionless by x, less its value at the target
    power: float  # values·x^power is what a Laurent series in x multiplies


def artifact_terms(shells: Shells, order: int, target: str) -> list[Monomial]:
    """Every term up to a^order, lowest order first."""
    _, vectors, dimension = shells.vectors.shape
    if target == "sphere" and vectors > 1:
        raise InputError(f"pairs of momenta extrapolate to {option.target('zero')} only")
    scaled = shells.vectors / np.sqrt(shells.x)[shells.index, None, None]
    invariants = _invariants(scaled, order + 2)
    terms = []
    for count in range(1, order // 2 + 1):
        for factors in combinations_with_replacement(invariants, count):
            degrees = tuple(map(sum, factors))
            term_order = sum(degrees) - 2 * count
            if term_order > order:
                continue
            values = np.prod([invariants[factor] for factor in factors], axis=0)
            if target == "sphere":
                values -= sphere_average(degrees, dimension)
            values[np.abs(values) < 1e-13] = 0  # so that a term that vanishes does so exactly
            # In position space the series starts from R^−d, the artifact of a massless exchange.
            power = -dimension / 2 if shells.position_space else sum(degrees) / 2
            terms.append(
                Monomial(_name(factors, shells.symbols), degrees, term_order, values, power)
            )
    return sorted(terms, key=lambda term: term.order)


def sphere_average(degrees: tuple[int, ...], dimension: int) -> float:
    """The mean of Π_k R^[k] over the unit sphere, from the moments of its coordinates."""
    total = 0
    for axes in product(range(dimension), repeat=len(degrees)):
        exponents = np.bincount(axes, weights=degrees).astype(int)
        total += math.prod(math.prod(range(1, exponent, 2)) for exponent in exponents)
    return total / math.prod(range(dimension, dimension + sum(degrees), 2))


def _invariants(vectors: Floats, max_degree: int) -> dict[Exponents, Floats]:
    powers = [np.ones_like(vectors)]
    for _ in range(max_degree):
        powers.append(powers[-1] * vectors)
    return {
        exponents: np.prod([powers[e][:, v] for v, e in enumerate(exponents)], axis=0).sum(axis=1)
        for degree in range(4, max_degree + 1, 2)
        for exponents in product(range(degree, -1, -1), repeat=vectors.shape[1])
        if sum(exponents) == degree
    }


def _name(factors: tuple[Exponents, ...], symbols: str) -> str:
    parts = []
    for exponents, count in Counter(factors).items():
        name = "".join(f"{s}{e}" for s, e in zip(symbols, exponents, strict=True) if e)
        parts.append(f"[{name}]" + (f"^{count}" if count > 1 else ""))
    return "".join(parts)
