"""The Λ about which a fit of the Taylor coupling is linearised."""

from dataclasses import replace

import numpy as np

from h4mpi._errors import InputError
from h4mpi.extrapolation.curve.physics import FREE_LAMBDA, TaylorCoupling
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.trials import Trials
from h4mpi.extrapolation.terms.perturbative import LN_LAMBDA, ln_running

SETTLED_LAMBDA = 0.02  # in ln Λ; the neglected square is then far below any error
_MOST_STEPS = 6
_CANDIDATES = np.geomspace(0.02, 2, 80)  # GeV


def with_settled_lambda(plan: Plan) -> Plan:
    """It starts from the Λ that meets the data at their highest momenta."""
    assert isinstance(plan.physics, TaylorCoupling)
    running, state = plan.physics.running, plan.start()
    squares, values = np.concatenate(state.squares), np.concatenate(state.values)
    high = squares >= 0.5 * squares.max()
    square, value = np.median(squares[high], keepdims=True), np.median(values[high])
    misses = [
        ln_running(replace(running, lambda_=c), square)[0] - np.log(value) for c in _CANDIDATES
    ]
    if not min(misses) < 0 < max(misses):
        raise InputError(
            f"--taylor needs the coupling α_T, but the data are {value:.3g} at "
            f"{square[0] ** 0.5:.3g} GeV, which no Λ from 0.02 to 2 GeV gives. It is "
            "p2^3*gluon*ghost^2 times g₀²/4π"
        )
    lambda_ = float(_CANDIDATES[np.abs(misses).argmin()])
    for _ in range(_MOST_STEPS):
        plan = replace(plan, physics=TaylorCoupling(replace(running, lambda_=lambda_)))
        trial = Trials.of(plan.thinned()).fit(plan.thinned())
        step = FREE_LAMBDA * trial.coefficients[trial.model.places[LN_LAMBDA]][0]
        if abs(step) < SETTLED_LAMBDA:
            break
        lambda_ *= float(np.exp(np.clip(step, -0.5, 0.5)))
    return plan
