"""Quick fits of the same data under other plans, whose evidences can be compared.

They use ln F where it applies. That model is linear in the factors and has no pole, so a trial
needs no iteration and cannot diverge.
"""

from dataclasses import dataclass, replace

from h4mpi.extrapolation.bayes.transforms import LOGARITHM
from h4mpi.extrapolation.curve import steps
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.prediction import CurveModel
from h4mpi.extrapolation.curve.state import State

LINEAR_SPACING = 0.02  # the error of a ln a up to which its effect is linear


@dataclass(frozen=True, eq=False)
class Trials:
    state: State  # a fit of the data as they were given
    expansion: str

    @classmethod
    def of(cls, plan: Plan) -> "Trials":
        """In the expansion that suits the data best."""
        state = steps.first_step(plan.start(), plan.models)
        return cls(state, steps.best_expansion(state, plan.models))

    def fit(self, plan: Plan) -> CurveModel:
        """The smooth values of the data and their slopes in a do not depend on the hypothesis."""
        known, state = self.state, plan.start()
        power = state.power - known.power
        slopes = [slope + power * y for slope, y in zip(known.slopes, known.fitted, strict=True)]
        state = replace(state, slopes=slopes)
        if LOGARITHM not in state.transforms:
            values = [y / scale for y, scale in zip(known.fitted, state.scales, strict=True)]
            state = replace(state, values=values)
        if plan.spacings.looseness > LINEAR_SPACING:
            return steps.converged(state, plan.models, self.expansion)
        return steps.steady(state, plan.models, self.expansion)
