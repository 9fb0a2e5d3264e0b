"""One ensemble's orbits in their window, with their noise, their box and their coupling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation.bayes.noise import Noise
from h4mpi.extrapolation.linear.data import Data
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion, expansions, image_harmonics

TRIAL_ORBITS = 800  # of each dataset; they tell hypotheses apart, at a fraction of the cost


@dataclass(frozen=True, eq=False)
class Dataset:
    data: Data
    shells: Shells
    noise: Noise
    target: str  # of the invariants: "zero" or "sphere"
    size: int  # L/a, the shortest spatial extent
    extents: tuple[int, ...]  # of the box; without time, if the orbits are one time slice
    coupling: int = 0  # datasets of one coupling share their spacing and their normalisation
    origin: Shells | None = None  # the orbit p = 0, which is no part of the curve

    @cached_property
    def x(self) -> Floats:
        """Each orbit's p² or R², in lattice units."""
        return self.shells.x[self.shells.index]

    @cached_property
    def mean(self) -> Floats:
        return self.data.mean[self.shells.orbit]

    @cached_property
    def error(self) -> Floats:
        return self.data.error[self.shells.orbit]

    @cached_property
    def dressing(self) -> Floats:
        """What the data were multiplied by: 1, or a²p² with its time component."""
        if self.data.dressing is None:
            return np.ones(len(self.x))
        return self.data.dressing[self.shells.orbit]

    @cached_property
    def images(self) -> tuple[Floats, Ints, Ints]:
        """In position space: the harmonics of the periodic images, their orders and degrees."""
        return image_harmonics(self.shells, self.target)

    @cached_property
    def expansions(self) -> list[Expansion]:
        """Those that apply, for their names and invariants. One shell is enough to list them."""
        return list(expansions(self.shells.keep(np.arange(len(self.shells)) == 0), self.target))

    def to_physical(self, spacing: float) -> float:
        """Takes a square from lattice units to those of the spacing."""
        return spacing**2 if self.shells.position_space else spacing**-2

    def thinned(self) -> "Dataset":
        """For quick trials: all of the lowest orbits, and an even share of the rest."""
        count, half = len(self.mean), TRIAL_ORBITS // 2
        if count <= TRIAL_ORBITS:
            return self
        kept = np.arange(count) < half
        kept[np.linspace(0, count - 1, half).round().astype(int)] = True
        return replace(self, shells=self.shells.keep_orbits(kept), noise=self.noise.keep(kept))
