"""What a result holds beside its values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from h4mpi._notation import identifier
from h4mpi._types import Floats, Ints
from h4mpi.fit.dataset import Variable


@dataclass(frozen=True, eq=False)
class FittedOrbits:
    """The data that went into the fit."""

    n: Ints
    shell: Ints
    mean: Floats
    error: Floats
    residual: Floats  # (mean − model)/error
    # For a smooth curve, whose `shell` is the nearest of its points:
    x: Floats | None = None  # p² or R², in lattice units
    corrected: Floats | None = None  # without the terms that break rotations
    # For a continuum limit:
    ensemble: Ints | None = None
    corrected_error: Floats | None = None
    smooth: Floats | None = None  # the ensemble's own curve at each orbit
    continuum: Floats | None = None  # the curve at each orbit
    running: Floats | None = None  # its part that is perturbation theory

    @classmethod
    def joined(cls, parts: list["FittedOrbits"]) -> "FittedOrbits":
        present = [name for name, values in vars(parts[0]).items() if values is not None]
        return cls(
            **{name: np.concatenate([vars(part)[name] for part in parts]) for name in present}
        )


@dataclass(frozen=True, eq=False)
class Limit:
    """What a continuum limit has beyond its curve. Arrays are by ensemble."""

    names: list[str]
    lattice: Ints
    stated_spacing: Floats
    stated_spacing_error: Floats
    spacing: Floats  # in fm
    spacing_error: Floats
    factor: Floats  # the curve is factor·data + constant
    factor_error: Floats
    constant: Floats
    constant_error: Floats
    chi2: Floats
    dof: Floats
    value: Floats  # (ensemble, point): after the H4 step alone; NaN outside the window
    error: Floats
    # Results of format version 2 lack the rest.
    anisotropic: Floats | None = None  # (ensemble, 2): the rms and the largest relative size
    isotropic: Floats | None = None
    sensitivity: Floats | None = None  # (ensemble, point): the change for 1% more in a spacing
    # Those of version 3 lack these.
    group: Ints | None = None  # the coupling, numbered from 0
    # By their part of the budget: the sizes of further effects, as for `isotropic`; and for those
    # that have a figure, their variable and what they add to the curve at each orbit.
    effects: Mapping[str, Floats] = field(default_factory=dict)
    variables: Mapping[str, Variable] = field(default_factory=dict)
    at_orbits: Mapping[str, Floats] = field(default_factory=dict)

    def arrays(self) -> dict[str, Any]:
        """By their names in a file."""
        found = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        found |= {f"{identifier(part)}_effect": own for part, own in self.effects.items()}
        return found | {identifier(part): own.values for part, own in self.variables.items()}

    def keep(self, points: Ints) -> "Limit":
        """For some of the points of the curve."""
        return replace(
            self,
            value=self.value[:, points],
            error=self.error[:, points],
            sensitivity=None if self.sensitivity is None else self.sensitivity[:, points],
        )


@dataclass(frozen=True, eq=False)
class ContinuumScan:
    """The correlated χ² against the exact continuum, for windows that end at each `p2_max`."""

    p2_max: Floats
    chi2: Floats
    dof: Ints
    relative_error: Floats  # the mean over the window's shells

    LIMIT = 2.0

    @property
    def reach(self) -> int | None:
        """The index of the widest window with χ²/dof ≤ 2."""
        passing = np.flatnonzero(self.chi2 <= self.LIMIT * self.dof)
        return int(passing[-1]) if len(passing) else None
