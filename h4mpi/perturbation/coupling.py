"""The exact solution of a truncated renormalisation group equation."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyval

from h4mpi._types import Floats

_NODES, _WEIGHTS = leggauss(24)
_STRONGEST = 0.2  # a = α/4π; no series means anything beyond
_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class Coupling:
    """a = α/4π in the scheme of these β and this Λ."""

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
