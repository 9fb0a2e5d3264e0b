"""What every method returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from h4mpi._diagnostic import Diagnostic
from h4mpi._types import Floats
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import Budget
from h4mpi.extrapolation.linear.data import Data
from h4mpi.extrapolation.linear.solver import Estimator, Solution
from h4mpi.geometry import Shells


@dataclass(frozen=True, eq=False)
class Fit:
    """A method's answer for shells that share their coefficients."""

    value: Floats
    estimator: Estimator  # the derivative of `value` with respect to the orbit means
    residuals: Floats  # (mean − model)/error of each orbit
    respond: Callable[[Floats], Floats]  # the derivative of `residuals`
    dof: float
    parameters: dict[str, Floats] = field(default_factory=dict)  # each is row @ orbit means
    notes: tuple[str, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()

    # Only the Bayesian methods have these.
    budget: Budget = field(default_factory=dict)  # all but what resampling gives
    models: dict[str, float] = field(default_factory=dict)  # weights in the model average
    scatter: float = 1.0  # the variance of the orbits, in units of their errors squared
    unsampled: Covariance | None = None  # the statistical covariance, for data without bins

    @property
    def shells(self) -> Shells:
        return self.estimator.shells

    @classmethod
    def linear(
        cls, data: Data, estimator: Estimator, respond: Callable[[Floats], Floats], dof: int
    ) -> "Fit":
        mean = data.mean[estimator.shells.orbit]
        return cls(estimator(mean), estimator, respond(mean), respond, dof)

    @classmethod
    def of(cls, data: Data, solution: Solution) -> "Fit":
        return cls.linear(data, solution.estimator, solution.residuals, solution.dof)


def propagated(data: Data, fits: list[Fit]) -> Covariance:
    """The statistical covariance for independent orbits."""
    parts = [fit.estimator.propagate(data.error[fit.shells.orbit]) for fit in fits]
    return Covariance.blocks([part.compressed() for part in parts])
