"""One family's answer, averaged over its priors."""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.evidence import Mixture
from h4mpi.extrapolation.methods.auto.families import Family
from h4mpi.extrapolation.solver import Design, Estimator, Weights, by_row


@dataclass(frozen=True, eq=False)
class Posterior:
    value: Floats
    estimator: Estimator  # the derivative of the value, at fixed priors and weights
    unresolved: Floats  # (shell, k): a factor of the covariance that noise does not explain
    residuals: Floats
    parameters: float  # how many coefficients the data determine
    _weights: Weights
    _slope: Floats
    _basis: Floats
    _smoother: Floats

    def respond(self, data: Floats) -> Floats:
        """The derivative of the residuals."""
        deviations = self._weights.deviations(by_row(self._slope, data))
        fitted = self._basis @ (self._smoother @ (self._basis.T @ deviations))
        return by_row(np.sign(self._slope), deviations - fitted)


def posterior(family: Family, widths: list[Floats], shares: Floats, noise: float) -> Posterior:
    """Mix the ridge solutions of the priors `widths` with the weights `shares`."""
    columns = family.columns()
    weights = columns.weights
    design = Design(weights, columns.matrix)
    data = design.basis.T @ columns.deviations
    scale = noise**-0.5
    mixture = Mixture.of(design.triangle * scale, data * scale, np.array(widths), shares)
    mixed, systematic = mixture.filter * scale, design.means @ mixture.root()

    loadings = design.means @ mixed
    variance = noise * (weights.shell_error**2 + (loadings**2).sum(axis=1))
    z_error = np.sqrt(variance + (systematic**2).sum(axis=1))
    value = family.transform.back(columns.means - loadings @ data, z_error)

    inward, outward = family.transform.slope(family.mean), 1 / family.transform.slope(value)
    # With fewer degrees of freedom than columns, the basis leaks into the shell means.
    basis = weights.deviations(by_row(weights.error, design.basis))
    estimator = Estimator(
        family.shells,
        weights.share * inward * outward[family.shells.index],
        basis.T * (inward / weights.error),
        by_row(outward, loadings),
    )
    smoother = design.triangle @ mixed
    return Posterior(
        value,
        estimator,
        by_row(outward, systematic),
        np.sign(inward) * (columns.deviations - basis @ (smoother @ data)),
        float(np.trace(smoother)),
        weights,
        inward,
        basis,
        smoother,
    )
