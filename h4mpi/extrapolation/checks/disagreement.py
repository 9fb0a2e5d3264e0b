"""Ensembles that disagree: a refusal if a mistake is certain, and a wider error if not."""

from dataclasses import replace

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._notation import bracketed
from h4mpi.extrapolation.bayes.average import Announce
from h4mpi.extrapolation.checks.explanations import NATURAL_ARTIFACT, Explanation
from h4mpi.extrapolation.checks.limit import LINEAR_CURE
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import DISAGREEMENT
from h4mpi.extrapolation.request.limit import LimitRequest


def explained(request: LimitRequest, found: Explanation) -> Diagnostic:
    evidence = _what_was_seen(request, found)
    explains_all = not found.is_vague and found.curve.isotropic_size < NATURAL_ARTIFACT
    if request.linear and found.given.isotropic_size > 1 and not explains_all:
        return _perhaps_all_artifact(request, found, evidence)
    if not found.rivals:
        cause, cure = _cause_and_cure(request, found)
        if found.cause is not Cause.DISAGREEMENT:
            evidence += f". The likeliest cause is {cause} ({_odds(found)})"
        else:
            evidence += f". The data are better explained by {cause} ({_odds(found)})"
        before, after = found.given.isotropic_size, found.curve.isotropic_size
        if before > max(after, NATURAL_ARTIFACT) and found.cause is not Cause.LINEAR_ARTIFACTS:
            size = f"{before:.0%}" if before < 1 else "more than 100%"
            evidence += f". That takes the isotropic artifacts from {size} to {after:.1%}"
    else:
        cures = dict.fromkeys(_cause_and_cure(request, own)[1] for own in (found, *found.rivals))
        evidence, cure = f"{evidence}. No single cause stands out", ". ".join(cures)
    if found.is_certain:
        return Diagnostic(found.cause, evidence, cure)
    doubted = found.cause if found.is_departure and not found.rivals else Cause.DISAGREEMENT
    return Diagnostic(doubted, evidence, f"{cure}. The error is widened to cover this disagreement")


def _perhaps_all_artifact(request: LimitRequest, found: Explanation, seen: str) -> Diagnostic:
    """A term a·f(p) that dwarfs the quantity rescales each curve, as a wrong spacing or a missing
    factor does. The data cannot tell these apart."""
    cause, _ = _cause_and_cure(request, found)
    evidence = (
        f"{seen}. Either the artifacts of order a exceed the quantity itself, or the cause is "
        f"{cause}"
    )
    cure = (
        "Check --spacing, --mu and --dimension. If they are right, these lattices are too coarse "
        "for this quantity"
    )
    return Diagnostic(Cause.LARGE_ARTIFACTS, evidence, cure)


def covering(plan: Plan, found: Explanation, announce: Announce) -> CurveFit:
    """The values stay those of the input as given. If the cause is in doubt, the error grows to
    cover each likely one. A user who accepts a certain one has vouched for the input, which leaves
    only a departure."""
    likely = [own for own in (found, *found.rivals) if own.is_departure or not found.is_certain]
    spacings = plan.spacings
    for own in (own for own in likely if own.cause is Cause.WRONG_SPACING):
        spacings = spacings.propagating(np.log(own.plan.spacings.value / plan.spacings.value))
    curve = replace(plan, spacings=spacings).fit(announce)
    estimate = curve.posterior.estimate
    for own in (own for own in likely if own.cause is not Cause.WRONG_SPACING):
        changed = replace(plan, more_terms=own.plan.more_terms, linear=own.plan.linear)
        other = changed.fit(announce).posterior.estimate
        added = Covariance.of((other.value - estimate.value)[:, None])
        if DISAGREEMENT in other.budget:
            added += other.budget[DISAGREEMENT]
        estimate = estimate.widened({DISAGREEMENT: added})
    return replace(curve, posterior=replace(curve.posterior, estimate=estimate))


def _what_was_seen(request: LimitRequest, found: Explanation) -> str:
    seen = found.seen[0]
    if not found.rivals and (found.is_departure or found.cause is Cause.WRONG_SPACING):
        involved = (own for own in found.seen if found.ensemble in (own.first, own.second))
        seen = next(involved, seen)
    first, second = request.names[seen.first], request.names[seen.second]
    amount = f"{abs(seen.difference):.2g}"
    if abs(seen.difference) < abs(seen.second_value):
        amount = f"{100 * abs(seen.difference / seen.second_value):.2g}%"
    where = f"{seen.point * request.unit:.3g} {request.units.of_points(request.position_space)}"
    side = "above" if seen.difference > 0 else "below"
    return (
        f"the ensembles disagree: after the H4 step, {first} lies {amount} {side} {second} at "
        f"{where}, which is {seen.significance:.1f}σ"
    )


def _cause_and_cure(request: LimitRequest, found: Explanation) -> tuple[str, str]:
    length, _, hbar_c = request.units
    spacing, dimension = found.plan.spacings.value * hbar_c, found.plan.normalisation.dimension
    i, name = found.ensemble, request.names[found.ensemble]
    match found.cause:
        case Cause.WRONG_SPACING:
            several = request.couplings.index.max() > 1
            cause = f"the spacing of {name}" if several else "the ratio of their spacings"
            value, stated = (
                bracketed(spacing[i], spacing[i] * found.error),
                request.couplings.spacing[i],
            )
            cure = (
                f"Check --spacing: the curves match if it is {value} {length} for {name}, "
                f"not {stated:g}"
            )
            return cause, cure
        case Cause.WRONG_ORDER:
            order = " ".join(f"{a:.6g}" for a in spacing)
            return "the order of the spacings", f"In the order of the files, try --spacing {order}"
        case Cause.MISSING_FACTOR:
            return "a missing factor for each", "If the quantity is renormalised, give --mu"
        case Cause.MISSING_CONSTANT:
            cure = "If the quantity has a free constant, as a potential has, give --zero-at"
            if dimension != request.settings.dimension:
                cure += f" and --dimension {dimension:g}"
            return "a missing constant for each", cure
        case Cause.MISSING_DIMENSION:
            cure = f"Give --dimension {dimension:g}"
            if found.plan.normalisation.anchor is None:
                cure += ", and also --mu if the quantity is renormalised"
            return "the mass dimension", cure
        case Cause.LINEAR_ARTIFACTS:
            return "an artifact of order a", LINEAR_CURE
        case Cause.FINITE_VOLUME:
            cure = "Finite volume affects the lowest momenta: raise --n2-min"
            if request.position_space:
                cure = "Finite volume affects the longest distances: lower --n2-max"
            return f"the box of {name}, of {request.boxes[i]:.2f} {length}", cure
        case _:
            cure = "Check that all are the same quantity, with the same action and parameters"
            return f"a curve of its own for {name}", cure


def _odds(found: Explanation) -> str:
    exponent = found.ln_bayes_factor / np.log(10)
    if exponent < 3:
        return f"Bayes factor {10**exponent:.0f}"
    return f"Bayes factor 10^{exponent:.0f}"
