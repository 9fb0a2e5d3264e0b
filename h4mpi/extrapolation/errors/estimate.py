"""Values, with a covariance for each part of their error budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.ensemble.chiral import CHIRAL
from h4mpi.extrapolation.errors.covariance import Covariance

# The parts of a budget, in the order of a report. Users and files know them by these names.
STATISTICS = "statistics"
ARTIFACTS = "artifacts"
BOX = "box"
POWERS = "power corrections"
TRUNCATION = "truncation"
LAMBDA = "lambda"
SPACINGS = "spacings"
DISAGREEMENT = "disagreement"
# Noise that resampling misses. A result counts it as statistics.
UNSEEN_NOISE = "unseen noise"

PARTS = (
    STATISTICS,
    UNSEEN_NOISE,
    ARTIFACTS,
    BOX,
    CHIRAL,
    POWERS,
    TRUNCATION,
    LAMBDA,
    SPACINGS,
    DISAGREEMENT,
)

Budget = dict[str, Covariance]


def joined(*budgets: Budget) -> Budget:
    """The budget of a sum of independent errors."""
    found = {}
    for part in PARTS:
        if covariances := [budget[part] for budget in budgets if part in budget]:
            found[part] = Covariance.total(covariances)
    return found


def side_by_side(budgets: Sequence[Budget], lengths: Sequence[int]) -> Budget:
    """The budget of independent sets of values, one after the other."""
    found = {}
    for part in PARTS:
        if any(part in budget for budget in budgets):
            pairs = zip(budgets, lengths, strict=True)
            found[part] = Covariance.blocks([b.get(part, Covariance.zero(n)) for b, n in pairs])
    return found


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Floats
    budget: Budget
    samples: Floats | None = None  # (bin, value): the jackknife
    bootstrap: Floats | None = None  # (resample, value)

    @classmethod
    def of_slices(cls, slices: Sequence["Estimate"], resampled: bool) -> "Estimate":
        """Separate fits to one ensemble. If they were resampled, they share its bins."""
        budget = side_by_side([s.budget for s in slices], [len(s.value) for s in slices])
        if resampled:
            factors = [s.budget[STATISTICS].factor for s in slices]
            budget[STATISTICS] = Covariance.of(np.vstack(factors))
        samples = [s.samples for s in slices if s.samples is not None]
        bootstrap = [s.bootstrap for s in slices if s.bootstrap is not None]
        return cls(
            np.concatenate([s.value for s in slices]),
            budget,
            np.hstack(samples) if samples else None,
            np.hstack(bootstrap) if bootstrap else None,
        )

    @cached_property
    def total(self) -> Covariance:
        return Covariance.total(list(self.budget.values()))

    @property
    def systematic(self) -> Covariance | None:
        parts = [own for part, own in self.budget.items() if part != STATISTICS]
        return Covariance.total(parts) if parts else None

    @property
    def error(self) -> Floats:
        return self.total.error

    def keep(self, rows: Ints | slice) -> "Estimate":
        return Estimate(
            self.value[rows],
            {part: covariance.keep(rows) for part, covariance in self.budget.items()},
            None if self.samples is None else self.samples[:, rows],
            None if self.bootstrap is None else self.bootstrap[:, rows],
        )

    def propagated(self, value: Floats, gradient: Floats) -> "Estimate":
        """A function of these values, given its own `value` and its `gradient` (output, input)."""

        def moved(samples: Floats | None) -> Floats | None:
            return None if samples is None else value + (samples - self.value) @ gradient.T

        budget = {part: covariance.mapped(gradient) for part, covariance in self.budget.items()}
        return Estimate(value, budget, moved(self.samples), moved(self.bootstrap))

    def widened(self, more: Budget) -> "Estimate":
        return replace(self, budget=joined(self.budget, more))

    def compressed(self) -> "Estimate":
        """With fewer columns. Those of the statistics stay, as each may stand for a bin."""
        budget = {
            part: covariance if part == STATISTICS else covariance.compressed()
            for part, covariance in self.budget.items()
        }
        return replace(self, budget=budget)

    def with_all_noise(self) -> "Estimate":
        """The unseen noise joins the statistics, and the samples are stretched to include it."""
        if UNSEEN_NOISE not in self.budget:
            return self
        budget = dict(self.budget)
        seen = budget[STATISTICS].error
        budget[STATISTICS] = (budget[STATISTICS] + budget.pop(UNSEEN_NOISE)).compressed()
        stretch = np.divide(budget[STATISTICS].error, seen, out=np.ones_like(seen), where=seen > 0)

        def stretched(samples: Floats | None) -> Floats | None:
            return None if samples is None else self.value + (samples - self.value) * stretch

        return Estimate(self.value, budget, stretched(self.samples), stretched(self.bootstrap))
