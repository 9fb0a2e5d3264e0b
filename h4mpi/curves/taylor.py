"""The Taylor coupling α_T, whose running gives Λ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._notation import bracketed
from h4mpi._options import declared, option
from h4mpi._types import Announce
from h4mpi._units import Units
from h4mpi.curves.perturbative import CONDENSATE, LN_LAMBDA, POWERS, Perturbative
from h4mpi.curves.smooth import at_one_mass
from h4mpi.fit.curve_fit import CurveFit
from h4mpi.fit.model import UNIT, Prior, Term, Transform
from h4mpi.fit.normalisation import Absolute, Normalisation
from h4mpi.fit.plan import Inputs, Plan, trial
from h4mpi.fit.posterior import Posterior
from h4mpi.geometry.expansions import Expansion
from h4mpi.perturbation.running import Running, TaylorRunning

# A is the coefficient of 1/p² in GeV², and the rate is the scale of each further power.
GLUON_POWERS = Prior(0.3, (0.6, 0.6), {"power": (1, 2, 3)}, POWERS)
FREE_LAMBDA = 1  # the prior width of ln Λ where it is fitted, which is far wider than any error
LARGE_CONDENSATE = 8  # GeV², in the Taylor coupling
SETTLED_LAMBDA = 0.05  # in ln Λ; the neglected square is then far below any error
_MOST_STEPS = 8
_LARGEST_STEP = 0.3  # in ln Λ. Far above the truth, the unknown orders could fit anything
_COUPLINGS = (0.05, 1.0)  # between which the weakest of the data must lie
_DEFINITION = "It is p2^3*gluon*ghost^2 times g₀²/4π, and spacings are in fm"


@dataclass(frozen=True, kw_only=True, eq=False)
class Taylor(Perturbative):
    taylor: bool = declared(False, "also find Lambda, from the Taylor coupling; needs --nf", bool)
    # The Λ about which the equations are linearised. It starts from a typical one, since artifacts
    # can put the raw data far from their curve.
    scale: float = 0.25

    @cached_property
    def running(self) -> Running:
        return TaylorRunning(self.nf, self.scale)

    def prepared(self, inputs: Inputs) -> Inputs:
        return at_one_mass(inputs)

    def normalisation(self, units: Units) -> Normalisation:
        return Absolute()

    def checked(self, plan: Plan) -> Self:
        first = plan.datasets[0]
        if plan.units.unit or first.data.dressing is not None:
            raise InputError(
                f"{option.taylor(True)} takes the coupling as it is, with spacings in fm: drop "
                f"{option.dressing(True)} and {option.unit}"
            )
        if first.ensemble.geometry.space == "pair":
            raise InputError(
                f"pairs of momenta need renormalize with {option.scheme('smom')} or smom-gamma"
            )
        return super().checked(plan)

    def settled(self, plan: Plan, announce: Announce) -> Self:
        announce("finding Λ")
        weakest = min(dataset.mean.min() for dataset in plan.datasets)
        if not _COUPLINGS[0] < weakest < _COUPLINGS[1]:
            raise InputError(
                f"{option.taylor(True)} needs the coupling α_T, but the least of the data is "
                f"{weakest:.3g}. {_DEFINITION}"
            )
        curve, largest, previous = self, _LARGEST_STEP, 0.0
        for _ in range(_MOST_STEPS):
            found = trial(replace(plan, curve=curve))
            step = FREE_LAMBDA * found.coefficients[found.model.places[LN_LAMBDA]][0]
            if step * previous < 0:  # the likeliest priors have changed; the answer lies between
                largest = abs(previous) / 2
            previous = float(np.clip(step, -largest, largest))
            if abs(previous) < SETTLED_LAMBDA:
                return curve
            curve = replace(curve, scale=curve.scale * math.exp(previous))
        raise InputError(
            f"{option.taylor(True)} finds no Λ, so the data do not run as α_T does. {_DEFINITION}"
        )

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        return self.series_terms(FREE_LAMBDA, UNIT, GLUON_POWERS)

    def with_parameters(self, plan: Plan, posterior: Posterior) -> Posterior:
        value = self.scale * np.exp(FREE_LAMBDA * posterior[LN_LAMBDA].value[0])
        gradient = posterior.gradient({LN_LAMBDA: np.array([[FREE_LAMBDA * value]])})
        others = [name for name in posterior.parameter_names if name != LN_LAMBDA]
        return posterior.with_parameter("lambda", value, gradient).reporting(("lambda", *others))

    def findings(self, plan: Plan, fit: CurveFit) -> Iterator[Diagnostic]:
        """A wrong factor or spacing is taken up by the powers of 1/p²."""
        found = fit.posterior[CONDENSATE]
        if abs(found.value[0]) > LARGE_CONDENSATE:
            evidence = (
                f"the fit needs a term of {bracketed(found.value[0], found.error[0])} GeV²/p², "
                "where QCD has one of about 2"
            )
            cure = Cure("Check the factor g₀²/4π of the coupling, {} and the spacings", option.nf)
            yield Diagnostic(Cause.WRONG_RUNNING, evidence, cure)
