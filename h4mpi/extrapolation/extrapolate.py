"""`extrapolate`: check the request, fit, diagnose, and return the result of one ensemble."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from h4mpi._diagnostic import Cause, Diagnostic, admit
from h4mpi._errors import UndeterminedError
from h4mpi._library import one_blas_thread, public
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation import linalg
from h4mpi.extrapolation.bayes.average import Announce, silent
from h4mpi.extrapolation.checks import divergence, facts
from h4mpi.extrapolation.checks import samples as sample_checks
from h4mpi.extrapolation.checks import window as window_checks
from h4mpi.extrapolation.checks.artifact import reversed_artifact
from h4mpi.extrapolation.classic.scan import Truth, scan_continuum
from h4mpi.extrapolation.continuum_limit import run_limit
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.methods import fit_curves, fit_shells
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.artifact import one_for_each
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.request.settings import Settings
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.extrapolation.single import curves_result, shells_result


@public()
@one_blas_thread()
def extrapolate(
    ensemble: Ensemble,
    method: str = "auto",
    *,
    n2_min: float = 5.0,
    n2_max: float | None = None,
    p2_max: float | None = None,
    slices: bool = False,
    nt: int | None = None,
    target: str | None = None,
    order: int | None = None,
    basis: str | None = None,
    powers: tuple[int, int] | None = None,
    degree: int | None = None,
    slopes: str | None = None,
    mass: float | None = None,
    cut: str | None = None,
    cut_size: float | None = None,
    resampling: str | None = None,
    resamples: int | None = None,
    seed: int | None = None,
    dressing: bool = False,
    spacing: float | str | None = None,
    at: ArrayLike | None = None,
    sommer: bool = False,
    artifact: Ensemble | Sequence[Ensemble] | None = None,
    taylor: bool = False,
    nf: int | None = None,
    accept: str | Sequence[str] = (),
) -> Extrapolation:
    """Remove the hypercubic artifacts in the window ]n2_min, n2_max].

    `method` is "auto", "smooth", "global", "local", "democratic" or "cornell". The rest are the
    flags of `h4mpi analyze`, with the same defaults. Raises `InputError` for one that does not
    apply to the method, and for a window that cannot determine the result.
    """
    settings = Settings.of(locals())
    with linalg.refusing_breakdown():
        if taylor:
            request = LimitRequest.of_one(ensemble, settings, "the ensemble", artifact)
            return run_limit(request).for_the_library()
        analysis = Analysis.of(ensemble, settings, *one_for_each(artifact, 1))
    return run_analysis(analysis).for_the_library()


@linalg.refusing_breakdown()
def run_analysis(
    analysis: Analysis, truth: Truth | None = None, announce: Announce = silent
) -> Extrapolation:
    """With `truth`, the values of shells are also tested against it."""
    known = list(facts.of_ensemble(analysis))
    admit(known, analysis.accept)
    curves: list[CurveFit] = []
    if analysis.smooth:
        analysis.require_points()
        curves, skipped = fit_curves(analysis, announce)
        fits = [curve.fits[0] for curve in curves]
        divergence.require_near_data(analysis, [curve.parts[0].continuum for curve in curves])
        result = curves_result(analysis, curves)
    else:
        fits, skipped = fit_shells(analysis, announce=announce)
        if analysis.settings.method == "auto":
            divergence.require_near_data(analysis, [fit.value for fit in fits])
        result = shells_result(analysis, fits)
        if truth:
            scan = scan_continuum(analysis, fits, lambda end: fit_shells(analysis, end)[0], truth)
            result = replace(result, scan=scan)
    found = _diagnostics(analysis, known, fits, curves, skipped, result)
    return result.diagnosed([*known, *found, *reversed_artifact(result)], analysis.accept)


def _misfit_between_slices(analysis: Analysis) -> list[Diagnostic]:
    if not sample_checks.mixes_matsubara_modes(analysis):
        return []
    s = analysis.settings
    if s.method not in ("auto", "smooth"):  # the other methods have misfits of their own
        return []
    window = Settings(slices=True, n2_min=s.n2_min, n2_max=s.n2_max, accept=s.accept)
    try:
        sliced = Analysis.of(analysis.ensemble, window)
        return list(sample_checks.misfit_between_slices(sliced, fit_shells(sliced)[0]))
    except UndeterminedError:
        return []


def _diagnostics(
    analysis: Analysis,
    known: list[Diagnostic],
    fits: list[Fit],
    curves: list[CurveFit],
    skipped: list[int],
    result: Extrapolation,
) -> Iterator[Diagnostic]:
    """What the fit adds to those that were `known` before it."""
    yield from sample_checks.no_samples(analysis)
    unlike = [found for found in known if found.cause is Cause.UNLIKE_SLICES]
    scattered = max(fit.scatter for fit in fits) >= sample_checks.EXCESS_SCATTER
    if not unlike and (scattered or result.goodness.rejected):
        unlike = _misfit_between_slices(analysis)
    yield from unlike
    too_large = list(sample_checks.errors_too_large(analysis, result.goodness))
    yield from too_large
    yield from window_checks.periodic_images(analysis)
    yield from window_checks.sparse_shells(analysis)
    for fit in fits:
        yield from fit.diagnostics
        if not unlike:  # that is then the cause of any misfit
            yield from sample_checks.excess_scatter(analysis, fit)
    if not too_large:  # such errors hide the artifacts in any window
        for curve in curves:
            yield from window_checks.few_directions(curve.leader)
        for fit in fits:
            yield from window_checks.few_orbits(analysis, fit)
    yield from window_checks.skipped_slices(skipped)
    if not unlike:
        yield from sample_checks.misfit(analysis, result.goodness)
    if not result.systematic:
        yield from sample_checks.singular_covariance(analysis, result.estimate.total)
    yield from window_checks.soft_shells(analysis)
