"""Gaussian priors on a family's coefficients, and the marginal likelihood of each.

A term's coefficient has the standard deviation

    amplitude · reach^(orders past a²) · roughness^degree · mixing^(factors past the first)

in units of its natural size, which makes each coefficient function a Gaussian process. The series
of f₀ falls as curvature^(degree − 1). All five settings are summed over.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.evidence import Problem, Scan
from h4mpi.extrapolation.methods.auto.families import Columns

_REACH = (1.0, 3.0)
_ROUGHNESS = (0.03, 0.2, 0.5)
_MIXING = (0.03, 1.0)
_LN_AMPLITUDE = np.arange(-8.0, 8.0)


@dataclass(frozen=True, eq=False)
class Prior:
    widths: Floats
    ln_evidence: float


class Reduced:
    """All that the evidence needs of a family."""

    def __init__(self, columns: Columns) -> None:
        weights = columns.weights
        dof = len(weights.error) - len(weights.shells)
        self.problem = Problem.of(weights.deviations(columns.matrix), columns.deviations, dof)
        self.absorbed = np.sqrt(weights.share)  # the direction a shell's free value takes
        self.leading = columns.leading
        rates = np.array(list(product(_REACH, _ROUGHNESS, _MIXING)))
        self.shapes = np.prod(rates[:, None] ** columns.exponents, axis=2)
        self._scans: dict[float, list[tuple[Floats, Scan]]] = {}

    @property
    def misfit(self) -> float:
        return self.problem.misfit

    def priors(self, noise: float, count: int = 40) -> list[Prior]:
        """The likeliest priors, when the data's variance is `noise` times the errors squared."""
        scans = self._scan(noise)
        table = np.array([scan.ln_evidence() for _, scan in scans]) - np.log(len(scans))
        table += _ln_prior(_LN_AMPLITUDE)
        best = np.unravel_index(np.argsort(-table, axis=None)[:count], table.shape)
        return [
            Prior(np.append(scans[i][0], self.shapes[j] * np.exp(_LN_AMPLITUDE[k])), table[i, j, k])
            for i, j, k in zip(*best, strict=True)
        ]

    def scatter(self, noise: float) -> tuple[float, float, float]:
        """The best ln evidence at `noise`; the best at any louder noise, and how much louder."""
        scans = [scan for _, scan in self._scan(noise)]
        levels = np.maximum([scan.noise for scan in scans], 1)
        stated = np.array([scan.ln_evidence() for scan in scans]) + _ln_prior(_LN_AMPLITUDE)
        louder = np.array([scan.ln_evidence(s) for scan, s in zip(scans, levels, strict=True)])
        louder += _ln_prior(_LN_AMPLITUDE + np.log(levels) / 2)
        return stated.max(), louder.max(), levels.flat[louder.argmax()]

    def _scan(self, noise: float) -> list[tuple[Floats, Scan]]:
        """For each prior of the leading columns: its widths, and the scan of the terms' priors."""
        if noise not in self._scans:
            split, problem = self.leading.shape[1], self.problem.scaled(noise)
            terms = np.arange(problem.matrix.shape[1]) >= split
            self._scans[noise] = []
            for f0 in self.leading:
                rest = problem.marginal(np.pad(f0, (0, terms.sum())), terms)
                self._scans[noise].append((f0, rest.scan(self.shapes, _LN_AMPLITUDE)))
        return self._scans[noise]


def _ln_prior(ln_amplitude: Floats) -> Floats:
    return -0.5 * ((ln_amplitude + 1) / 3) ** 2
