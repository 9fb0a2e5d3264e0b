"""Other explanations of ensembles that disagree, and their Bayes factors.

The model is flexible enough to absorb a mistyped spacing or a forgotten flag as a large isotropic
artifact. So the data are also fitted under each likely input mistake. One is named if its evidence
clearly exceeds that of the input as it was given.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from h4mpi._diagnostic import Cause, Cure
from h4mpi._notation import bracketed
from h4mpi._options import Option, option
from h4mpi._types import Announce, Floats, Mask
from h4mpi._units import DISTANCES, MOMENTA
from h4mpi.analysis.checks import EXCESS_SCATTER
from h4mpi.curves.smooth import Smooth
from h4mpi.effects.departure import Departure
from h4mpi.fit.inflation import DECISIVE, with_held_out_noise
from h4mpi.fit.model import Role
from h4mpi.fit.normalisation import CONSTANT_WIDTH, FreeConstant, FreeFactor, Normalisation
from h4mpi.fit.plan import EQUAL_BOXES, Mistake, Plan, Trials
from h4mpi.fit.prediction import CurveModel
from h4mpi.fit.search import integrate
from h4mpi.fit.spacings import Spacings

VISIBLE = 3.5  # σ; ensembles whose own curves lie closer leave nothing to explain
MISTYPED_SPACING = 0.2  # the prior width of ln a
FORGOTTEN_WIDTHS = (0.05, 0.3, 2)  # relative prior widths of a forgotten factor or constant
CONVINCING = 2.5  # the ln Bayes factor at which a mistake is named; chance then needs 3.3σ
BEYOND_DOUBT = 6  # the same if artifacts are natural, and for a departure, which noise can imitate
NATURAL_ARTIFACT = 0.03  # the rms of isotropic artifacts, or of a box, that needs no explanation
LARGE_ARTIFACT = 0.1
_VAGUE = (Cause.WRONG_SPACING, Cause.LINEAR_ARTIFACTS)  # these can imitate much else
_DIMENSIONS = (-2, -1, 0, 1, 2, 3, 4)  # of propagators, potentials and correlators
_COMPARED_POINTS = 24
_NARROWER = {
    MOMENTA: Cure("Finite volume affects the lowest momenta: raise {}", option.n2_min),
    DISTANCES: Cure("Finite volume affects the longest distances: lower {}", option.n2_max),
}


class Difference(NamedTuple):
    """Between two ensembles, at the point where it is most significant."""

    significance: float
    first: int
    second: int
    point: float
    difference: float  # first − second
    second_value: float


@dataclass(frozen=True, eq=False)
class Explanation:
    mistake: Mistake
    curve: CurveModel  # its trial fit
    given: CurveModel  # the trial fit of the input as it was given
    ln_bayes_factor: float
    seen: list[Difference]  # what there is to explain, the most significant first
    rivals: Sequence["Explanation"] = ()  # those that explain the data about as well

    @property
    def cause(self) -> Cause:
        return self.mistake.cause

    @property
    def is_departure(self) -> bool:
        return isinstance(self.mistake.plan.effects[-1], Departure)

    @property
    def is_vague(self) -> bool:
        return self.cause in _VAGUE or self.is_departure

    @property
    def is_certain(self) -> bool:
        """The input is wrong. Otherwise it only may be, or one ensemble departs from the rest."""
        if self.cause not in _VAGUE:  # it is tried only where the input as given is unnatural
            return not self.is_departure
        return self.ln_bayes_factor > BEYOND_DOUBT


def likeliest_explanation(plan: Plan, ordered: bool, announce: Announce) -> Explanation | None:
    """None if the input as it was given explains the data well enough."""
    found = explanations(plan, ordered, announce)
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
        best,
        rivals=[
            e for e in close if (e.cause, e.mistake.ensemble) != (best.cause, best.mistake.ensemble)
        ],
    )


def explanations(plan: Plan, ordered: bool, announce: Announce) -> list[Explanation]:
    """All that could be fitted, the likeliest first. The user `ordered` the spacings, or not."""
    known = plan.curve.is_known
    if known:  # the Taylor coupling is the product of three propagators, with all their artifacts
        plan = replace(plan, curve=Smooth(), normalisation=Normalisation())
    datasets = [with_held_out_noise(dataset.thinned()) for dataset in plan.datasets]
    plan = replace(plan, datasets=datasets, expecting=not known)
    announce("comparing the ensembles")
    seen = differences(plan)
    visible = bool(seen) and seen[0].significance > VISIBLE
    if not (visible or (seen and plan.boxes_differ)):
        return []
    tried = _Hypotheses(plan, Trials.of(plan), seen)
    kinds = {"a spacing that alone makes the boxes differ": tried.equal_boxes}
    if visible:
        kinds["one ensemble"] = tried.departures
    if visible and plan.spacings.distinct:
        unnatural = not _is_natural(tried.given)
        kinds["a spacing"] = tried.one_spacing
        if not known:
            kinds["an option"] = tried.options
        if unnatural and ordered:
            kinds["the order of the spacings"] = tried.orders
        if unnatural and not known:
            kinds |= {"the normalisation": tried.normalisations, "the dimension": tried.dimensions}
    found: list[Explanation] = []
    for name, kind in kinds.items():
        announce(f"testing whether {name} is at fault")
        # A hypothesis that is far from the truth may overflow, and is then no explanation.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for mistake in kind():
                if np.isfinite((explanation := tried.explanation(mistake)).ln_bayes_factor):
                    found.append(explanation)
    return sorted(found, key=lambda explanation: -explanation.ln_bayes_factor)


def differences(plan: Plan) -> list[Difference]:
    """Of each pair that overlaps, the most significant first.

    Each ensemble is fitted alone. Two are then normalised as asked, where both have data.
    """
    alone = []
    for dataset, a in zip(plan.datasets, plan.spacings.value, strict=True):
        own = replace(plan, datasets=[dataset], spacings=Spacings.exact(np.array([a])))
        free = replace(plan.normalisation, anchor=None)
        own = replace(
            own, roles=(Role.PHYSICS, Role.ANISOTROPIC), normalisation=free, expecting=False
        )
        alone.append(Trials.of(own).fit(own))

    found = []
    for i, j in combinations(range(len(alone)), 2):
        lows, highs = zip(alone[i].state.span, alone[j].state.span, strict=True)
        if max(lows) >= min(highs):
            continue
        squares, anchor = np.geomspace(max(lows), min(highs), _COMPARED_POINTS), None
        if plan.normalisation.anchor and plan.datasets[i].coupling != plan.datasets[j].coupling:
            anchor = float(np.clip(plan.normalisation.anchor, squares[0], squares[-1]))
        first, first_error = _own_curve(alone[i], squares, anchor)
        second, second_error = _own_curve(alone[j], squares, anchor)
        error = np.hypot(first_error, second_error)
        pulls = np.abs(first - second) / np.maximum(error, 1e-6 * error.max())  # 0/0 at the anchor
        k = int(pulls.argmax())
        found.append(Difference(pulls[k], i, j, squares[k] ** 0.5, first[k] - second[k], second[k]))
    return sorted(found, reverse=True)


def _own_curve(curve: CurveModel, squares: Floats, anchor: float | None) -> tuple[Floats, Floats]:
    """The values and their errors."""
    ridge = curve.problem.solve(curve.first_search.widths)
    found = curve.bare(ridge.coefficients, squares)
    if anchor is not None:
        at_anchor = curve.bare(ridge.coefficients, np.array([anchor]))
        found = curve.state.normalisation.normalised(found, at_anchor)
    return found.value, np.linalg.norm(found.gradient @ ridge.root, axis=1)


def _fits_with_natural_artifacts(curve: CurveModel) -> bool:
    chi2, dof = curve.problem.residual(curve.problem.solve(curve.first_search.widths))
    return chi2 < EXCESS_SCATTER * dof and curve.isotropic_size < NATURAL_ARTIFACT


def _is_natural(curve: CurveModel) -> bool:
    return _fits_with_natural_artifacts(curve) and curve.setting_size < NATURAL_ARTIFACT


def _needed(mistake: Explanation) -> float:
    """Input that needs only natural artifacts gets the benefit of the doubt. A large effect of
    the box may well be real, so it speaks only for a mistake that does away with it. Large
    artifacts leave misfits of their own, which a free departure takes up."""
    if mistake.is_departure:
        return BEYOND_DOUBT * (2 if mistake.curve.isotropic_size > LARGE_ARTIFACT else 1)
    removes_box = mistake.curve.setting_size < NATURAL_ARTIFACT < mistake.given.setting_size
    if removes_box or not _fits_with_natural_artifacts(mistake.given):
        return CONVINCING
    return BEYOND_DOUBT


@dataclass(frozen=True, eq=False)
class _Hypotheses:
    """Each kind of mistake has the same prior probability, which its cases share."""

    plan: Plan
    trials: Trials
    seen: list[Difference]

    @cached_property
    def given(self) -> CurveModel:
        return self.trials.fit(self.plan)

    def explanation(self, mistake: Mistake) -> Explanation:
        """Only a mistake that gains in the rough search gets the full one."""
        curve = self.trials.fit(mistake.plan)
        gain = curve.first_search.ln_evidence - self.given.first_search.ln_evidence
        if gain + mistake.ln_prior > 0:
            gain = curve.second_search.ln_evidence - self.given.second_search.ln_evidence
        return Explanation(mistake, curve, self.given, gain + mistake.ln_prior, self.seen)

    def options(self) -> Iterator[Mistake]:
        return (mistake for part in self.plan.parts for mistake in part.mistakes(self.plan))

    def one_spacing(self) -> Iterator[Mistake]:
        """The evidence is integrated over ln a. Of two couplings, only the ratio can be tested."""
        plan, couplings = self.plan, self.plan.couplings
        suspects = range(couplings.max() + 1 if couplings.max() > 1 else 1)
        for own in (couplings == coupling for coupling in suspects):

            def moved(shift: float, own: Mask = own) -> Plan:
                # Boxes that were equal get no term, which could take any shift back.
                spacings = plan.spacings.shifted(shift * own)
                return replace(plan, spacings=spacings, equal_boxes=not plan.boxes_differ)

            def gain(shift: float) -> float:
                found = self.trials.fit(moved(shift)) if shift else self.given
                return found.first_search.ln_evidence - self.given.first_search.ln_evidence

            if profile := integrate(gain, MISTYPED_SPACING, worthwhile=CONVINCING):
                # The rough evidence gives the width of the peak, and the full one its height.
                ln_prior = profile.ln_evidence - gain(profile.mean) - np.log(len(suspects))
                yield self._wrong_spacing(moved(profile.mean), own, profile.error, ln_prior)

    def equal_boxes(self) -> Iterator[Mistake]:
        """One spacing has the value that would make all boxes equal.

        The term for the box can hide a wrong spacing. But people often tune equal boxes,
        so this one value needs no integral, and is as likely as the input itself.
        """
        couplings, ln_sizes = self.plan.couplings, np.log(self.plan.sizes)
        if not self.plan.boxes_differ or couplings.max() < 2:
            return
        for own in (couplings == coupling for coupling in range(couplings.max() + 1)):
            shift = ln_sizes[~own].mean() - ln_sizes[own].mean()
            if np.ptp(ln_sizes + shift * own) <= EQUAL_BOXES < abs(shift):
                plan = replace(self.plan, spacings=self.plan.spacings.shifted(shift * own))
                yield self._wrong_spacing(plan, own, EQUAL_BOXES, 0.0)

    def _wrong_spacing(self, plan: Plan, own: Mask, error: float, ln_prior: float) -> Mistake:
        i, units = int(own.argmax()), plan.units
        right, stated = (each.spacings.value[i] * units.hbar_c for each in (plan, self.plan))
        name, value = plan.datasets[i].name, f"{bracketed(right, right * error)} {units.length}"
        culprit = (
            f"the spacing of {name}" if plan.couplings.max() > 1 else "the ratio of their spacings"
        )
        words = "The curves match if the spacing is {} for {}, not {:g}. Check it, or try {}"
        cure = Cure(words, value, name, stated, _spacings(plan, 4))
        return Mistake(Cause.WRONG_SPACING, plan, culprit, cure, ln_prior, i)

    def departures(self) -> Iterator[Mistake]:
        """A box can be at fault only if it is clearly the smallest, and only in the infrared."""
        plan, sizes, units = self.plan, self.plan.sizes, self.plan.units
        for index, infrared in product(range(len(sizes)), (False, True)):
            name, cause = plan.datasets[index].name, Cause.DISAGREEMENT
            culprit = f"a curve of its own for {name}"
            cure = Cure("Check that all are the same quantity, with the same action and parameters")
            if infrared and plan.boxes_differ and sizes[index] == sizes.min():
                cause, cure = Cause.FINITE_VOLUME, _NARROWER[units.space]
                culprit = f"the box of {name}, of {sizes[index] * units.hbar_c:.2f} {units.length}"
            other = replace(
                plan, effects=[*plan.effects, Departure(index=index, infrared=infrared)]
            )
            yield Mistake(cause, other, culprit, cure, -np.log(2 * len(sizes)), index)

    def orders(self) -> Iterator[Mistake]:
        """Every order of three spacings. Of more: each swap, and the reverse and sorted orders."""
        couplings, spacings = self.plan.couplings, self.plan.spacings
        first = np.unique(couplings, return_index=True)[1]  # a dataset of each coupling
        given = tuple(range(len(first)))
        ascending = tuple(np.argsort(spacings.value[first]).tolist())
        orders = {given[::-1], ascending, ascending[::-1]}
        for i, j in combinations(given, 2):
            orders.add(tuple(j if k == i else i if k == j else k for k in given))
        orders = (set(permutations(given)) if len(given) == 3 else orders) - {given}
        for order in sorted(orders):
            plan = _anchored(self.plan, spacings=spacings.reordered(first[list(order)][couplings]))
            cure = Cure("In the order of the files, try {}", _spacings(plan, 6))
            culprit = "the order of the spacings"
            yield Mistake(Cause.WRONG_ORDER, plan, culprit, cure, -np.log(len(orders)))

    def normalisations(self) -> Iterator[Mistake]:
        given = self.plan.normalisation
        if given.anchor is None and self.plan.datasets[0].ensemble.renormalised is not False:
            plan = _anchored(self.plan, normalisation=FreeFactor(given.dimension, 1.0))
            cure = Cure("If the quantity is renormalised, give {}", option.mu)
            ln_prior = _ln_narrower_prior(self.trials.fit(plan))
            yield Mistake(Cause.MISSING_FACTOR, plan, "a missing factor for each", cure, ln_prior)
        if self.plan.units.space != DISTANCES or isinstance(given, FreeConstant):
            return
        for dimension in {given.dimension, 1}:  # a potential may lack both of its flags
            plan = _anchored(self.plan, normalisation=FreeConstant(dimension, 1.0, 0.0))
            words = "If the quantity has a free constant, as a potential has, give {}"
            cure = Cure(words, option.zero_at)
            if dimension != given.dimension:
                cure = Cure("{} and {}", cure, option.dimension(dimension))
            ln_prior = _ln_narrower_prior(self.trials.fit(plan))
            yield Mistake(
                Cause.MISSING_CONSTANT, plan, "a missing constant for each", cure, ln_prior
            )

    def dimensions(self) -> Iterator[Mistake]:
        given = self.plan.normalisation
        if isinstance(given, FreeFactor):
            return  # it absorbs any power of the spacing
        others = [dimension for dimension in _DIMENSIONS if dimension != given.dimension]
        for dimension in others:
            plan = _anchored(self.plan, normalisation=replace(given, dimension=dimension))
            cure = Cure("Give {}", option.dimension(dimension))
            if given.anchor is None:
                cure = Cure("{}, and also {} if the quantity is renormalised", cure, option.mu)
            yield Mistake(
                Cause.MISSING_DIMENSION, plan, "the mass dimension", cure, -np.log(len(others))
            )


def _spacings(plan: Plan, digits: int) -> Option:
    return option.spacings(
        [float(f"{a:.{digits}g}") for a in plan.spacings.value * plan.units.hbar_c]
    )


def _anchored(plan: Plan, **changes: Any) -> Plan:
    """With these changes, and with its anchor, if it has one, amid the data."""
    plan = replace(plan, **changes)
    if plan.normalisation.anchor is None:
        return plan
    pairs = zip(plan.datasets, plan.spacings.value, strict=True)
    middle = float(np.median(np.concatenate([d.x * d.to_physical(a) for d, a in pairs])))
    return replace(plan, normalisation=replace(plan.normalisation, anchor=middle))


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
        change, own_width = (state.constant + change) / sizes, CONSTANT_WIDTH
    change = change[np.unique(state.couplings, return_index=True)[1]]
    widths = np.array(FORGOTTEN_WIDTHS)
    each = (len(change) - 1) * np.log(own_width / widths) - change @ change / widths**2 / 2
    return float(logsumexp(each) - np.log(len(widths)))
