"""Whether the data run as perturbation theory says."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._notation import bracketed
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.curve.physics import RenormalisationFactor
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.tree_level import LOOP_SIZE
from h4mpi.extrapolation.curve.trials import Trials
from h4mpi.extrapolation.errors.posterior import CURVE
from h4mpi.extrapolation.terms.perturbative import CONDENSATE, ln_running
from h4mpi.perturbation.running import RATIO

OTHER_RUNNING = 3  # the ln Bayes factor at which another operator's running is named
OVERWHELMING = 10  # the same, where that running needs no smaller artifacts
INVERTED = 5  # the same for the inverse, which is the commonest mistake by far
LARGE_ISOTROPIC = 0.05  # their rms
LARGE_POWERS = 0.12  # their effect on ln Z at `POWERS_JUDGED_AT`; a condensate gives a few percent
POWERS_JUDGED_AT = 3  # GeV
LARGE_CONDENSATE = 8  # GeV², in the Taylor coupling
_DISTINCT = {"s": "the scalar or pseudoscalar", "t": "the tensor", "v": "a current or the field"}
_ALIKE = {"p": "s", "a": "v", "q": "v", "p/s": "v"}


def implausible_condensate(curve: CurveFit) -> Iterator[Diagnostic]:
    """Of the Taylor coupling. A wrong factor or spacing is taken up by the powers of 1/p²."""
    found = curve.posterior[CONDENSATE]
    if abs(found.value[0]) > LARGE_CONDENSATE:
        evidence = (
            f"the fit needs a term of {bracketed(found.value[0], found.error[0])} GeV²/p², where "
            "QCD has one of about 2"
        )
        cure = "Check the factor g₀²/4π of the coupling, --nf and --spacing"
        yield Diagnostic(Cause.WRONG_RUNNING, evidence, cure)


def other_running(plan: Plan) -> Iterator[Diagnostic]:
    """Each other running, and each inverse, against the given one.

    Artifacts can imitate a logarithm, so chance alone gives Bayes factors of several hundred. A
    smaller one than `OVERWHELMING` counts only if it also does away with large artifacts.
    """
    given = plan.physics
    assert isinstance(given, RenormalisationFactor)
    plan, own = plan.thinned(), given.running.operator
    trials = Trials.of(plan)

    def fitted(operator: str, power: int) -> tuple[float, float]:
        """Another running may do without the artifacts at tree level that this one needs."""
        physics = replace(given, running=replace(given.running, operator=operator), power=power)
        each = (replace(physics, tree_level=tree) for tree in {False, given.tree_level})
        fits = [trials.fit(replace(plan, physics=own)) for own in each]
        return max((trial.second_search.ln_evidence, trial.isotropic_size) for trial in fits)

    others = [("s", 1), ("s", -1), ("t", 1), ("t", -1), ("v", 1)]
    others.remove((_ALIKE.get(own, own), 1))
    ln_evidence, artifacts = fitted(own, 1)
    ln_evidences, other_artifacts = np.transpose([fitted(*other) for other in others])
    gains = ln_evidences - ln_evidence
    relieves = (artifacts > LARGE_ISOTROPIC) & (other_artifacts < min(artifacts / 2, LOOP_SIZE))
    inverse = np.array([other == (_ALIKE.get(own, own), -1) for other in others])
    named = gains > np.where(relieves, OTHER_RUNNING, np.where(inverse, INVERTED, OVERWHELMING))
    if not named.any():
        return
    best = np.where(named, gains + (OVERWHELMING - INVERTED) * inverse, 0).argmax()
    operator, power = others[best]
    evidence = (
        f"the data contradict the running of --operator {own}: that of "
        f"{'the inverse of ' if power < 0 else ''}{_DISTINCT[operator]} fits them better "
        f"(Bayes factor 10^{gains[best] / np.log(10):.0f})"
    )
    cure = "Check --operator and --scheme, and that the data are Z_q/Λ and not its inverse"
    if (operator, power) == ("s", -1) and own in "sp":
        evidence += f". So they are Z_m = 1/Z_{own.upper()}"
        cure = "Take their inverse with h4mpi derive"
    elif own in ("p", RATIO):
        cure += ". A pseudoscalar needs h4mpi chiral --pole"
    yield Diagnostic(Cause.WRONG_RUNNING, evidence, cure)


def large_powers(plan: Plan, curve: CurveFit) -> Iterator[Diagnostic]:
    given = plan.physics
    assert isinstance(given, RenormalisationFactor)
    posterior = curve.posterior
    point = np.clip([POWERS_JUDGED_AT], *posterior.nodes[[0, -1]]).astype(float)
    found = posterior.predict(point, CURVE)
    size = np.log(found.value[0]) - ln_running(given.running, point**2)[0]
    if abs(size) < LARGE_POWERS * (POWERS_JUDGED_AT / point[0]) ** 2:
        return
    percent = bracketed(100 * np.expm1(size), 100 * np.exp(size) * found.error[0] / found.value[0])
    evidence = (
        f"the data depart from the running by {percent}% at {point[0]:.3g} GeV, which is far more "
        "than a condensate gives"
    )
    cure = "Check --operator and --spacing, and that the data are Z_q/Λ and not its inverse"
    if given.running.operator in ("p", RATIO):
        cure = f"A pseudoscalar needs h4mpi chiral --pole. {cure}"
    yield Diagnostic(Cause.WRONG_RUNNING, evidence, cure)
