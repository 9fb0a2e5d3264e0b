"""A Z factor: in a scheme at p, it is Z in MS-bar at μ times the running and its corrections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._notation import bracketed, value_and_error
from h4mpi._options import declared, number, option
from h4mpi._types import Announce
from h4mpi._units import Units
from h4mpi.curves.perturbative import CONDENSATE, FROZEN_SCALE, LN_LAMBDA, POWERS, Perturbative
from h4mpi.effects.quark_spacing import LOOP_SIZE
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.chiral import ChiralFit
from h4mpi.ensemble.core import Product, combined
from h4mpi.ensemble.products import gives, is_of_quarks, of_factor, product_for, terms_of
from h4mpi.fit.curve_fit import CurveFit
from h4mpi.fit.model import TREND, Prior, Role, Term, Transform
from h4mpi.fit.normalisation import AMPLITUDE, ByAmplitude, Normalisation
from h4mpi.fit.plan import Inputs, Plan, Trials
from h4mpi.fit.posterior import FACTOR, Posterior
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion
from h4mpi.perturbation.operators import SCHEMES, Operator, Terms, named_terms
from h4mpi.perturbation.running import FactorRunning

# A is the coefficient of 1/p² in GeV², and the rate is the scale of each further power.
QUARK_POWERS = Prior(-1.3, (0.4, 0.5), {"power": (1, 2, 3)}, POWERS)
STATED_LAMBDA = Prior(0, part="lambda")
# Momenta that share their gauge fields, or were interpolated, can have almost no noise of their
# own. No form of a Z factor holds to better than this, and a fit that tried would bend its Z.
FACTOR_RESOLUTION = 1e-4
# Beyond this component, sin p folds back. A model in sin p then takes the orbit for one of a low
# momentum, and wins on what is only an artifact of the quarks' loops.
_FOLDING = np.pi / 2 * (1 + 1e-9)
FACTOR_DRAWS = 96  # of the priors; a table takes many fits, and these fix an error to a few percent
_LAMBDAS = (0.02, 2.0)  # GeV; another value is likely in MeV or in lattice units

OTHER_RUNNING = 3  # the ln Bayes factor at which another operator's running is named
OVERWHELMING = 10  # the same, where that running needs no smaller artifacts
INVERTED = 5  # the same for the inverse, which is the commonest mistake by far
LARGE_ISOTROPIC = 0.05  # their rms
LARGE_POWERS = 0.12  # their effect on ln Z at `POWERS_JUDGED_AT`; a condensate gives a few percent
POWERS_JUDGED_AT = 3  # GeV
_DISTINCT = {"s": "the scalar or pseudoscalar", "t": "the tensor", "v": "a current or the field"}
_CHECK = Cure(
    "Check {} and {}, and that the data are Z_q/Λ and not its inverse",
    option.operator,
    option.scheme,
)
_POLE = Cure("A pseudoscalar needs h4mpi chiral --pole. {}", _CHECK)


@dataclass(frozen=True, kw_only=True, eq=False)
class Factor(Perturbative):
    is_flat = True
    resolution = FACTOR_RESOLUTION
    draws = FACTOR_DRAWS

    operator: Any = declared(
        None,
        "q, s, p, v, a, t, a ratio such as p/s, or FILE.py:NAME (default: all that the files "
        "allow)",
        refers_to="code",
    )
    scheme: str = declared("ri-prime", "of the data (default ri-prime)", choices=SCHEMES)
    lambda_: Any = declared(None, "of MS-bar, as '0.34(1)'", metavar="GEV", required=True)
    mu: float = declared(2.0, "the scale of MS-bar (default 2)", number, metavar="GEV")
    series: Terms | None = None  # of the data, once those are known

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.operator, Operator):
            product_for(self.operator)
        if not (lowest := FROZEN_SCALE * self._lambda[0]) <= self.mu < np.inf:
            raise InputError(
                f"{option.mu} is the scale of MS-bar in GeV, and the series need it above "
                f"{lowest:.3g}; not {self.mu}"
            )

    @cached_property
    def _lambda(self) -> tuple[float, float]:
        try:
            value, error = value_and_error(self.lambda_)
        except (TypeError, ValueError):
            value = error = np.nan
        if not (_LAMBDAS[0] <= value <= _LAMBDAS[1] and 0 <= error < value / 2):
            raise InputError(
                f"{option.lambda_} is Λ of MS-bar in GeV, such as '0.34(1)', with an error below "
                f"half of it; not {self.lambda_!r}"
            )
        return float(value), float(error)

    def settings(self) -> dict[str, Any]:
        found = {"operator": self._name, "scheme": self.scheme, "nf": self.nf, "mu": self.mu}
        return found | {"lambda": self._lambda[0], "lambda_error": self._lambda[1]}

    @cached_property
    def running(self) -> FactorRunning:
        series = self.series or named_terms(re.sub("(?<=[va])q", "", self._name), self.scheme)
        return FactorRunning(self.nf, self._lambda[0], series, self.mu)

    @property
    def _name(self) -> str:
        return self.quark_operator or self.operator.name

    @property
    def quark_operator(self) -> str | None:
        return None if isinstance(self.operator, Operator) else self.operator

    def quark_product(self, ensemble: Ensemble) -> Product | None:
        if not self.quark_operator:
            return None
        if is_of_quarks(ensemble):
            return ensemble.product
        usual = product_for(self.operator, self.scheme)
        if self.scheme in ("ri", "smom-gamma"):  # whose Z_q is that of the vector vertex
            return combined((usual, 1), ({"zq": -1, "lv": 1}, usual.get("zq", 0)))
        return usual

    def prepared(self, inputs: Inputs) -> Inputs:
        """At zero mass. The limit from one mass is that mass's value, with a wider error."""
        pairs = list(zip(inputs.ensembles, inputs.names, strict=True))
        for ensemble, name in pairs if self.quark_operator else ():
            inputs = inputs.despite(
                own.of(name) for own in of_factor(ensemble, self.operator, self.scheme)
            )
        limits = [
            ChiralFit.of([own], False, [name], inputs.accept).limit() if own.mass else own
            for own, name in pairs
        ]
        return replace(inputs, ensembles=limits)

    def expansions(self, possible: list[Expansion]) -> list[Expansion]:
        """One is enough, since Z has no pole whose artifacts another would resum."""
        return [own for own in possible if own.name == "p-hat"] or possible

    def usable(self, shells: Shells) -> Shells:
        if shells.position_space or shells.vectors.shape[1] > 1:
            return shells
        return shells.keep_orbits(np.abs(shells.vectors).max(axis=(1, 2)) <= _FOLDING)

    def normalisation(self, units: Units) -> Normalisation:
        return ByAmplitude(anchor=np.inf)

    def checked(self, plan: Plan) -> Self:
        ensembles = [dataset.ensemble for dataset in plan.datasets]
        if ensembles[0].geometry.space == "pair" and "smom" not in self.scheme:
            raise InputError(f"pairs of momenta need {option.scheme('smom')} or smom-gamma")
        series = None if self.quark_operator else self.operator.terms(self.scheme)
        if self.quark_operator and all(
            is_of_quarks(e) and gives(e.product, self.operator) for e in ensembles
        ):
            series = terms_of(ensembles[0], self.scheme)
            if any(terms_of(own, self.scheme) != series for own in ensembles):
                raise InputError("the files are products that run differently: derive all alike")
        return super(Factor, replace(self, series=series)).checked(plan)

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        value, error = self._lambda
        amplitude = Term(AMPLITUDE, Role.PHYSICS, TREND, 1, lambda at: np.ones((len(at), 1)))
        return [
            amplitude,
            *self.series_terms(error / value, STATED_LAMBDA, QUARK_POWERS),
        ]

    def with_parameters(self, plan: Plan, posterior: Posterior) -> Posterior:
        """An ensemble's factor takes its data to the common curve, so it is 1/Z."""
        factor, extended = posterior[FACTOR].value, posterior.reporting(())
        for count, i in enumerate(np.unique(plan.couplings, return_index=True)[1], start=1):
            gradient = extended.gradient({FACTOR: -np.eye(len(factor))[[i]] / factor[i] ** 2})
            extended = extended.with_parameter(f"Z{count}", 1 / factor[i], gradient)
        others = [name for name in posterior.parameter_names if name not in (LN_LAMBDA, CONDENSATE)]
        return extended.reporting((*extended.parameter_names, *others))

    def other_runnings(self) -> list[tuple[str, int]]:
        return [("s", 1), ("s", -1), ("t", 1), ("t", -1), ("v", 1)]

    def rivals(self, plan: Plan, announce: Announce) -> Iterator[Diagnostic]:
        """Each other running, and each inverse.

        Artifacts can imitate a logarithm, so chance alone gives Bayes factors of several hundred. A
        smaller one than `OVERWHELMING` counts only if it also does away with large artifacts.
        """
        plan, own = plan.thinned(), self.running
        others = {
            (name, power): replace(own, terms=Terms().times(named_terms(name, self.scheme), power))
            for name, power in self.other_runnings()
        }
        others = {
            k: v for k, v in others.items() if not np.isclose(v.leading_gamma, own.leading_gamma)
        }
        if not others:
            return
        announce("testing the running")
        trials = Trials.of(plan)

        def fitted(series: Terms) -> tuple[float, float]:
            """Another running may do without the further artifacts that this one needs."""
            curve = replace(self, series=series)
            each = dict.fromkeys([(*plan.effects,), (*(own.simplest() for own in plan.effects),)])
            fits = [trials.fit(replace(plan, curve=curve, effects=effects)) for effects in each]
            return max((found.second_search.ln_evidence, found.isotropic_size) for found in fits)

        ln_evidence, artifacts = fitted(own.terms)
        ln_evidences, remaining = np.transpose([fitted(other.terms) for other in others.values()])
        gains = ln_evidences - ln_evidence
        relieves = (artifacts > LARGE_ISOTROPIC) & (remaining < min(artifacts / 2, LOOP_SIZE))
        inverse = np.isclose([other.leading_gamma for other in others.values()], -own.leading_gamma)
        named = gains > np.where(relieves, OTHER_RUNNING, np.where(inverse, INVERTED, OVERWHELMING))
        if not named.any():
            return
        best = np.where(named, gains + (OVERWHELMING - INVERTED) * inverse, 0).argmax()
        operator, power = list(others)[best]
        evidence = (
            f"the data contradict the running of the operator {self._name}: that of "
            f"{'the inverse of ' if power < 0 else ''}{_DISTINCT[operator]} fits them better "
            f"(Bayes factor 10^{gains[best] / np.log(10):.0f})"
        )
        cure: Cure | str = self._cure
        if inverse[best] and self._name in ("s", "p"):
            evidence += f". So they are Z_m = 1/Z_{self._name.upper()}"
            cure = "Take their inverse with h4mpi derive"
        yield Diagnostic(Cause.WRONG_RUNNING, evidence, cure)

    def findings(self, plan: Plan, fit: CurveFit) -> Iterator[Diagnostic]:
        point = np.clip([POWERS_JUDGED_AT], *fit.posterior.nodes[[0, -1]]).astype(float)
        found, running = fit.posterior.predict(point), self.known_part(point**2)[0]
        value, error = found.value[0] / running, found.error[0] / running
        least = abs(np.log(value)) - 2 * error / value  # a real condensate may fluctuate upwards
        if least >= LARGE_POWERS * (POWERS_JUDGED_AT / point[0]) ** 2:
            evidence = (
                "the data depart from the running by "
                f"{bracketed(100 * (value - 1), 100 * error)}% at {point[0]:.3g} GeV, which is "
                "far more than a condensate gives"
            )
            yield Diagnostic(Cause.WRONG_RUNNING, evidence, self._cure)

    @property
    def _cure(self) -> Cure:
        return _POLE if self._name in ("p", "p/s") else _CHECK
