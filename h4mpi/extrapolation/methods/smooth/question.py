"""What is asked of a curve fit.

The curve is a function of t, which is p² or R² in the units of the spacings. An orbit of ensemble e
has the value  factor_e · a_e^d · dressing · (curve + artifacts) + constant_e.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation.fit import Data
from h4mpi.geometry import Shells


@dataclass(frozen=True, eq=False)
class Piece:
    """One ensemble."""

    data: Data
    shells: Shells
    spacing: float = 1.0
    spacing_error: float = 0.0  # relative

    @property
    def mean(self) -> Floats:
        return self.data.mean[self.shells.orbit]

    @property
    def error(self) -> Floats:
        return self.data.error[self.shells.orbit]


@dataclass(frozen=True, eq=False)
class Question:
    pieces: list[Piece]
    target: str
    at: Floats  # the t of the answer
    dressing: bool = False  # the data are p²F, and so is the answer
    dimension: float = 0.0
    free: str | None = None  # "factor" or "constant": what each ensemble has of its own
    anchor: float = np.nan  # the t at which that makes the answer 1 or 0

    @property
    def falling(self) -> bool:
        return self.pieces[0].shells.falling

    @property
    def power(self) -> float:
        """The mass dimension d of the curve, which is never dressed."""
        return self.dimension - 2 * self.dressing

    @cached_property
    def owner(self) -> Ints:
        """The piece of each orbit, when all are laid end to end."""
        return np.repeat(np.arange(len(self.pieces)), [len(p.shells.orbit) for p in self.pieces])

    @cached_property
    def x(self) -> Floats:
        """Each orbit's p² or R² in lattice units."""
        return np.concatenate([piece.shells.x[piece.shells.index] for piece in self.pieces])

    @cached_property
    def mean(self) -> Floats:
        return np.concatenate([piece.mean for piece in self.pieces])

    @cached_property
    def error(self) -> Floats:
        return np.concatenate([piece.error for piece in self.pieces])

    @cached_property
    def spacing(self) -> Floats:
        return np.array([piece.spacing for piece in self.pieces])

    @property
    def finest(self) -> int:
        return int(np.argmin(self.spacing))

    def to_physical(self, spacing: Floats) -> Floats:
        """t divided by its value in lattice units."""
        return spacing ** (2 if self.falling else -2)

    def split(self, rows: Floats) -> list[Floats]:
        return np.split(rows, np.flatnonzero(np.diff(self.owner)) + 1)

    @cached_property
    def spacing_modes(self) -> tuple[Floats, float]:
        """The errors of ln a as ratios (piece, unit variable), and their common scale.

        Curves know the ratios alone, so the scale is kept out of the fit.
        """
        error = np.array([piece.spacing_error for piece in self.pieces])
        if not error.all():
            return np.diag(error)[:, error > 0], 0.0
        weight = error**-2 / np.sum(error**-2)
        return (np.eye(len(error)) - weight) * error, float(np.sum(error**-2) ** -0.5)
