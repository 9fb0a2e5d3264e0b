"""One ensemble's orbits in their window, with their noise, their box and their coupling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import Option, option
from h4mpi._types import Floats, Ints
from h4mpi._units import Units
from h4mpi.ensemble import Ensemble
from h4mpi.fit.data import Data
from h4mpi.fit.noise import Noise
from h4mpi.fit.posterior import SLACK
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion, expansions, image_harmonics

TRIAL_ORBITS = 800  # of each dataset; they tell hypotheses apart, at a fraction of the cost


@dataclass(frozen=True, eq=False)
class Dataset:
    ensemble: Ensemble  # for what it knows of itself, such as its masses
    data: Data
    shells: Shells
    everything: Shells  # also outside the window
    noise: Noise
    target: str  # of the invariants: "zero" or "sphere"
    extents: tuple[int, ...]  # of the box; without time, if the orbits are one time slice
    name: str = ""
    number: int = 0  # among the ensembles that the user gave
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
        return spacing ** (2 * self.shells.space.power)

    def thinned(self) -> "Dataset":
        """For quick trials: all of the lowest orbits, and an even share of the rest."""
        count, half = len(self.mean), TRIAL_ORBITS // 2
        if count <= TRIAL_ORBITS:
            return self
        kept = np.arange(count) < half
        kept[np.linspace(0, count - 1, half).round().astype(int)] = True
        return replace(self, shells=self.shells.keep_orbits(kept), noise=self.noise.keep(kept))


@dataclass(frozen=True)
class Reach:
    """The momenta or distances that a window covers."""

    low: float
    high: float
    lowest: float  # of the data, also outside the window
    highest: float
    unit: str

    @classmethod
    def of(cls, window: Shells, everything: Shells, spacing: float | None, units: Units) -> "Reach":
        measured = everything.x[everything.x > 0]
        ends = np.sqrt([window.x.min(), window.x.max(), measured.min(), measured.max()])
        low, high, lowest, highest = units.from_lattice(spacing) * ends
        return cls(low, high, lowest, highest, units.of_points if spacing else "in lattice units")

    @classmethod
    def joint(cls, parts: Sequence["Reach"]) -> "Reach":
        return cls(
            min(part.low for part in parts),
            max(part.high for part in parts),
            min(part.lowest for part in parts),
            max(part.highest for part in parts),
            parts[0].unit,
        )

    def require(self, values: Floats, name: Option) -> None:
        outside = values[(values * SLACK < self.low) | (values > self.high * SLACK)]
        if not len(outside):
            return
        value = outside[0]
        text = (
            f"{name(value)} lies outside the data, which run from {self.low:.5g} to "
            f"{self.high:.5g} {self.unit} in this window"
        )
        if self.lowest <= value * SLACK < self.low:
            text += f". With {option.n2_min(0)} they start at {self.lowest:.5g}"
        elif self.high < value <= self.highest * SLACK:
            text += f". A larger {option.n2_max} takes them as far as {self.highest:.5g}"
        raise InputError(text)


class Variable(NamedTuple):
    """A setting of each ensemble, against which a figure shows its effect."""

    values: Floats
    target: float  # that of the result
    power: float  # of the values, along the axis
    label: str  # of the axis
