"""The common practice that the continuum fit is compared with: a cylinder cut, and a line in a²."""

from collections.abc import Sequence

import numpy as np

from h4mpi import Ensemble
from h4mpi._types import Floats
from h4mpi._units import HBAR_C

DEGREE = 5  # a cubic does not describe the QCD gluon


def dressing(ensemble: Ensemble, spacing: float, p: Floats, mu: float) -> tuple[Floats, Floats]:
    """p̂²D over its value at μ, and its jackknife error; NaN beyond the data.

    Momenta within 2π/L of the diagonal are fitted by a polynomial in ln p̂.
    """
    assert ensemble.bin_means is not None
    n, bins = ensemble.n, len(ensemble.bin_means)
    n2 = (n**2).sum(axis=1)
    hat2 = (4 * np.sin(np.pi * n / ensemble.geometry.lattice.size) ** 2).sum(axis=1)
    kept = (n2 - n.sum(axis=1) ** 2 / 4 <= 1) & (n2 >= 3)
    u = np.log(np.sqrt(hat2[kept]) * HBAR_C / spacing)
    samples = (ensemble.bin_means.sum(axis=0) - ensemble.bin_means) / (bins - 1)
    weights = (ensemble.mean / ensemble.error)[kept]
    fits = np.polyfit(u, np.log(samples[:, kept] * hat2[kept]).T, DEGREE, w=weights)
    curves = np.exp(np.vander(np.log([*p, mu]), DEGREE + 1) @ fits)
    curves = curves[:-1] / curves[-1]
    curves[np.log(p) > u.max()] = np.nan
    return curves.mean(axis=1), curves.std(axis=1) * np.sqrt(bins - 1)


def continuum(
    ensembles: Sequence[Ensemble], spacings: Sequence[float], p: Floats, mu: float
) -> tuple[Floats, Floats]:
    """The dressing function at a = 0, and its error. Two lattices must reach each p."""
    cut = np.array([dressing(e, a, p, mu) for e, a in zip(ensembles, spacings, strict=True)])
    limits = []
    for values, errors in cut.transpose(2, 1, 0):
        seen = np.isfinite(values)
        a2 = np.square(spacings)[seen]
        line, covariance = np.polyfit(a2, values[seen], 1, w=1 / errors[seen], cov="unscaled")
        limits.append((line[-1], np.sqrt(covariance[-1, -1])))
    value, error = np.transpose(limits)
    return value, error
