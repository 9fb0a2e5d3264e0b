"""The request for a continuum limit, checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from h4mpi._diagnostic import Accepted, Cause, Diagnostic, admit
from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi._units import HBAR_C, Units
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation.curve.normalisation import (
    Absolute,
    FreeConstant,
    FreeFactor,
    MsBar,
    Normalisation,
)
from h4mpi.extrapolation.curve.physics import Physics, RenormalisationFactor
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.spacings import Spacings
from h4mpi.extrapolation.errors.posterior import points
from h4mpi.extrapolation.request import comparable, masses, operators
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.artifact import one_for_each
from h4mpi.extrapolation.request.couplings import COARSEST_PLAUSIBLE, Couplings
from h4mpi.extrapolation.request.perturbative import physics_of, require_perturbative_data
from h4mpi.extrapolation.request.reach import Reach
from h4mpi.extrapolation.request.settings import Settings
from h4mpi.extrapolation.request.support import require_curve, require_two_directions
from h4mpi.extrapolation.terms.box import EQUAL_BOXES

SEPARATE_BOXES = 0.08  # the least range of ln L that does not go along with the spacing
_DEFAULT_POINTS = 60


@dataclass(frozen=True, eq=False)
class LimitRequest:
    """Momenta are in GeV, and distances, boxes and spacings in fm; or all are in `units`."""

    settings: Settings
    analyses: list[Analysis]
    names: list[str]
    couplings: Couplings
    physics: Physics
    facts: list[Diagnostic]  # where the ensembles as they were given contradict the request

    @classmethod
    def of(
        cls,
        ensembles: Ensemble | Sequence[Ensemble],
        settings: Settings,
        *,
        spacings: Any,
        names: Sequence[str] | None,
        group: Any,
        artifact: Any,
    ) -> "LimitRequest":
        if isinstance(ensembles, Ensemble):
            ensembles = [ensembles]
        names = list(names or (f"ensemble {i + 1}" for i in range(len(ensembles))))
        physics = physics_of(settings)
        comparable.require_alike(ensembles, names, fewest=1 if physics.is_known else 2)
        settings.check_limit()
        couplings = Couplings.of(ensembles, spacings, group, names, Units.named(settings.unit))
        ensembles = [e.usable(settings.accept, n) for e, n in zip(ensembles, names, strict=True)]
        facts = _facts(ensembles, names, settings, couplings)
        admit(facts, settings.accept)
        if settings.operator:
            pairs = zip(ensembles, names, strict=True)
            ensembles = [masses.at_zero_mass(*own, settings.accept) for own in pairs]
        else:
            ensembles = masses.at_one_mass(ensembles, couplings)
        each = zip(ensembles, names, one_for_each(artifact, len(names)), strict=True)
        request = cls(
            settings, [_analysis(*own, settings) for own in each], names, couplings, physics, facts
        )
        if settings.mom and request.position_space:
            raise InputError("--mom is a scheme in momentum space, and these data are positions")
        if physics.is_known:
            require_perturbative_data(settings, request.analyses, names, couplings.spacing)
        request._require_a_limit()
        try:
            request._require_reach()
        except InputError as refusal:
            if doubt := request.doubtful_units:
                raise InputError(f"{refusal}. Also, {doubt}") from None
            raise
        request._require_box()
        return request

    @classmethod
    def of_one(
        cls, ensemble: Ensemble, settings: Settings, name: str, artifact: Any
    ) -> "LimitRequest":
        """For `analyze`, where perturbation theory takes the place of a second spacing."""
        if settings.method not in ("auto", "smooth"):
            raise InputError("--taylor applies only to --method auto or smooth")
        spacings, settings = settings.spacing, replace(settings, method="smooth", spacing=None)
        return cls.of(
            [ensemble], settings, spacings=spacings, names=[name], group=None, artifact=artifact
        )

    @property
    def position_space(self) -> bool:
        return self.analyses[0].shells.position_space

    @property
    def accept(self) -> Accepted:
        return tuple(word for analysis in self.analyses for word in analysis.accept)

    @property
    def is_even_in_a(self) -> bool:
        """Z is defined at zero mass, and the Taylor coupling holds only gluons and ghosts."""
        return self.physics.is_known or all(a.ensemble.even_in_a for a in self.analyses)

    @property
    def linear(self) -> bool:
        """No data can show that artifacts of order a are absent, so by default they are fitted."""
        if self.settings.linear is None:
            return self._spacings.distinct and not self.is_even_in_a
        return self.settings.linear

    @property
    def units(self) -> Units:
        return Units.named(self.settings.unit)

    @property
    def unit(self) -> float:
        """Takes the p or R of a fit to GeV or fm. A fit has lengths in 1/GeV."""
        return self.units.hbar_c if self.position_space else 1.0

    @cached_property
    def boxes(self) -> Floats:
        sizes = [analysis.ensemble.geometry.lattice.size for analysis in self.analyses]
        return sizes * self.couplings.spacing

    def plan(self) -> Plan:
        settings, pairs = self.settings, zip(self.analyses, self.couplings.index, strict=True)
        return Plan(
            datasets=[analysis.dataset(coupling=int(coupling)) for analysis, coupling in pairs],
            spacings=self._spacings,
            normalisation=self._normalisation(),
            physics=self.physics,
            box=None if settings.box is None else settings.box / self.units.hbar_c,
            linear=self.linear,
        )

    def points(self, spacings: Floats) -> Floats:
        """By default they run towards the cutoff, as far as two spacings have data."""
        if self.settings.at is not None:
            return points(self.settings.at)
        reaches = self._reaches(spacings)
        sets = self.couplings.index if self._spacings.distinct else np.arange(len(reaches))
        joint = [
            Reach.joint([reaches[i] for i in np.flatnonzero(sets == own)]) for own in set(sets)
        ]
        if len(joint) == 1:
            return np.linspace(joint[0].low, joint[0].high, _DEFAULT_POINTS)
        low, high = np.sort([(reach.low, reach.high) for reach in joint], axis=0).T
        if self.position_space:
            return np.linspace(low[1], high[-1], _DEFAULT_POINTS)
        return np.linspace(low[0], high[-2], _DEFAULT_POINTS)

    def _reaches(self, spacings: Floats) -> list[Reach]:
        return [a.reach(s, self.units) for a, s in zip(self.analyses, spacings, strict=True)]

    @property
    def doubtful_units(self) -> Diagnostic | None:
        """No fit can see the common scale of the spacings, so only their size gives it away."""
        spacing = self.couplings.spacing
        if spacing.min() <= COARSEST_PLAUSIBLE or self.settings.unit:
            return None
        direct, inverse = (
            " ".join(f"{a:.4g}" for a in fm) for fm in (spacing * HBAR_C, HBAR_C / spacing)
        )
        evidence = f"even the finest spacing is {spacing.min():.3g} fm, which is very coarse"
        cure = f"If the spacings are in GeV⁻¹, give them in fm: --spacing {direct}"
        if spacing.min() > 1 / 2:  # no cutoff is lower, in GeV
            cure += f". If they are 1/a in GeV, give --spacing {inverse}"
        cure += ". If the theory has no fm, name their unit with --unit"
        return Diagnostic(Cause.WRONG_UNITS, evidence, cure)

    @cached_property
    def _spacings(self) -> Spacings:
        shared = np.full(len(self.names), self.settings.scale_error or 0.0)
        modes = np.column_stack([self.couplings.modes, shared])
        return Spacings.of(self.couplings.spacing / self.units.hbar_c, modes)

    def _normalisation(self) -> Normalisation:
        s = self.settings
        if isinstance(self.physics, RenormalisationFactor):
            return MsBar(anchor=np.inf)
        if self.physics.is_known:
            return Absolute()
        if s.mu is not None:
            value = s.mu**s.dimension if s.mom else 1.0
            return FreeFactor(s.dimension, (s.mu / self.unit) ** 2, value)
        if s.zero_at is not None:
            return FreeConstant(s.dimension, (s.zero_at / self.unit) ** 2, 0.0)
        return Normalisation(s.dimension)

    def _require_a_limit(self) -> None:
        """The ensembles must differ in their spacing, or else in their box. Perturbation theory can
        stand in for both."""
        if self._spacings.distinct:
            return
        alike = self.couplings.index.any() or np.ptp(np.log(self.boxes)) <= EQUAL_BOXES
        if alike and not self.physics.is_known:
            raise InputError(
                "the spacings are equal to within 1%, so the ensembles show no dependence on a: "
                "a continuum limit needs two different ones. For several boxes at one coupling, "
                "give them the same spacing or the same --group"
            )
        if self.settings.linear:
            raise InputError("--linear needs two different spacings")
        require_two_directions(max((a.shells for a in self.analyses), key=lambda s: len(s.orbit)))

    def _require_reach(self) -> None:
        reaches = self._reaches(self.couplings.spacing)
        comparable.require_overlap(reaches, self.names, self.units.length)
        reach, wanted = Reach.joint(reaches), self.points(self.couplings.spacing)
        for flag, given in (("--mu", self.settings.mu), ("--zero-at", self.settings.zero_at)):
            if given is not None and not self.physics.is_known:  # that needs no data at μ
                reach.require(points(given, flag), flag)
        reach.require(wanted[wanted > 0], "--at")

    def _require_box(self) -> None:
        """Between the boxes, the result is an interpolation. Beyond them it needs their trend."""
        wanted, ln_boxes = self.settings.box, np.log(self.boxes)
        if wanted is None:
            return
        listing = ", ".join(f"{box:.2f}" for box in self.boxes) + f" {self.units.length}"
        if np.log(wanted) < ln_boxes.min() - EQUAL_BOXES:
            raise InputError(f"--box {wanted:g} is smaller than all boxes, of {listing}")
        if np.log(wanted) <= ln_boxes.max() + EQUAL_BOXES:
            return
        spacing = self.couplings.spacing / self.couplings.spacing.max()
        orders = (0, 1, 2) if self.linear else (0, 2)
        trend = spacing[:, None] ** np.array(orders)
        apart = ln_boxes - trend @ np.linalg.lstsq(trend, ln_boxes, rcond=1e-6)[0]
        if np.ptp(apart) < SEPARATE_BOXES:
            raise InputError(
                f"--box {wanted:g} lies beyond the boxes of {listing}, and these ensembles "
                "cannot tell the effect of the box from that of the spacing. Add an ensemble with "
                "another box at one of their couplings, or leave out --box"
                + ". If there are no artifacts of order a, --no-linear may do"
                * self.linear
            )


def _facts(
    ensembles: Sequence[Ensemble], names: list[str], settings: Settings, couplings: Couplings
) -> list[Diagnostic]:
    if not (settings.operator and settings.scheme):
        return list(masses.unlike_masses(ensembles, couplings, Units.named(settings.unit)))
    return [
        found.of(name)
        for ensemble, name in zip(ensembles, names, strict=True)
        for found in operators.of_factor(ensemble, settings.operator, settings.scheme)
    ]


def _analysis(
    ensemble: Ensemble, name: str, artifact: Ensemble | None, settings: Settings
) -> Analysis:
    try:
        analysis = Analysis.of(
            comparable.of_one_scale(ensemble),
            replace(settings, method="smooth"),
            artifact and comparable.of_one_scale(artifact),
        )
        require_curve(analysis.shells)
        if settings.at is not None and not points(settings.at).all():
            analysis.require_origin()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return analysis
