"""What every method takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.resampling import jackknife_factor
from h4mpi.extrapolation.solver import Estimator, Solution, Weights
from h4mpi.geometry import Shells

if TYPE_CHECKING:
    from h4mpi.extrapolation.noise import Noise


@dataclass(frozen=True, eq=False)
class Data:
    """An ensemble as the methods see it: numbers only, with no hint of where they came from."""

    mean: Floats
    error: Floats
    bin_means: Floats | None
    bin_counts: Ints | None
    independent: bool
    rank: int | None = None  # of bootstrap samples, which may outnumber their configurations

    def weights(self, shells: Shells) -> Weights:
        return Weights(shells, self.error[shells.orbit])

    @property
    def error_dof(self) -> float:
        """The degrees of freedom behind each error."""
        return np.inf if self.bin_counts is None else self.rank or len(self.bin_counts) - 1

    def shifts(self, shells: Shells) -> Floats:
        """(orbit, bin): each bin less the mean."""
        assert self.bin_means is not None
        return (self.bin_means[:, shells.orbit] - self.mean[shells.orbit]).T

    def fluctuations(self, shells: Shells) -> Floats:
        """X (orbit, bin), such that XXᵀ is the covariance of the orbit means."""
        assert self.bin_counts is not None
        return jackknife_factor(self.shifts(shells).T, self.bin_counts)


@dataclass(frozen=True, eq=False)
class Fit:
    """A method's answer for shells that share their coefficients."""

    value: Floats
    estimator: Estimator  # the derivative of `value` with respect to the orbit means
    residuals: Floats  # (mean − model)/error of each orbit
    respond: Callable[[Floats], Floats]  # the derivative of `residuals`
    dof: float
    systematic: Covariance | None = None
    models: dict[str, float] = field(default_factory=dict)  # weights in a model average
    parameters: dict[str, Floats] = field(default_factory=dict)  # each is row @ orbit means
    noise: "Noise | None" = None  # of the orbits, where the fit has modelled it
    corrected: Floats | None = None  # for a smooth curve: each orbit less its artifacts
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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
