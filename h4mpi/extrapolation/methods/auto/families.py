"""Model families: a transform of the data, an expansion, and Chebyshev series in ln k²."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation.bases import unit_interval
from h4mpi.extrapolation.solver import Weights, by_row
from h4mpi.extrapolation.transforms import Transform, transforms
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion, distant_terms, expansions

# For each order of a: the highest degree, and the most columns that the order may take.
_SERIES = {0: (12, 90), 2: (9, 100), 4: (7, 90), 6: (5, 30), 8: (3, 30)}
_CURVATURE = (0.0, 0.25, 0.5)  # of f₀; 0 leaves it linear in k², as at tree level
_DISTANT = np.array([0, 0.3, 1, 3, 10, 30, 100, 1000])  # in errors


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of a family. The first ones are no terms: f₀(k²) − f₀(p²), or distant ones."""

    weights: Weights
    matrix: Floats
    deviations: Floats  # of z from its shell means, in units of its error
    means: Floats  # of z
    leading: Floats  # (prior, column): the widths that the first columns may have
    exponents: Ints  # (term column, 3): orders past a², degree, factors past the first


@dataclass(frozen=True, eq=False)
class Family:
    """Columns are built on demand, since all families' together would not fit in memory."""

    shells: Shells
    mean: Floats
    error: Floats
    transform: Transform
    expansion: Expansion
    target: str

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

        blocks, exponents, leading = [], [], np.zeros((1, 0))
        if (expansion.squares != expansion.targets[shells.index]).any():
            series, degrees = _series(u, *_SERIES[0])
            linear = squares * np.median(envelope / soft.sum(axis=1))
            f0 = np.hstack([linear, by_row(envelope, series)])
            blocks.append(f0[:orbits] - f0[orbits:][shells.index])
            falling = [(c > 0) * c ** (degrees - 1).clip(0) for c in _CURVATURE]
            leading = np.pad(falling, ((0, 0), (linear.shape[1], 0)), constant_values=1)
        elif shells.falling:
            distant, widths = distant_terms(shells, self.target)
            blocks.append(distant)
            leading = np.outer(_DISTANT * np.median(weights.error), widths)
        for order in sorted({term.order for term in expansion.terms}):
            chosen = [i for i, term in enumerate(expansion.terms) if term.order == order]
            degree, budget = _SERIES[order]
            series, degrees = _series(u[:orbits], degree, budget // len(chosen))
            for i in chosen:
                blocks.append(by_row(envelope[:orbits] * expansion.sizes[:, i], series))
                factors = len(expansion.terms[i].degrees)
                exponents += [(order // 2 - 1, d, factors - 1) for d in degrees]
        return Columns(weights, np.hstack(blocks), deviations, means, leading, np.array(exponents))


def families(shells: Shells, mean: Floats, error: Floats, target: str) -> Iterator[Family]:
    for expansion in expansions(shells, target):
        for transform in transforms(mean, error):
            yield Family(shells, mean, error, transform, expansion, target)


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
