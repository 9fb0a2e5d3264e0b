"""How a measured quantity runs with p, and how large the orders are that nobody has computed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyval

from h4mpi._types import Floats
from h4mpi.perturbation import series
from h4mpi.perturbation.operators import Terms, named_terms

GROWTH = 4.2  # times β₀: the ratio of one coefficient of a conversion to the one before
_CANCELLED = 0.3  # a last coefficient may be small by chance; it counts as at least this part


_NODES, _WEIGHTS = leggauss(24)
_STRONGEST = 0.2  # a = α/4π; no series means anything beyond
_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class Coupling:
    """a = α/4π in the scheme of these β and this Λ: the exact solution of the truncated series."""

    beta: Floats
    lambda_: float

    def __call__(self, mu: Floats) -> Floats:
        """By Newton's method in 1/a, in which ln μ² is nearly linear."""
        wanted = 2 * np.log(np.asarray(mu, dtype=float) / self.lambda_)
        inverse = self.beta[0] * wanted + 1 / _STRONGEST
        for _ in range(_NEWTON_STEPS):
            step = (wanted - self._ln_scale(1 / inverse)) * polyval(1 / inverse, self.beta)
            inverse = np.maximum(inverse + step, 1 / _STRONGEST)
            if np.abs(step).max() < 1e-12:
                break
        return 1 / inverse

    def ln_evolution(self, gamma: Floats, a: Floats) -> Floats:
        """∫ γ/(aβ) da, which is ln Z up to a constant."""
        leading = gamma[0] / self.beta[0]
        x, weights = _quadrature(a)
        regular = (polyval(x, gamma) / polyval(x, self.beta) - leading) / x
        return leading * np.log(a) + (regular * weights).sum(axis=-1)

    def _ln_scale(self, a: Floats) -> Floats:
        """ln μ²/Λ² = 1/β₀a + (β₁/β₀²) ln β₀a − ∫ [1/βx² − 1/β₀x² + β₁/β₀²x] dx."""
        b0, b1 = self.beta[:2]
        x, weights = _quadrature(a)
        regular = (1 / polyval(x, self.beta) - 1 / b0) / x**2 + b1 / (b0**2 * x)
        return 1 / (b0 * a) + b1 / b0**2 * np.log(b0 * a) - (regular * weights).sum(axis=-1)


def _quadrature(ends: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to each end, along a last axis."""
    half = np.asarray(ends)[..., None] / 2
    return half * (_NODES + 1), half * _WEIGHTS


@dataclass(frozen=True)
class Running(ABC):
    """Scales are in GeV, and Λ is that of MS-bar."""

    flavours: int
    lambda_: float

    @abstractmethod
    def ln_value(self, p: Floats) -> Floats: ...

    @abstractmethod
    def unknown_orders(self, p: Floats) -> Floats:
        """(point, order): what each adds to `ln_value` at its expected size."""


@dataclass(frozen=True)
class FactorRunning(Running):
    """Z in the scheme at p, over Z in MS-bar at μ."""

    terms: Terms
    mu: float

    @classmethod
    def of(cls, flavours: int, lambda_: float, operator: str, scheme: str, mu: float) -> Self:
        return cls(flavours, lambda_, named_terms(operator, scheme), mu)

    def ln_value(self, p: Floats) -> Floats:
        a, found = self.coupling(p), np.zeros(len(p))
        for power, gamma in self._gammas:
            at_p, at_mu = (self.coupling.ln_evolution(gamma, x) for x in (a, self._at_mu))
            found += power * (at_p - at_mu)
        for power, coefficients in self._conversions:
            found -= power * np.log(polyval(a, [1, *coefficients]))
        return found

    def unknown_orders(self, p: Floats) -> Floats:
        """Two more of the conversion, and one more of the anomalous dimension."""
        a, b0, orders = self.coupling(p), self.coupling.beta[0], np.zeros((len(p), 3))
        growth, loops = GROWTH * b0, min((len(own) for _, own in self._conversions), default=0)
        if loops:
            known = np.sum([power * own[:loops] for power, own in self._conversions], axis=0)
            # A series that ends at one loop may be zero there, and is then taken to be of order 1.
            last = max(abs(known[-1]), _CANCELLED * growth * abs(known[-2]) if loops > 1 else 1)
            orders[:, 0] = last * growth * a ** (loops + 1)
            orders[:, 1] = orders[:, 0] * growth * a
        for _, gamma in self._gammas:
            n, following = len(gamma), 2 * b0 * gamma[-1]  # the known ones grow so
            orders[:, 2] += following * (a**n - self._at_mu**n) / (n * b0)
        return orders

    @property
    def leading_gamma(self) -> float:
        return sum(power * gamma[0] for power, gamma in self._gammas)

    @cached_property
    def coupling(self) -> Coupling:
        """At five loops if an anomalous dimension has five."""
        loops = max([4, *map(len, self.terms.gammas)])
        return Coupling(series.at_flavours(series.BETA[:loops], self.flavours), self.lambda_)

    @cached_property
    def _at_mu(self) -> Floats:
        return self.coupling(np.array([self.mu]))

    @cached_property
    def _gammas(self) -> list[tuple[int, Floats]]:
        return [(n, series.at_flavours(own, self.flavours)) for own, n in self.terms.gammas.items()]

    @cached_property
    def _conversions(self) -> list[tuple[int, Floats]]:
        powers = self.terms.conversions
        return [(n, series.at_flavours(own, self.flavours)) for own, n in powers.items()]


@dataclass(frozen=True)
class TaylorRunning(Running):
    """The coupling α_T of the ghost-gluon vertex at zero ghost momentum."""

    def ln_value(self, p: Floats) -> Floats:
        return np.log(4 * np.pi * self.coupling(p))

    def unknown_orders(self, p: Floats) -> Floats:
        """β₄ changes ln a by −β₄a⁴/3β₀. The βᵢ are taken to grow as they last did."""
        a, beta = self.coupling(p), self.coupling.beta
        growth = max(beta[3] / beta[2], 2 * beta[0])
        fifth = beta[3] * growth * a**4 / (3 * beta[0])
        return np.column_stack([fifth, 0.75 * fifth * growth * a])

    @cached_property
    def coupling(self) -> Coupling:
        scale = self.lambda_ * series.taylor_over_ms_bar(self.flavours)
        return Coupling(series.at_flavours(series.BETA_TAYLOR, self.flavours), scale)
