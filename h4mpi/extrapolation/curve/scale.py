"""The Λ about which a fit of the Taylor coupling is linearised."""

from dataclasses import replace

import numpy as np

from h4mpi._errors import InputError
from h4mpi.extrapolation.curve.physics import FREE_LAMBDA, TaylorCoupling
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.trials import Trials
from h4mpi.extrapolation.terms.perturbative import LN_LAMBDA

SETTLED_LAMBDA = 0.05  # in ln Λ; the neglected square is then far below any error
_MOST_STEPS = 8
_LARGEST_STEP = 0.3  # in ln Λ. Far above the truth, the unknown orders could fit anything
_COUPLINGS = (0.05, 1.0)  # between which the weakest of the data must lie
_DEFINITION = "It is p2^3*gluon*ghost^2 times g₀²/4π, and --spacing is in fm"


def with_settled_lambda(plan: Plan) -> Plan:
    """It starts from a typical Λ, since artifacts can put the raw data far from their curve."""
    assert isinstance(plan.physics, TaylorCoupling)
    running, weakest = plan.physics.running, min(dataset.mean.min() for dataset in plan.datasets)
    if not _COUPLINGS[0] < weakest < _COUPLINGS[1]:
        raise InputError(
            f"--taylor needs the coupling α_T, but the least of the data is {weakest:.3g}. "
            f"{_DEFINITION}"
        )
    largest, previous = _LARGEST_STEP, 0.0
    for _ in range(_MOST_STEPS):
        plan = replace(plan, physics=TaylorCoupling(running))
        trial = Trials.of(plan.thinned()).fit(plan.thinned())
        step = FREE_LAMBDA * trial.coefficients[trial.model.places[LN_LAMBDA]][0]
        if step * previous < 0:  # the likeliest priors have changed, and the answer lies between
            largest = abs(previous) / 2
        previous = float(np.clip(step, -largest, largest))
        if abs(previous) < SETTLED_LAMBDA:
            return plan
        running = replace(running, lambda_=running.lambda_ * float(np.exp(previous)))
    raise InputError(f"--taylor finds no Λ, so the data do not run as α_T does. {_DEFINITION}")
