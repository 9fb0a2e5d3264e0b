"""The statistical covariance of a fit, by resampling or by propagation."""

from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import resampling
from h4mpi.extrapolation.analysis import Analysis
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.fit import Fit
from h4mpi.extrapolation.noise import Noise

_PLENTY = 10  # bins for each value; inverting a sample covariance then inflates χ² by a tenth


class Statistics(NamedTuple):
    covariance: Covariance
    jackknife: Floats | None = None  # shifts of the values
    bootstrap: Floats | None = None


def statistics(analysis: Analysis, fits: list[Fit]) -> Statistics:
    data, settings = analysis.data, analysis.settings
    if data.bin_means is None or data.bin_counts is None:
        if all(fit.noise for fit in fits):
            return Statistics(_modelled(analysis, fits).compressed())
        return Statistics(analysis.propagated(fits))
    counts = data.bin_counts
    shifts = np.vstack([fit.estimator(data.shifts(fit.shells)) for fit in fits]).T
    jackknife: Floats | None = resampling.jackknife(shifts, counts)
    bootstrap = None
    given = analysis.ensemble.samples == "bootstrap"
    if given:
        jackknife, bootstrap = None, shifts / np.sqrt(len(counts))
    if settings.resampling == "none":
        return Statistics(analysis.propagated(fits), jackknife, bootstrap)
    if settings.resampling == "jackknife" or given:
        covariance = Covariance.of(resampling.jackknife_factor(shifts, counts))
    else:
        bootstrap = resampling.bootstrap(shifts, counts, settings.resamples, settings.seed)
        covariance = Covariance.of(resampling.bootstrap_factor(bootstrap, len(counts)))
    if (
        settings.method == "auto"
        and not analysis.smooth
        and data.error_dof < _PLENTY * shifts.shape[1]
    ):
        # The errors stay the resampled ones. Only their correlations are too many to sample.
        model = _modelled(analysis, fits)
        model = model.scaled(covariance.error / model.error).compressed()
        systematic = Covariance.blocks([fit.systematic for fit in fits if fit.systematic])
        bins = resampling.jackknife_factor(shifts, counts)
        # Bootstrap samples repeat one another, so leaving one out tests nothing.
        weight = 0.0 if given else _sample_weight(model, bins, systematic)
        covariance = (
            model.scaled((1 - weight) ** 0.5) + covariance.scaled(weight**0.5)
        ).compressed()
    return Statistics(covariance, jackknife, bootstrap)


def _sample_weight(model: Covariance, bins: Floats, systematic: Covariance) -> float:
    """The mixture of the sample and the model under which a bin left out has the χ² that it should.

    The model alone misses some correlation, and is too wide. The sample alone is singular.
    """
    shared = Covariance.of(systematic.factor[:, systematic.signs > 0])
    low, high = 0.0, 1.0
    for _ in range(7):
        weight = (low + high) / 2
        total = model.scaled((1 - weight) ** 0.5) + Covariance.of(bins * weight**0.5) + shared
        both = np.hstack([bins, shared.factor])
        own, others = np.split(np.sum(both * total.solve(both), axis=0), [bins.shape[1]])
        left_out = np.sum(own / (1 - weight * own * len(own) / (len(own) - 1)).clip(1e-9))
        low, high = (weight, high) if left_out + others.sum() < len(bins) else (low, weight)
    return low


def _modelled(analysis: Analysis, fits: list[Fit]) -> Covariance:
    """The fits' own structure, applied to a model of the noise."""
    if len(fits) == 1 or analysis.data.bin_means is None:
        noises = (fit.noise or Noise.of(analysis.data, fit.shells) for fit in fits)
        return Covariance.blocks(
            [n.through(f.estimator) for n, f in zip(noises, fits, strict=True)]
        )
    # Time slices are fitted apart, but share their noise.
    whole, own, modes = Noise.of(analysis.data, analysis.shells), [], []
    for fit in fits:
        rows = np.isin(analysis.shells.orbit, fit.shells.orbit)
        own.append(
            fit.estimator.propagate(whole.own[rows] * np.sqrt(1 - whole.unseen)).compressed()
        )
        modes.append(fit.estimator(whole.modes[rows]))
    return Covariance.blocks(own) + Covariance.of(np.vstack(modes))
