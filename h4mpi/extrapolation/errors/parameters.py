"""Named numbers such as r₀, with the same budget and samples as the points of a curve."""

from dataclasses import dataclass, replace

import numpy as np

from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import SPACINGS, Estimate


@dataclass(frozen=True, eq=False)
class Parameters:
    names: tuple[str, ...]
    estimate: Estimate

    def in_fm(self, name: str, spacing: float, error: float | None) -> "Parameters":
        """With this length taken from lattice units to fm. A spacing's error joins its budget."""
        chosen, value = np.array(self.names) == name, self.estimate.value
        scale = np.where(chosen, spacing, 1.0)
        estimate = self.estimate.propagated(scale * value, np.diag(scale))
        if error:
            estimate = estimate.widened(
                {SPACINGS: Covariance.of((chosen * value * error)[:, None])}
            )
        return replace(self, estimate=estimate)
