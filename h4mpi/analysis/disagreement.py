"""Ensembles that disagree: a refusal if a mistake is certain, and a wider error if not."""

from dataclasses import replace

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Announce
from h4mpi.analysis.mistakes import NATURAL_ARTIFACT, Explanation
from h4mpi.fit.curve_fit import CurveFit
from h4mpi.fit.estimate import DISAGREEMENT, Covariance
from h4mpi.fit.model import SIGNIFICANCE
from h4mpi.fit.plan import Plan
from h4mpi.fit.posterior import CURVE
from h4mpi.fit.prediction import relative_size, setting_size

DIVERGED = 0.2  # the relative distance from the data at which a fit has failed
RUNAWAY = 10  # times the largest of the data, at which a result has failed
LARGE_SETTING = 0.1  # the rms of what boxes or masses may have to take up of a known mistake


def explained(plan: Plan, found: Explanation) -> Diagnostic:
    evidence, culprit, cure = _what_was_seen(plan, found), found.mistake.culprit, found.mistake.cure
    before, after = found.given.isotropic_size, found.curve.isotropic_size
    if 1 in plan.orders and before > 1 and (found.is_vague or after >= NATURAL_ARTIFACT):
        # A term a·f(p) that dwarfs the quantity rescales each curve, as a wrong spacing does.
        evidence += (
            ". Either the artifacts of order a exceed the quantity itself, or the cause is "
            f"{culprit}"
        )
        words = (
            "Check {}, {} and {}. If they are right, these lattices are too coarse for this "
            "quantity"
        )
        cure = Cure(words, option.spacings, option.mu, option.dimension)
        return Diagnostic(Cause.LARGE_ARTIFACTS, evidence, cure)
    if found.rivals:
        cures = dict.fromkeys(own.mistake.cure for own in (found, *found.rivals))
        evidence += ". No single cause stands out"
        cure = Cure.of_all(cures)
    else:
        exponent = found.ln_bayes_factor / np.log(10)
        odds = f"{10**exponent:.0f}" if exponent < 3 else f"10^{exponent:.0f}"
        vague = found.cause is Cause.DISAGREEMENT
        verdict = "The data are better explained by" if vague else "The likeliest cause is"
        evidence += f". {verdict} {culprit} (Bayes factor {odds})"
        if before > max(after, NATURAL_ARTIFACT) and found.cause is not Cause.LINEAR_ARTIFACTS:
            size = f"{before:.0%}" if before < 1 else "more than 100%"
            evidence += f". That takes the isotropic artifacts from {size} to {after:.1%}"
    if found.is_certain:
        return Diagnostic(found.cause, evidence, cure)
    doubted = found.cause if found.is_departure and not found.rivals else Cause.DISAGREEMENT
    return Diagnostic(
        doubted, evidence, Cure("{}. The error is widened to cover this disagreement", cure)
    )


def covering(plan: Plan, found: Explanation, announce: Announce) -> CurveFit:
    """The values stay those of the input as given. If the cause is in doubt, the error grows to
    cover each likely one. A user who accepts a certain one has vouched for the input, which leaves
    only a departure."""
    likely = [own for own in (found, *found.rivals) if own.is_departure or not found.is_certain]
    spacings = plan.spacings
    for own in (own for own in likely if own.cause is Cause.WRONG_SPACING):
        spacings = spacings.propagating(
            np.log(own.mistake.plan.spacings.value / plan.spacings.value)
        )
    curve = replace(plan, spacings=spacings).fit(announce)
    estimate = curve.posterior.estimate
    for own in (own for own in likely if own.cause is not Cause.WRONG_SPACING):
        other = replace(plan, effects=own.mistake.plan.effects).fit(announce).posterior.estimate
        added = Covariance.of((other.value - estimate.value)[:, None])
        if DISAGREEMENT in other.budget:
            added += other.budget[DISAGREEMENT]
        estimate = estimate.widened({DISAGREEMENT: added})
    return replace(curve, posterior=replace(curve.posterior, estimate=estimate))


def _what_was_seen(plan: Plan, found: Explanation) -> str:
    seen = found.seen[0]
    if not found.rivals and (found.is_departure or found.cause is Cause.WRONG_SPACING):
        involved = (own for own in found.seen if found.mistake.ensemble in (own.first, own.second))
        seen = next(involved, seen)
    first, second = plan.datasets[seen.first].name, plan.datasets[seen.second].name
    amount = f"{abs(seen.difference):.2g}"
    if abs(seen.difference) < abs(seen.second_value):
        amount = f"{100 * abs(seen.difference / seen.second_value):.2g}%"
    where = f"{seen.point * plan.units.from_fit:.3g} {plan.units.of_points}"
    side = "above" if seen.difference > 0 else "below"
    return (
        f"the ensembles disagree: after the H4 step, {first} lies {amount} {side} {second} at "
        f"{where}, which is {seen.significance:.1f}σ"
    )


def has_diverged(curve: CurveFit, explained: bool) -> bool:
    """The model misses the data, or the continuum is nowhere near any ensemble.

    Where a mistake is known, it is enough that even the finest lattice's artifacts pass the curve,
    or that the boxes have to take up much of it.
    """
    state = curve.leader.state
    finest = curve.parts[state.finest]
    if explained and relative_size(finest.isotropic, finest.continuum)[1] > 1:
        return True
    if explained and setting_size(curve.leader.model, curve.parts) > LARGE_SETTING:
        return True
    for dataset, fitted in zip(state.datasets, state.fitted, strict=True):
        allowed = DIVERGED * np.median(np.abs(dataset.mean)) + SIGNIFICANCE * dataset.error
        if np.median(np.abs(fitted - dataset.mean) / allowed) > 1:
            return True
    pairs = zip(state.datasets, curve.parts, strict=True)
    largest = max((np.abs(p.smooth) + np.abs(d.error * p.unit)).max() for d, p in pairs)
    return not np.abs(curve.posterior[CURVE].value).max() < RUNAWAY * largest


def divergence(found: list[Diagnostic]) -> InputError:
    if found:
        return InputError("the fit diverges: " + ". ".join(map(str, found)))
    return InputError(
        "the fit diverges, as no curve describes all ensembles. Check that they hold the same "
        f"quantity, and check {option.spacings}, {option.mu}, {option.zero_at}, "
        f"{option.dimension} and {option.linear(True)}"
    )
