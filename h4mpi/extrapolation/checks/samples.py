"""Whether the data agree with their own errors, and with the fit."""

from collections.abc import Iterator

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi.ensemble import conventions, readings
from h4mpi.ensemble.point_means import PointMeans
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.linear.goodness import goodness
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.result.goodness import REJECTED, Goodness

EXCESS_SCATTER = 1.5  # in variance; less hardly changes an error
TOO_QUIET = 0.2  # of the expected χ²; samples of the wrong kind give 1/(their number) or less
_SEE_THE_ENSEMBLE = "The likely cause is in the ensemble's own warning"
_HARMLESS = (Cause.INCOMPLETE, Cause.JOURNAL, Cause.DAMAGED_JOURNAL, Cause.FEW_BINS, Cause.NO_BETA)


def inherited(analysis: Analysis) -> Iterator[Diagnostic]:
    """`unlike_slices` takes those on time slices."""
    for found in analysis.ensemble.diagnostics:
        if found.cause is not Cause.UNLIKE_SLICES:
            yield found


def unlike_slices(analysis: Analysis) -> Iterator[Diagnostic]:
    """Time slices that must not be fitted together. Not every ensemble was checked for that."""
    ensemble = analysis.ensemble
    if analysis.settings.sliced:
        return
    found = next((own for own in ensemble.cautions if own.cause is Cause.UNLIKE_SLICES), None)
    if not found and ensemble.geometry.lattice.time_is_distinct:
        orbits = PointMeans(ensemble.n, ensemble.mean, ensemble.error, ensemble.n_configs)
        lowest = conventions.lowest(ensemble.geometry, ensemble.n)
        found = readings.better_reading(ensemble.geometry, orbits.keep(lowest))
    if found and found.cause is Cause.UNLIKE_SLICES:
        yield found
    elif ensemble.renormalised and mixes_matsubara_modes(analysis):  # a field that interacts
        evidence = (
            f"the lattice {ensemble.geometry.lattice} is at finite temperature, where each "
            "Matsubara mode has a curve of its own, and this fit mixes them"
        )
        yield Diagnostic(Cause.UNLIKE_SLICES, evidence, readings.SLICES_CURE.capitalize())


def mixes_matsubara_modes(analysis: Analysis) -> bool:
    ensemble = analysis.ensemble
    lattice, modes = ensemble.geometry.lattice, ensemble.n[analysis.shells.orbit, -1]
    if ensemble.geometry.space != "momentum" or ensemble.geometry.twisted:
        return False
    short_time = lattice.dimension > 2 and lattice.extents[-1] < lattice.size
    return short_time and not analysis.settings.sliced and len(set(modes)) > 1


def misfit_between_slices(analysis: Analysis, sliced: list[Fit]) -> Iterator[Diagnostic]:
    """For data that one curve does not describe, given the fits of each slice by itself."""
    if max(fit.scatter for fit in sliced) < EXCESS_SCATTER:
        if not goodness(analysis.data, sliced).rejected:
            evidence = "the data fit within each Matsubara mode, but not as one curve"
            yield Diagnostic(Cause.UNLIKE_SLICES, evidence, readings.SLICES_CURE.capitalize())


def _has_a_known_fault(analysis: Analysis) -> bool:
    return any(found.cause not in _HARMLESS for found in analysis.ensemble.diagnostics)


def _could_be_samples(analysis: Analysis, fit: Fit) -> bool:
    """h4mpi knows what it has made itself."""
    ensemble = analysis.ensemble
    made_here = ensemble.run or ensemble.renormalised is not None
    return not made_here and conventions.could_be_samples(fit.scatter, ensemble.n_configs)


def no_samples(analysis: Analysis) -> Iterator[Diagnostic]:
    if analysis.data.correlations_unknown:
        yield Diagnostic(
            Cause.NO_SAMPLES,
            "there are no samples, so nothing shows how the orbits are correlated",
            "Ingest a value for each configuration to carry their correlations through",
        )


def excess_scatter(analysis: Analysis, fit: Fit) -> Iterator[Diagnostic]:
    if fit.scatter < EXCESS_SCATTER:
        return
    cure = "Bins that are too short can cause this, and so can a window that is too wide"
    if _has_a_known_fault(analysis):
        cure = _SEE_THE_ENSEMBLE
    elif analysis.ensemble.samples == "configs" and _could_be_samples(analysis, fit):
        cure += ". If these are jackknife or bootstrap samples, ingest them with --samples"
    elif analysis.ensemble.samples == "bootstrap":
        cure += ". If these are jackknife samples, ingest them with --samples jackknife"
    yield Diagnostic(
        Cause.EXCESS_SCATTER,
        f"the data scatter {fit.scatter**0.5:.2g} times more than their errors, and the result's "
        "errors are widened to match",
        cure,
    )


def errors_too_large(analysis: Analysis, quality: Goodness) -> Iterator[Diagnostic]:
    """N samples that are declared as the wrong kind have a variance N or N² times too large."""
    kind = analysis.ensemble.samples
    if kind == "configs" or not quality.expected or not quality.p_value > 1 - REJECTED:
        return
    ratio = quality.chi2 / quality.expected
    if ratio > TOO_QUIET:
        return
    real, cure = "configurations", "Ingest configurations without --samples"
    if kind == "jackknife":
        real = "bootstrap samples or configurations"
        cure = "Ingest the first with --samples bootstrap, and the second without --samples"
    yield Diagnostic(
        Cause.ERRORS_TOO_LARGE,
        f"the errors are at least {ratio**-0.5:.0f} times larger than the scatter of the data, as "
        f"when {real} are declared as {kind} samples",
        cure,
    )


def misfit(analysis: Analysis, quality: Goodness) -> Iterator[Diagnostic]:
    if not quality.rejected:
        return
    if _has_a_known_fault(analysis):
        cure = _SEE_THE_ENSEMBLE
    elif analysis.settings.method in ("auto", "smooth"):
        cure = "The systematic error grows with the misfit, but may still be too small: "
        cure += "narrow the window"
    else:
        cure = "Its errors leave the misfit out: narrow the window, or use --method auto"
    evidence = f"the ansatz does not describe the data (χ²/dof = {quality.chi2 / quality.dof:.3g})"
    yield Diagnostic(Cause.MISFIT, evidence, cure)


def singular_covariance(analysis: Analysis, total: Covariance) -> Iterator[Diagnostic]:
    """For the methods whose only error is the resampled one."""
    rank, shells = min(len(total.signs), analysis.data.error_dof), len(total.diagonal)
    if not total.diagonal.any() and rank < shells:
        yield Diagnostic(
            Cause.SINGULAR_COVARIANCE,
            f"the covariance is singular: it has rank {rank:g} for {shells} shells, so a "
            "correlated fit to them fails",
            "Take fewer shells, more bins, or --method auto",
        )
