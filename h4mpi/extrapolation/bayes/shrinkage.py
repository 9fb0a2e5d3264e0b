"""A covariance of free shell values that can be inverted, also with fewer bins than shells.

The sample covariance S is then singular. The covariance T that the noise model gives is not, but it
misses some of the correlations. So the result is shrunk:  (1 − λ)·T + λ·S.
"""

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.errors.covariance import Covariance

PLENTY_OF_BINS = 10  # for each value; inverting a sample covariance then inflates χ² by a tenth
_BISECTIONS = 7


def shrinkage_weight(target: Covariance, bins: Floats, systematic: Covariance) -> float:
    """The λ under which a new sample has the χ² that it should, which is 1 for each shell.

    S = Σ b bᵀ over the B columns b of `bins`. Each stands for a new sample, once it is taken out of
    the covariance C. By the Sherman-Morrison formula, that turns its q = bᵀC⁻¹b into
    q/(1 − λq·B/(B − 1)).
    """
    shared = Covariance.of(systematic.factor[:, systematic.signs > 0])
    shells, count = bins.shape
    both = np.hstack([bins, shared.factor])
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        weight = (low + high) / 2
        total = target.scaled((1 - weight) ** 0.5) + Covariance.of(bins * weight**0.5) + shared
        of_bins, of_systematic = np.split(np.sum(both * total.solve(both), axis=0), [count])
        left_out = of_bins / (1 - weight * of_bins * count / (count - 1)).clip(1e-9)
        if left_out.sum() + of_systematic.sum() < shells:
            low = weight
        else:
            high = weight
    return low
