"""From fits to an estimate, with a statistical covariance by resampling or by propagation."""

import numpy as np

from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import STATISTICS, Budget, Estimate, side_by_side
from h4mpi.extrapolation.linear import resampling
from h4mpi.extrapolation.linear.data import Data
from h4mpi.extrapolation.linear.fit import Fit, propagated


def estimate_of(data: Data, fits: list[Fit]) -> Estimate:
    """The values of several fits to the same data, one after the other."""
    doubts = {
        part: Covariance.of(np.vstack([fit.estimator(shifts[fit.shells.orbit]) for fit in fits]))
        for part, shifts in data.doubts.items()
    }
    return _statistics(data, fits).widened(unsampled_budget(fits)).widened(doubts)


def unsampled_budget(fits: list[Fit]) -> Budget:
    return side_by_side([fit.budget for fit in fits], [len(fit.value) for fit in fits])


def _statistics(data: Data, fits: list[Fit]) -> Estimate:
    value, counts, choice = (
        np.concatenate([f.value for f in fits]),
        data.bin_counts,
        data.resampling,
    )
    if data.bin_means is None or counts is None:
        blocks = [fit.unsampled or propagated(data, [fit]) for fit in fits]
        return Estimate(value, {STATISTICS: Covariance.blocks(blocks)})

    shifts = np.vstack([fit.estimator(data.shifts(fit.shells)) for fit in fits]).T
    jackknife = bootstrap = None
    covariance = Covariance.of(resampling.jackknife_factor(shifts, counts))
    if choice.given:
        bootstrap = value + shifts / np.sqrt(len(counts))
    else:
        jackknife = value + resampling.jackknife(shifts, counts)
    if choice.kind == "none":
        covariance = propagated(data, fits)
    elif choice.kind == "bootstrap" and not choice.given:
        drawn = resampling.bootstrap(shifts, counts, choice.resamples, choice.seed)
        covariance = Covariance.of(resampling.bootstrap_factor(drawn, len(counts)))
        bootstrap = value + drawn
    return Estimate(value, {STATISTICS: covariance}, jackknife, bootstrap)
