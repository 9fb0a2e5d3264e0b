"""Model families: a transform of the data, an expansion, and Chebyshev series in ln k²."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation.bases import unit_interval
from h4mpi.extrapolation.solver import Weights, by_row
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion, expansions

# For each order of a: the highest degree, and the most columns that the order may take.
_SERIES = {0: (12, 90), 2: (9, 100), 4: (7, 90), 6: (5, 30), 8: (3, 30)}
_SIGNIFICANCE = 5  # ln F and 1/F need every orbit this many errors from zero, on one side


@dataclass(frozen=True)
class Transform:
    """z(F) for F > 0, except for the identity. `back` also takes the error of z."""

    name: str
    forward: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    back: Callable[[Floats, Floats], Floats]
    relative: bool = False  # differences in z are already relative to F


_IDENTITY = Transform("F", lambda f: f, np.ones_like, lambda z, _: z)
_LOG = Transform("ln F", np.log, np.reciprocal, lambda z, _: np.exp(z.clip(-50, 50)), True)
# Where 1/F is compatible with zero, F gets an error of 100% instead of a pole.
_INVERSE = Transform(
    "1/F", np.reciprocal, lambda f: -(f**-2.0), lambda z, dz: 1 / np.maximum(z, dz)
)


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of a family. The first ones are f₀(k²) − f₀(p²), and the rest are terms."""

    weights: Weights
    matrix: Floats
    deviations: Floats  # of z from its shell means, in units of its error
    means: Floats  # of z
    isotropic: Ints  # the degree of each column of f₀; 0 for one that is linear in k²
    exponents: Ints  # (term column, 3): orders past a², degree, factors past the first


@dataclass(frozen=True, eq=False)
class Family:
    """Columns are built on demand, since all families' together would not fit in memory."""

    shells: Shells
    mean: Floats
    error: Floats
    transform: Transform
    expansion: Expansion

    @property
    def name(self) -> str:
        return f"{self.transform.name} in {self.expansion.name}"

    def columns(self) -> Columns:
        shells, expansion = self.shells, self.expansion
        weights = Weights(shells, self.error * np.abs(self.transform.slope(self.mean)))
        means, deviations = weights.split(self.transform.forward(self.mean))

        # Rows: each orbit at its k², then each shell at its target.
        squares = np.vstack([expansion.squares, expansion.targets])
        soft = squares + shells.x.min()
        u = np.column_stack([unit_interval(leg) for leg in np.log(soft).T])
        orbits = len(self.mean)
        envelope: Floats = np.ones(len(u))
        if not self.transform.relative:
            envelope = _power_law(u, np.hypot(means, weights.shell_error))

        blocks, exponents, isotropic = [], [], np.zeros(0, dtype=np.int64)
        if (expansion.squares != expansion.targets[shells.index]).any():
            series, degrees = _series(u, *_SERIES[0])
            linear = squares * np.median(envelope / soft.sum(axis=1))
            f0 = np.hstack([linear, by_row(envelope, series)])
            blocks.append(f0[:orbits] - f0[orbits:][shells.index])
            isotropic = np.concatenate([np.zeros(linear.shape[1], np.int64), degrees.clip(1)])
        for order in sorted({term.order for term in expansion.terms}):
            chosen = [i for i, term in enumerate(expansion.terms) if term.order == order]
            degree, budget = _SERIES[order]
            series, degrees = _series(u[:orbits], degree, budget // len(chosen))
            for i in chosen:
                blocks.append(by_row(envelope[:orbits] * expansion.sizes[:, i], series))
                factors = len(expansion.terms[i].degrees)
                exponents += [(order // 2 - 1, d, factors - 1) for d in degrees]
        return Columns(
            weights, np.hstack(blocks), deviations, means, isotropic, np.array(exponents)
        )


def families(shells: Shells, mean: Floats, error: Floats, target: str) -> Iterator[Family]:
    positive = (mean > _SIGNIFICANCE * error).all()
    for expansion in expansions(shells, target):
        for transform in (_IDENTITY, _LOG, _INVERSE) if positive else (_IDENTITY,):
            yield Family(shells, mean, error, transform, expansion)


def _series(u: Floats, degree: int, budget: int) -> tuple[Floats, Ints]:
    """Products of Chebyshev polynomials in the columns of u, and their total degrees."""
    variables = u.shape[1]
    while degree and math.comb(degree + variables, variables) > budget:
        degree -= 1
    polynomials = [chebvander(column, degree) for column in u.T]
    orders = np.array([o for o in product(range(degree + 1), repeat=variables) if sum(o) <= degree])
    series = np.prod([p[:, o] for p, o in zip(polynomials, orders.T, strict=True)], axis=0)
    degrees = orders.sum(axis=1)
    # Each degree as a whole gets the same prior size, however many variables there are.
    return series / np.bincount(degrees)[degrees], degrees


def _power_law(u: Floats, size: Floats) -> Floats:
    """A smooth, positive stand-in for |z|, fitted to the last rows of u."""
    design = np.column_stack([np.ones(len(u)), u.mean(axis=1) - u[-len(size) :].mean()])
    return np.exp(design @ np.linalg.lstsq(design[-len(size) :], np.log(size), rcond=1e-6)[0])
