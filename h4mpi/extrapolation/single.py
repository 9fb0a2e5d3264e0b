"""The result of one ensemble: a value for each shell, or a smooth curve."""

from dataclasses import replace

import numpy as np

from h4mpi._types import Floats
from h4mpi.ensemble.autocorrelation import FEW_BINS
from h4mpi.extrapolation import sommer
from h4mpi.extrapolation.bayes.noise import Noise, noisy_weights
from h4mpi.extrapolation.bayes.shrinkage import PLENTY_OF_BINS, shrinkage_weight
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import STATISTICS, UNSEEN_NOISE, Estimate
from h4mpi.extrapolation.errors.parameters import Parameters
from h4mpi.extrapolation.linear import resampling
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.linear.goodness import goodness
from h4mpi.extrapolation.linear.solver import Estimator
from h4mpi.extrapolation.linear.statistics import estimate_of, unsampled_budget
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.result.coordinates import lattice_to_physical, with_physical
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.extrapolation.result.parts import FittedOrbits


def shells_result(analysis: Analysis, fits: list[Fit]) -> Extrapolation:
    estimate = _allowing_for_few_bins(analysis, estimate_of(analysis.data, fits))
    if analysis.settings.method == "auto" and analysis.settings.resampling != "none":
        estimate = _shrunk(analysis, fits, estimate)
    orbits = [fitted_orbits(analysis, fit) for fit in fits]
    return _result(analysis, fits, estimate, orbits, _cornell_parameters(analysis, fits))


def curves_result(analysis: Analysis, curves: list[CurveFit]) -> Extrapolation:
    """At the shells, or at the points of `--at`. There is a curve for each time slice."""
    settings, fits = analysis.settings, [curve.fits[0] for curve in curves]
    at_shells = [curve.posterior.predict(np.sqrt(curve.fits[0].shells.x)) for curve in curves]
    resampled = settings.resampling != "none"
    orbits = [fitted_orbits(analysis, curve.fits[0], curve) for curve in curves]
    posterior = curves[0].posterior
    if settings.sommer:
        posterior = sommer.with_sommer(posterior, 1.0, "lattice spacings")

    parameters = posterior.parameters()
    if settings.slices and parameters:
        each = [own for curve in curves if (own := curve.posterior.parameters())]
        names = [_in_slice(n, fit) for own, fit in zip(each, fits, strict=True) for n in own.names]
        parameters = Parameters(
            tuple(names), Estimate.of_slices([p.estimate for p in each], resampled)
        )
    result = _result(analysis, fits, Estimate.of_slices(at_shells, resampled), orbits, parameters)
    if settings.slices:
        return result
    unit = lattice_to_physical(settings.spacing, analysis.shells.position_space)
    result = replace(result, posterior=posterior.in_units(unit).for_storing())
    return result if settings.at is None else result.at(settings.at)


def fitted_orbits(
    analysis: Analysis, fit: Fit, curve: CurveFit | None = None, index: int = 0
) -> FittedOrbits:
    """`index` is the ensemble's place in the fit of the `curve`."""
    shells, data = fit.shells, analysis.data
    error = data.error[shells.orbit]
    orbits = FittedOrbits(
        analysis.ensemble.n[shells.orbit],
        shells.index,
        data.mean[shells.orbit],
        error,
        fit.residuals,
    )
    if curve is None:
        return orbits
    parts = curve.parts[index]
    corrected = parts.smooth + fit.residuals * error * parts.unit
    return replace(orbits, x=shells.x[shells.index], corrected=corrected)


def _result(
    analysis: Analysis,
    fits: list[Fit],
    estimate: Estimate,
    orbits: list[FittedOrbits],
    parameters: Parameters | None,
) -> Extrapolation:
    ensemble, settings = analysis.ensemble, analysis.settings
    names = fits[0].shells.coordinates
    coordinates = {n: np.concatenate([fit.shells.coordinates[n] for fit in fits]) for n in names}
    starts = np.cumsum([0] + [len(fit.shells) for fit in fits[:-1]])
    orbits = [replace(o, shell=o.shell + start) for o, start in zip(orbits, starts, strict=True)]
    if parameters and settings.sommer and settings.spacing:
        parameters = parameters.in_fm("r0", settings.spacing, settings.spacing_error)
    if parameters:
        parameters = replace(parameters, estimate=parameters.estimate.with_all_noise())
    sampled = estimate.samples is not None
    return Extrapolation(
        geometry=ensemble.geometry,
        settings=settings.given(),
        coordinates=with_physical(coordinates, settings.spacing),
        estimate=estimate.with_all_noise(),
        fitted=parameters,
        bin_counts=ensemble.bin_counts if sampled else None,
        chain=ensemble.chain if sampled else None,
        goodness=goodness(analysis.data, fits),
        models=_models(fits),
        orbits=FittedOrbits.joined(orbits),
        notes=tuple(dict.fromkeys([*_notes(analysis), *(n for fit in fits for n in fit.notes)])),
        observable=ensemble.observable,
        dimension=ensemble.dimension,
    )


def _cornell_parameters(analysis: Analysis, fits: list[Fit]) -> Parameters | None:
    """Their errors come by the same route as those of the shells."""
    names, linear = [], []
    for fit in (fit for fit in fits if fit.parameters):
        mean = analysis.data.mean[fit.shells.orbit]
        found = {name: (float(row @ mean), row) for name, row in fit.parameters.items()}
        if analysis.settings.sommer:
            found["r0"] = sommer.of_cornell(fit.parameters, mean)
        value, rows = map(np.array, zip(*found.values(), strict=True))
        estimator = Estimator(fit.shells, None, rows, -np.eye(len(rows)))
        linear.append(replace(fit, value=value, estimator=estimator))
        names += [_in_slice(name, fit) if analysis.settings.slices else name for name in found]
    if not names:
        return None
    estimate = _allowing_for_few_bins(analysis, estimate_of(analysis.data, linear))
    return Parameters(tuple(names), estimate)


def _allowing_for_few_bins(analysis: Analysis, estimate: Estimate) -> Estimate:
    """For the paper's methods, which have no model of the noise to do that."""
    dof = analysis.data.error_dof
    if analysis.settings.method == "auto" or dof + 1 >= FEW_BINS:
        return estimate
    missed = estimate.budget[STATISTICS].scaled((noisy_weights(dof) - 1) ** 0.5)
    return estimate.widened({UNSEEN_NOISE: missed})


def _in_slice(name: str, fit: Fit) -> str:
    return f"{name} (nt = {fit.shells.sector[0]})"


def _models(fits: list[Fit]) -> dict[str, float]:
    """Model weights, averaged over the time slices."""
    names = dict.fromkeys(name for fit in fits for name in fit.models)
    weights = {name: sum(fit.models.get(name, 0) for fit in fits) / len(fits) for name in names}
    return dict(sorted(weights.items(), key=lambda item: -item[1]))


def _notes(analysis: Analysis) -> list[str]:
    settings, stored, notes = analysis.settings, analysis.ensemble.scale, []
    if reason := analysis.smooth_because:
        notes.append(f"{reason}, so auto fits one smooth curve, as --method smooth does")
    if settings.at is not None and settings.spacing is None and stored:
        ours, theirs = ("R/a", "fm") if analysis.shells.position_space else ("ap", "GeV")
        notes.append(
            f"--at is taken as {ours}. For {theirs} at the stored spacing of {stored}, "
            "add --spacing stored"
        )
    return notes + analysis.origin_notes()


def _shrunk(analysis: Analysis, fits: list[Fit], estimate: Estimate) -> Estimate:
    """The errors stay the resampled ones. Only their correlations are too many to sample."""
    data, sample = analysis.data, estimate.budget[STATISTICS]
    if data.bin_counts is None or data.error_dof >= PLENTY_OF_BINS * len(estimate.value):
        return estimate
    covariance = _modelled(analysis, fits)
    covariance = covariance.scaled(sample.error / covariance.error).compressed()
    if not data.resampling.given:  # bootstrap samples repeat, so leaving one out tests nothing
        others = Covariance.total(list(unsampled_budget(fits).values())).compressed()
        weight = shrinkage_weight(covariance, _bins(analysis, fits), others)
        covariance = covariance.scaled((1 - weight) ** 0.5) + sample.scaled(weight**0.5)
    return replace(estimate, budget=estimate.budget | {STATISTICS: covariance.compressed()})


def _bins(analysis: Analysis, fits: list[Fit]) -> Floats:
    """(shell, bin): the factor of the jackknife covariance."""
    data = analysis.data
    assert data.bin_counts is not None
    shifts = np.vstack([fit.estimator(data.shifts(fit.shells)) for fit in fits]).T
    return resampling.jackknife_factor(shifts, data.bin_counts)


def _modelled(analysis: Analysis, fits: list[Fit]) -> Covariance:
    """The fits applied to the noise model. Time slices are fitted apart, but share its modes."""
    whole, own, modes = Noise.of(analysis.data, analysis.shells), [], []
    for fit in fits:
        noise = whole.keep(np.isin(analysis.shells.orbit, fit.shells.orbit))
        own.append(fit.estimator.propagate(noise.own * np.sqrt(1 - noise.unseen)).compressed())
        modes.append(fit.estimator(noise.modes))
    return Covariance.blocks(own) + Covariance.of(np.vstack(modes))
