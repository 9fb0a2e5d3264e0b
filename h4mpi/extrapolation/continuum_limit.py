"""`continuum_limit`: check the request, fit, diagnose, and return the result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._diagnostic import Diagnostic, admit
from h4mpi._library import one_blas_thread, public
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation import linalg
from h4mpi.extrapolation.bayes.average import Announce, silent
from h4mpi.extrapolation.checks import divergence
from h4mpi.extrapolation.checks import facts as fact_checks
from h4mpi.extrapolation.checks import limit as limit_checks
from h4mpi.extrapolation.checks import running as running_checks
from h4mpi.extrapolation.checks import samples as sample_checks
from h4mpi.extrapolation.checks import window as window_checks
from h4mpi.extrapolation.checks.artifact import reversed_artifact
from h4mpi.extrapolation.checks.disagreement import covering, explained
from h4mpi.extrapolation.checks.explanations import likeliest_explanation
from h4mpi.extrapolation.curve.matching import matched
from h4mpi.extrapolation.curve.normalisation import Normalisation
from h4mpi.extrapolation.curve.physics import Physics, RenormalisationFactor, TaylorCoupling
from h4mpi.extrapolation.curve.scale import with_settled_lambda
from h4mpi.extrapolation.curve.tree_level import with_tree_level
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.linear.goodness import goodness
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.request.settings import Settings
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.extrapolation.result.goodness import Goodness
from h4mpi.extrapolation.several import limit_result


@public(several=True)
@one_blas_thread()
def continuum_limit(
    ensembles: Sequence[Ensemble],
    spacings: Sequence[Any] | None = None,
    *,
    mu: float | None = None,
    mom: bool = False,
    zero_at: float | None = None,
    dimension: float = 0.0,
    dressing: bool = False,
    at: ArrayLike | None = None,
    n2_min: float = 5.0,
    n2_max: float | None = None,
    p2_max: float | None = None,
    nt: int | None = None,
    sommer: bool = False,
    names: Sequence[str] | None = None,
    group: Sequence[Any] | None = None,
    box: float | None = None,
    scale_error: float | None = None,
    linear: bool | None = None,
    artifact: Sequence[Ensemble] | None = None,
    taylor: bool = False,
    nf: int | None = None,
    unit: str | None = None,
    accept: str | Sequence[str] = (),
) -> Extrapolation:
    """The continuum curve of two or more ensembles, in GeV or fm unless `unit` names another.

    A spacing is in fm: 0.093, or with its error "0.093(1)", (0.093, 0.001) or a gvar. Without
    `spacings`, the stored ones are taken. `names` label the ensembles in messages. The other
    arguments are the flags of `h4mpi continuum`.
    """
    settings = Settings.of(locals() | {"method": "continuum"})
    with linalg.refusing_breakdown():
        request = LimitRequest.of(
            ensembles, settings, spacings=spacings, names=names, group=group, artifact=artifact
        )
    return run_limit(request).for_the_library()


@linalg.refusing_breakdown()
def run_limit(request: LimitRequest, announce: Announce = silent) -> Extrapolation:
    found = list(fact_checks.contradictions(request))
    admit(found, request.accept)
    announce("estimating the noise")
    plan = request.plan()

    is_factor = isinstance(plan.physics, RenormalisationFactor)
    if isinstance(plan.physics, TaylorCoupling):
        announce("finding Λ")
        plan = with_settled_lambda(plan)
    announce("matching the spacings")
    plan = matched(plan)

    explanation = None
    if len(plan.datasets) > 1 and not is_factor:  # a Z is too flat to show these mistakes
        free = (
            replace(plan, physics=Physics(), normalisation=Normalisation())
            if plan.physics.is_known
            else plan
        )
        explanation = likeliest_explanation(request, free, announce)
    if explanation and explanation.cause not in [diagnostic.cause for diagnostic in found]:
        found.append(explained(request, explanation))
    if is_factor:
        announce("testing the running")
        plan = with_tree_level(plan)
        found += running_checks.other_running(plan)
    admit(found, request.accept)

    try:
        with np.errstate(over="raise", invalid="raise"):
            curve = covering(plan, explanation, announce) if explanation else plan.fit(announce)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise divergence.of_limit(found) from None
    if divergence.has_diverged(curve, explained=bool(explanation)):
        raise divergence.of_limit(found)

    qualities = [goodness(a.data, [f]) for a, f in zip(request.analyses, curve.fits, strict=True)]
    result = limit_result(request, plan, curve, qualities)
    assert result.limit
    found += reversed_artifact(result)
    if is_factor:
        found += running_checks.large_powers(plan, curve)
    elif plan.physics.is_known:
        found += running_checks.implausible_condensate(curve)
    if not explanation:
        found += limit_checks.strained_spacings(result.limit, request.units)
        found += limit_checks.large_artifacts(request, result.limit)
        found += limit_checks.large_box_effects(result.limit)
    found += limit_checks.loose_spacings(result.limit, plan.spacings.propagated[0, 0])
    for index, name in enumerate(request.names):
        own = _of_ensemble(
            request.analyses[index], curve.fits[index], qualities[index], bool(explanation)
        )
        found += [diagnostic.of(name) for diagnostic in own]
    return result.diagnosed(found, request.accept)


def _of_ensemble(
    analysis: Analysis, fit: Fit, quality: Goodness, explained: bool
) -> Iterator[Diagnostic]:
    yield from sample_checks.no_samples(analysis)
    yield from sample_checks.errors_too_large(analysis, quality)
    yield from window_checks.periodic_images(analysis)
    unlike = list(sample_checks.unlike_slices(analysis))
    if not explained and not unlike:  # else a misfit is only a symptom
        yield from sample_checks.excess_scatter(analysis, fit)
        yield from sample_checks.misfit(analysis, quality)
