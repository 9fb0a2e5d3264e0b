"""The nonlinear parameters of a curve fit, at the values that it is linearised about.

With x for its p² in lattice units, an orbit has the value

    y = Z · a^d · (x, if the data are dressed) · F + c,

where F is the curve with its artifacts, and d is the mass dimension of F.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.model import Transform, transforms
from h4mpi.fit.normalisation import FreeFactor, Normalisation
from h4mpi.fit.spacings import Spacings
from h4mpi.geometry.expansions import Expansion, expansions

_SOFTENING = 0.1  # of the lowest square: added to k² where an invariant is divided by it


@dataclass(frozen=True, eq=False)
class State:
    """Everything but the normalisation is by dataset."""

    datasets: list[Dataset]
    stated: Spacings
    normalisation: Normalisation
    expansions: dict[str, list[Expansion]]  # by name
    factor: Floats  # Z
    constant: Floats  # c
    shift: Floats  # of ln a from its stated value
    values: Sequence[Floats]  # F at each orbit
    slopes: Sequence[Floats]  # ∂y/∂ ln a at each orbit
    factors_held: bool = False

    @classmethod
    def start(
        cls, datasets: list[Dataset], spacings: Spacings, normalisation: Normalisation
    ) -> "State":
        """F starts as the data themselves."""
        ones, zeros = np.ones(len(datasets)), [np.zeros(len(dataset.x)) for dataset in datasets]
        bare = cls(datasets, spacings, normalisation, {}, ones, 0 * ones, 0 * ones, zeros, zeros)
        state = replace(bare, expansions=bare._expansions(), factor=bare._first_factors())
        values = [d.mean / scale for d, scale in zip(datasets, state.scales, strict=True)]
        return replace(state, values=values)

    @property
    def couplings(self) -> Ints:
        return np.array([dataset.coupling for dataset in self.datasets])

    @property
    def finest(self) -> int:
        return int(np.argmin(self.stated.value))

    @property
    def compares_couplings(self) -> bool:
        """Each dataset's own curve, factor and spacing are then results too."""
        own = self.normalisation
        return len(self.datasets) > 1 or own.is_absolute or bool(own.amplitude)

    @property
    def dressed(self) -> bool:
        return self.datasets[0].data.dressing is not None

    @property
    def power(self) -> float:
        """The mass dimension d of F, which is never dressed."""
        dimension = self.normalisation.dimension
        return dimension - 2 if self.dressed else dimension

    @cached_property
    def spacing(self) -> Floats:
        return self.stated.value * np.exp(self.shift)

    @cached_property
    def squares(self) -> list[Floats]:
        """p² or R² at each orbit, in the units of the spacings."""
        return [d.x * d.to_physical(a) for d, a in zip(self.datasets, self.spacing, strict=True)]

    @cached_property
    def span(self) -> tuple[float, float]:
        return min(float(t.min()) for t in self.squares), max(float(t.max()) for t in self.squares)

    @cached_property
    def scales(self) -> list[Floats]:
        """(y − c)/F at each orbit."""
        sizes = self.factor * self.spacing**self.power
        return [size * d.dressing for d, size in zip(self.datasets, sizes, strict=True)]

    @cached_property
    def fitted(self) -> list[Floats]:
        """y at each orbit."""
        each = zip(self.constant, self.scales, self.values, strict=True)
        return [constant + scale * value for constant, scale, value in each]

    @cached_property
    def transforms(self) -> list[Transform]:
        """Those that apply to both the data and their fit."""
        scale = np.concatenate(self.scales)
        data = np.concatenate([dataset.mean for dataset in self.datasets]) / scale
        error = np.concatenate([dataset.error for dataset in self.datasets]) / np.abs(scale)
        possible = transforms(np.minimum(data, np.concatenate(self.values)), error)
        return [transform for transform in possible if transform in self.normalisation.transforms]

    def _expansions(self) -> dict[str, list[Expansion]]:
        """Their invariants are softened alike on all lattices."""
        found: dict[str, list[Expansion]] = {}
        for dataset, a in zip(self.datasets, self.spacing, strict=True):
            soft = _SOFTENING * self.span[0] / dataset.to_physical(a)
            for expansion in expansions(dataset.shells, dataset.target, soft):
                found.setdefault(expansion.name, []).append(expansion)
        return found

    def _first_factors(self) -> Floats:
        """They make F positive and of order 1, so that neither sign nor units matter."""
        if self.normalisation.is_absolute:
            return np.ones(len(self.datasets))
        finest = self.datasets[self.finest]
        size = np.median(np.hypot(finest.mean, finest.error) / self.scales[self.finest])
        factors = np.full(len(self.datasets), np.copysign(size, finest.mean[0]))
        if not isinstance(self.normalisation, FreeFactor):
            return factors
        # Free factors start where they lay each coupling's first dataset over the finest.
        known, curve = self.squares[self.finest], finest.mean / self.scales[self.finest]
        for coupling in set(self.couplings) - {finest.coupling}:
            i = int(np.argmax(self.couplings == coupling))
            t, mean = self.squares[i], self.datasets[i].mean
            guess = np.interp(t, known, curve) * self.scales[i]
            ratios = np.divide(mean, guess, out=np.ones_like(guess), where=guess != 0)
            shared = (t >= known[0]) & (t <= known[-1])
            factors[self.couplings == coupling] *= (
                np.median(ratios[shared] if shared.any() else ratios) or 1
            )
        return factors
