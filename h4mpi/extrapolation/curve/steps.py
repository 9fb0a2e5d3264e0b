"""Gauss-Newton steps. They settle the state that all models are linearised about.

They use ln F where it applies. That model is linear in the factors and has no pole, so it cannot
diverge.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from h4mpi.extrapolation.bayes.model import Model
from h4mpi.extrapolation.bayes.transforms import IDENTITY, LOGARITHM
from h4mpi.extrapolation.curve.normalisation import FreeFactor
from h4mpi.extrapolation.curve.prediction import CurveModel
from h4mpi.extrapolation.curve.state import State

MOST_STEPS = 15
SETTLED_SPACING = 2e-4  # in ln a; the neglected square is then below any error
SETTLED_FACTOR = 0.01  # in the logarithm of a factor


def steady(state: State, models: Sequence[Model], expansion: str) -> CurveModel:
    """The first model of ln F in this expansion, or of F where that changes sign."""
    transform = LOGARITHM if LOGARITHM in state.transforms else IDENTITY
    fitting = [model for model in models if model.expansion == expansion] or models
    return CurveModel(state, next((m for m in fitting if m.transform is transform), fitting[0]))


def first_step(start: State, models: Sequence[Model]) -> State:
    """The factors are held: while F is the noisy data itself, they could shrink the noise away."""
    held = replace(start, factors_held=isinstance(start.normalisation, FreeFactor))
    return steady(held, models, models[0].expansion).stepped()


def best_expansion(state: State, models: Sequence[Model]) -> str:
    names = dict.fromkeys(model.expansion for model in models)
    return max(names, key=lambda name: steady(state, models, name).first_search.ln_evidence)


def converged(state: State, models: Sequence[Model], expansion: str) -> CurveModel:
    """The priors are searched anew at each step."""
    for _ in range(MOST_STEPS):
        before, state = state, steady(state, models, expansion).stepped()
        moved = np.abs(state.shift - before.shift).max()
        rescaled = np.abs(np.log(state.factor / before.factor)).max()
        if moved < SETTLED_SPACING and rescaled < SETTLED_FACTOR:
            break
    return steady(state, models, expansion)
