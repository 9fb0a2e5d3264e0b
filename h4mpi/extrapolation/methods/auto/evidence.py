"""Gaussian priors on a family's coefficients, and the marginal likelihood of each.

A term's coefficient has the standard deviation

    amplitude · reach^(orders past a²) · roughness^degree · mixing^(factors past the first)

in units of its natural size, which makes each coefficient function a Gaussian process. The series
of f₀ falls as curvature^(degree − 1). All five settings are summed over.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.methods.auto.families import Columns

_REACH = (1.0, 3.0)
_ROUGHNESS = (0.03, 0.2, 0.5)
_MIXING = (0.03, 1.0)
_CURVATURE = (0.0, 0.25, 0.5)  # 0 leaves f₀ linear in k², as at tree level
_LN_AMPLITUDE = np.arange(-8.0, 8.0)
_LN_AMPLITUDE_PRIOR = -0.5 * ((_LN_AMPLITUDE + 1) / 3) ** 2


@dataclass(frozen=True, eq=False)
class Prior:
    widths: Floats
    ln_evidence: float


class Reduced:
    """All that the evidence needs of a family, in a size independent of the number of orbits."""

    def __init__(self, columns: Columns) -> None:
        # With the data as a last column, the triangle alone holds the whole problem.
        matrix = np.column_stack([columns.weights.deviations(columns.matrix), columns.deviations])
        triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
        count = columns.matrix.shape[1]
        self.triangle, self.data = triangle[:count, :count], triangle[:count, count]
        self.misfit = float(np.sum(triangle[count:, count] ** 2))
        self.absorbed = np.sqrt(columns.weights.share)  # the direction a shell's free value takes
        self.isotropic, self.exponents = columns.isotropic, columns.exponents

    def priors(self, noise: float, count: int = 40) -> list[Prior]:
        """The likeliest priors, when the data's variance is `noise` times the errors squared."""
        shapes = list(self._shapes(noise))
        table = np.array([evidence for _, _, evidence in shapes])
        best = np.unravel_index(np.argsort(-table, axis=None)[:count], table.shape)
        return [
            Prior(
                np.concatenate([shapes[i][0], shapes[i][1] * np.exp(_LN_AMPLITUDE[j])]), table[i, j]
            )
            for i, j in zip(*best, strict=True)
        ]

    def _shapes(self, noise: float) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Widths of f₀, widths of the terms at amplitude 1, and ln evidence at each amplitude."""
        split = len(self.isotropic)
        triangle, data = self.triangle / np.sqrt(noise), self.data / np.sqrt(noise)
        curvatures = _CURVATURE if split else _CURVATURE[:1]
        for curvature in curvatures:
            f0 = np.where(
                self.isotropic, (curvature > 0) * curvature ** (self.isotropic - 1).clip(0), 1
            )
            # Marginalise f₀ by whitening with its share of the covariance.
            modes, strength, _ = np.linalg.svd(triangle[:, :split] * f0)
            scale = np.hypot(1, np.pad(strength, (0, len(modes) - len(strength))))
            whiten = (modes / scale).T
            constant = self.misfit / noise + 2 * np.log(scale).sum() + 2 * np.log(len(curvatures))
            terms, rest = whiten @ triangle[:, split:], whiten @ data
            for settings in product(_REACH, _ROUGHNESS, _MIXING):
                widths = np.prod(np.array(settings) ** self.exponents, axis=1)
                modes, strength, _ = np.linalg.svd(terms * widths, full_matrices=False)
                inside = modes.T @ rest
                variance = 1 + np.outer(np.exp(2 * _LN_AMPLITUDE), strength**2)
                cost = (inside**2 / variance + np.log(variance)).sum(axis=1)
                cost += constant + np.sum((rest - modes @ inside) ** 2)
                yield f0, widths, _LN_AMPLITUDE_PRIOR - cost / 2
