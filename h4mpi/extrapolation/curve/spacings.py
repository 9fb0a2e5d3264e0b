"""The lattice spacings of a fit, and their errors as independent modes of ln a."""

from dataclasses import dataclass, replace

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation import linalg

DISTINCT_SPACINGS = 1.01  # the least ratio of two spacings that shows a dependence on a


@dataclass(frozen=True, eq=False)
class Spacings:
    """One for each dataset. Modes are (dataset, variable), and each variable has unit variance."""

    value: Floats
    fitted: Floats  # the modes that the curves refine
    propagated: Floats  # the modes that only move the result; the first is the common scale

    @classmethod
    def exact(cls, value: Floats) -> "Spacings":
        return cls.of(value, np.zeros((len(value), 1)))

    @classmethod
    def of(cls, value: Floats, modes: Floats) -> "Spacings":
        """Curves know only the ratios, so the variables that change no ratio are not fitted."""
        _, strength, variables = linalg.svd(modes - modes.mean(axis=0), full=True)
        ratios = int((strength > 1e-7 * np.abs(modes).max()).sum())
        scale_error = np.linalg.norm(modes[0] @ variables[ratios:].T)
        return cls(value, modes @ variables[:ratios].T, np.full((len(value), 1), scale_error))

    @property
    def distinct(self) -> bool:
        return bool(self.value.max() >= DISTINCT_SPACINGS * self.value.min())

    @property
    def looseness(self) -> float:
        """The largest error of a ln a that is fitted."""
        return float(np.linalg.norm(self.fitted, axis=1).max())

    def shifted(self, ln_factors: Floats) -> "Spacings":
        return replace(self, value=self.value * np.exp(ln_factors))

    def reordered(self, order: Ints) -> "Spacings":
        return Spacings(self.value[order], self.fitted[order], self.propagated[order])

    def without_stretch(self) -> tuple["Spacings", Floats]:
        """Take out the fitted mode that pulls the coarse spacings away from the fine ones."""
        ln_a = np.log(self.value)
        variable = self.fitted.T @ (ln_a - ln_a.mean())
        if not variable.any():
            variable = np.ones_like(variable)
        variable /= np.linalg.norm(variable)
        stretch = self.fitted @ variable
        return replace(self, fitted=self.fitted - np.outer(stretch, variable)), stretch

    def propagating(self, mode: Floats) -> "Spacings":
        return replace(self, propagated=np.column_stack([self.propagated, mode]))
