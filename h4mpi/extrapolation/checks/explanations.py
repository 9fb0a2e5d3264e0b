"""Other explanations of ensembles that disagree, and their Bayes factors.

The model is flexible enough to absorb a mistyped spacing or a forgotten flag as a large isotropic
artifact. So the data are also fitted under each likely input mistake. One is named if its evidence
clearly exceeds that of the input as it was given.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
from scipy.special import logsumexp

from h4mpi._diagnostic import Cause
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.average import Announce
from h4mpi.extrapolation.bayes.inflation import DECISIVE
from h4mpi.extrapolation.bayes.profile import integrate
from h4mpi.extrapolation.bayes.validation import with_held_out_noise
from h4mpi.extrapolation.checks.differences import Difference, differences
from h4mpi.extrapolation.checks.samples import EXCESS_SCATTER
from h4mpi.extrapolation.curve.normalisation import FreeConstant, FreeFactor
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.prediction import CurveModel
from h4mpi.extrapolation.curve.trials import Trials
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.terms.box import EQUAL_BOXES
from h4mpi.extrapolation.terms.departure import departure_term

VISIBLE = 3.5  # σ; ensembles whose own curves lie closer leave nothing to explain
MISTYPED_SPACING = 0.2  # the prior width of ln a
FORGOTTEN_WIDTHS = (0.05, 0.3, 2)  # relative prior widths of a forgotten factor or constant
CONVINCING = 2.5  # the ln Bayes factor at which a mistake is named; chance then needs 3.3σ
BEYOND_DOUBT = 6  # the same if artifacts are natural, and for a departure, which noise can imitate
NATURAL_ARTIFACT = 0.03  # the rms of isotropic artifacts, or of a box, that needs no explanation
LARGE_ARTIFACT = 0.1
_EXPECTED = {
    priors.ISOTROPIC: priors.EXPECTED_ISOTROPIC,
    priors.BOX: priors.EXPECTED_BOX,
    priors.LINEAR: priors.EXPECTED_LINEAR,
}
_VAGUE = (Cause.WRONG_SPACING, Cause.LINEAR_ARTIFACTS)  # these can imitate much else
_DIMENSIONS = (-2, -1, 0, 1, 2, 3, 4)  # of propagators, potentials and correlators


@dataclass(frozen=True, eq=False)
class Explanation:
    cause: Cause
    plan: Plan  # under this explanation
    curve: CurveModel  # its trial fit
    given: CurveModel  # the trial fit of the input as it was given
    ln_bayes_factor: float
    seen: list[Difference]  # what there is to explain, the most significant first
    ensemble: int = 0  # the one at fault, if the cause has one
    error: float = 0.0  # of its ln a, if that was fitted
    rivals: Sequence["Explanation"] = ()  # those that explain the data about as well

    @property
    def is_departure(self) -> bool:
        return bool(self.plan.more_terms)

    @property
    def is_vague(self) -> bool:
        return self.cause in _VAGUE or self.is_departure

    @property
    def is_certain(self) -> bool:
        """The input is wrong. Otherwise it only may be, or one ensemble departs from the rest."""
        if self.cause not in _VAGUE:  # it is tried only where the input as given is unnatural
            return not self.is_departure
        return self.ln_bayes_factor > BEYOND_DOUBT


def likeliest_explanation(
    request: LimitRequest, plan: Plan, announce: Announce
) -> Explanation | None:
    """None if the input as it was given explains the data well enough."""
    found = explanations(request, plan, announce)
    if not found:
        return None
    mistakes = [e for e in found if not e.is_departure and e.ln_bayes_factor > _needed(e)]
    departures = [e for e in found if e.is_departure and e.ln_bayes_factor > _needed(e)]
    if not mistakes and not departures:
        return None
    best = (mistakes or departures)[0]
    # A mistake that leaves large artifacts has explained only a part, so it must lead decisively.
    whole = (e for e in mistakes if e.curve.isotropic_size < NATURAL_ARTIFACT)
    if (rival := next(whole, best)).ln_bayes_factor > best.ln_bayes_factor - DECISIVE:
        best = rival
    # A free departure can mimic any mistake, so it must lead by a decisive margin.
    if departures and departures[0].ln_bayes_factor > best.ln_bayes_factor + DECISIVE:
        best = departures[0]
    others = [e for e in mistakes if e.cause in _VAGUE] + departures[:1]
    bar = best.ln_bayes_factor - CONVINCING
    close = [e for e in others if e.ln_bayes_factor > bar]
    return replace(
        best, rivals=[e for e in close if (e.cause, e.ensemble) != (best.cause, best.ensemble)]
    )


def explanations(request: LimitRequest, plan: Plan, announce: Announce) -> list[Explanation]:
    """All that are possible and could be fitted, the likeliest first."""
    plan = replace(
        plan,
        datasets=[with_held_out_noise(dataset.thinned()) for dataset in plan.datasets],
        # The Taylor coupling is the product of three propagators, and has all their artifacts.
        other_priors={} if request.physics.is_known else _EXPECTED,
    )
    announce("comparing the ensembles")
    seen = differences(plan)
    visible = bool(seen) and seen[0].significance > VISIBLE
    if not (visible or (seen and plan.has_box_term)):
        return []
    tried = _Hypotheses(request, plan, Trials.of(plan), seen)
    kinds = {"a spacing that alone makes the boxes differ": tried.equal_boxes}
    if visible:
        kinds["one ensemble"] = tried.departures
    if visible and plan.spacings.distinct:
        kinds |= {"a spacing": tried.one_spacing, "the order in a": tried.linear_artifacts}
    if visible and plan.spacings.distinct and not _is_natural(tried.given):
        kinds["the order of the spacings"] = tried.orders
        if not request.physics.is_known:
            kinds |= {"the normalisation": tried.normalisations, "the dimension": tried.dimensions}
    found: list[Explanation] = []
    for name, kind in kinds.items():
        announce(f"testing whether {name} is at fault")
        # A hypothesis that is far from the truth may overflow, and is then no explanation.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for explanation in kind():
                if np.isfinite(explanation.ln_bayes_factor):
                    found.append(explanation)
    return sorted(found, key=lambda explanation: -explanation.ln_bayes_factor)


def _fits_with_natural_artifacts(curve: CurveModel) -> bool:
    chi2, dof = curve.problem.residual(curve.problem.solve(curve.first_search.widths))
    return chi2 < EXCESS_SCATTER * dof and curve.isotropic_size < NATURAL_ARTIFACT


def _is_natural(curve: CurveModel) -> bool:
    return _fits_with_natural_artifacts(curve) and curve.box_size < NATURAL_ARTIFACT


def _needed(mistake: Explanation) -> float:
    """Input that needs only natural artifacts gets the benefit of the doubt. A large effect of
    the box may well be real, so it speaks only for a mistake that does away with it. Large
    artifacts leave misfits of their own, which a free departure takes up."""
    if mistake.is_departure:
        return BEYOND_DOUBT * (2 if mistake.curve.isotropic_size > LARGE_ARTIFACT else 1)
    removes_box = mistake.curve.box_size < NATURAL_ARTIFACT < mistake.given.box_size
    if removes_box or not _fits_with_natural_artifacts(mistake.given):
        return CONVINCING
    return BEYOND_DOUBT


@dataclass(frozen=True, eq=False)
class _Hypotheses:
    """Each kind of mistake has the same prior probability, which its cases share."""

    request: LimitRequest
    plan: Plan
    trials: Trials
    seen: list[Difference]

    @cached_property
    def given(self) -> CurveModel:
        return self.trials.fit(self.plan)

    def one_spacing(self) -> Iterator[Explanation]:
        """The evidence is integrated over ln a. Of two couplings, only the ratio can be tested."""
        couplings = self.request.couplings.index
        suspects = range(couplings.max() + 1 if couplings.max() > 1 else 1)
        for coupling in suspects:
            own = couplings == coupling

            def moved(shift: float, own: np.ndarray = own) -> Plan:
                # Boxes that were equal get no term, which could take any shift back.
                spacings = self.plan.spacings.shifted(shift * own)
                return replace(self.plan, spacings=spacings, equal_boxes=not self.plan.has_box_term)

            def gain(shift: float) -> float:
                trial = self.trials.fit(moved(shift)) if shift else self.given
                return trial.first_search.ln_evidence - self.given.first_search.ln_evidence

            if profile := integrate(gain, MISTYPED_SPACING, worthwhile=CONVINCING):
                # The rough evidence gives the width of the peak, and the full one its height.
                ln_prior = profile.ln_evidence - gain(profile.mean) - np.log(len(suspects))
                found = self._explanation(Cause.WRONG_SPACING, moved(profile.mean), ln_prior)
                yield replace(found, ensemble=int(own.argmax()), error=profile.error)

    def equal_boxes(self) -> Iterator[Explanation]:
        """One spacing has the value that would make all boxes equal.

        The term for the box can hide a wrong spacing. But people often tune equal boxes,
        so this one value needs no integral, and is as likely as the input itself.
        """
        couplings, ln_sizes = self.request.couplings.index, np.log(self.plan.sizes)
        if not self.plan.has_box_term or couplings.max() < 2:
            return
        for own in (couplings == coupling for coupling in range(couplings.max() + 1)):
            shift = ln_sizes[~own].mean() - ln_sizes[own].mean()
            if np.ptp(ln_sizes + shift * own) <= EQUAL_BOXES < abs(shift):
                plan = replace(self.plan, spacings=self.plan.spacings.shifted(shift * own))
                found = self._explanation(Cause.WRONG_SPACING, plan, 0.0)
                yield replace(found, ensemble=int(own.argmax()), error=EQUAL_BOXES)

    def departures(self) -> Iterator[Explanation]:
        """A box can be at fault only if it is clearly the smallest, and only in the infrared."""
        sizes = self.plan.sizes
        for index, size in enumerate(sizes):
            smallest = self.plan.has_box_term and size == sizes.min()
            for infrared in (False, True):
                cause = Cause.FINITE_VOLUME if infrared and smallest else Cause.DISAGREEMENT
                plan = replace(self.plan, more_terms=(departure_term(index, infrared),))
                found = self._explanation(cause, plan, -np.log(2 * len(sizes)))
                yield replace(found, ensemble=index)

    def linear_artifacts(self) -> Iterator[Explanation]:
        if not (self.plan.linear or self.request.is_even_in_a):
            yield self._explanation(Cause.LINEAR_ARTIFACTS, replace(self.plan, linear=True), 0)

    def orders(self) -> Iterator[Explanation]:
        """Every order of three spacings. Of more: each swap, and the reverse and sorted orders."""
        couplings = self.request.couplings
        if couplings.stored:  # each file brought its own
            return
        first = np.unique(couplings.index, return_index=True)[1]  # a dataset of each coupling
        given = tuple(range(len(first)))
        ascending = tuple(np.argsort(couplings.spacing[first]).tolist())
        orders = {given[::-1], ascending, ascending[::-1]}
        for i, j in combinations(given, 2):
            orders.add(tuple(j if k == i else i if k == j else k for k in given))
        if len(given) == 3:
            orders = set(permutations(given))
        orders.discard(given)
        for order in sorted(orders):
            spacings = self.plan.spacings.reordered(first[list(order)][couplings.index])
            plan = self._anchored(replace(self.plan, spacings=spacings))
            yield self._explanation(Cause.WRONG_ORDER, plan, -np.log(len(orders)))

    def normalisations(self) -> Iterator[Explanation]:
        given, others = self.plan.normalisation, []
        if given.anchor is None and self.request.analyses[0].ensemble.renormalised is not False:
            others.append((Cause.MISSING_FACTOR, FreeFactor(given.dimension, 1.0)))
        if self.request.position_space and not isinstance(given, FreeConstant):
            for dimension in {given.dimension, 1}:  # a potential may lack both of its flags
                others.append((Cause.MISSING_CONSTANT, FreeConstant(dimension, 1.0, 0.0)))  # type: ignore[arg-type]
        for cause, normalisation in others:
            plan = self._anchored(replace(self.plan, normalisation=normalisation))
            yield self._explanation(cause, plan, _ln_narrower_prior(self.trials.fit(plan)))

    def dimensions(self) -> Iterator[Explanation]:
        given = self.plan.normalisation
        if isinstance(given, FreeFactor):
            return  # it absorbs any power of the spacing
        others = [dimension for dimension in _DIMENSIONS if dimension != given.dimension]
        for dimension in others:
            plan = replace(self.plan, normalisation=replace(given, dimension=dimension))
            yield self._explanation(
                Cause.MISSING_DIMENSION, self._anchored(plan), -np.log(len(others))
            )

    def _anchored(self, plan: Plan) -> Plan:
        """With its anchor, if it has one, amid the data."""
        if plan.normalisation.anchor is None:
            return plan
        pairs = zip(plan.datasets, plan.spacings.value, strict=True)
        middle = float(np.median(np.concatenate([d.x * d.to_physical(a) for d, a in pairs])))
        return replace(plan, normalisation=replace(plan.normalisation, anchor=middle))

    def _explanation(self, cause: Cause, plan: Plan, ln_prior: float) -> Explanation:
        """Only a hypothesis that gains in the rough search gets the full one."""
        curve = self.trials.fit(plan)
        gain = curve.first_search.ln_evidence - self.given.first_search.ln_evidence
        if gain + ln_prior > 0:
            gain = curve.second_search.ln_evidence - self.given.second_search.ln_evidence
        return Explanation(cause, plan, curve, self.given, gain + ln_prior, self.seen)


def _ln_narrower_prior(curve: CurveModel) -> float:
    """The fit leaves factors and constants all but free, though real ones often differ by little.

    This is the logarithm of a mixture of realistic priors over the fit's own, at the fitted values.
    """
    state, own_width = curve.state, 1.0
    change = curve.normalisation_map @ curve.coefficients
    if isinstance(state.normalisation, FreeFactor):
        change += np.log(np.abs(state.factor / state.factor[state.finest]))
    else:
        sizes = [np.abs(dataset.mean).max() for dataset in curve.datasets]
        change, own_width = (state.constant + change) / sizes, priors.CONSTANT_WIDTH
    change = change[np.unique(state.couplings, return_index=True)[1]]
    widths = np.array(FORGOTTEN_WIDTHS)
    each = (len(change) - 1) * np.log(own_width / widths) - change @ change / widths**2 / 2
    return float(logsumexp(each) - np.log(len(widths)))
