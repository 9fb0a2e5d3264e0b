"""An ensemble as the methods see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation.linear.resampling import Resampling, jackknife_factor
from h4mpi.extrapolation.linear.solver import Weights, by_row
from h4mpi.geometry import Shells


@dataclass(frozen=True, eq=False)
class Data:
    """Numbers only, with no hint of where they came from."""

    mean: Floats
    error: Floats
    bin_means: Floats | None
    bin_counts: Ints | None
    independent: bool
    rank: int | None = None  # of bootstrap samples, which may outnumber their configurations
    dressing: Floats | None = None  # a factor a²p². The bins are too large to copy, and lack it
    artifact: Floats | None = None  # a known relative artifact
    doubts: Mapping[str, Floats] = field(
        default_factory=dict
    )  # shifts (orbit, mode), by their part
    resolution: float = 0.0  # the relative size of wiggles that the model cannot describe
    resampling: Resampling = field(default_factory=Resampling)

    def widened(self, variance: float) -> "Data":
        """With so many times the variance."""
        if variance == 1 or self.bin_means is None:
            return self
        bins = self.mean + (self.bin_means - self.mean) * variance**0.5
        return replace(self, error=self.error * variance**0.5, bin_means=bins)

    def weights(self, shells: Shells) -> Weights:
        return Weights(shells, self.error[shells.orbit])

    @property
    def error_dof(self) -> float:
        """The degrees of freedom behind each error."""
        return np.inf if self.bin_counts is None else self.rank or len(self.bin_counts) - 1

    @property
    def correlations_unknown(self) -> bool:
        return self.bin_means is None and not self.independent

    def shifts(self, shells: Shells) -> Floats:
        """(orbit, bin): each bin less the mean."""
        assert self.bin_means is not None
        bins = self.bin_means[:, shells.orbit].T
        if self.dressing is not None:
            bins = by_row(self.dressing[shells.orbit], bins)
        return bins - self.mean[shells.orbit, None]

    def fluctuations(self, shells: Shells) -> Floats:
        """X (orbit, bin), such that XXᵀ is the covariance of the orbit means."""
        assert self.bin_counts is not None
        return jackknife_factor(self.shifts(shells).T, self.bin_counts)
