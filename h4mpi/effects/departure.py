"""One ensemble that departs from the curve of the others. The tests of the input try this."""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats
from h4mpi._units import DISTANCES, MOMENTA
from h4mpi.fit.estimate import DISAGREEMENT
from h4mpi.fit.linalg import by_row
from h4mpi.fit.model import Prior, Role, Term, Transform
from h4mpi.fit.plan import Effect, Plan
from h4mpi.fit.series import Kinematics
from h4mpi.geometry.expansions import Expansion

DEPARTURE = Prior(-3, (4, 1.5), {"degree": (0.3, 0.6, 0.85)}, DISAGREEMENT)
DEPARTURE_DEGREE = 9
_FADING = {MOMENTA: 1.5, DISTANCES: 3}  # an infrared departure goes as 1/p³, or as R⁶


@dataclass(frozen=True, kw_only=True, eq=False)
class Departure(Effect):
    """A smooth function in one dataset alone, and another times p^[4]/(p²)²."""

    index: int
    infrared: bool

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        count = DEPARTURE_DEGREE + 1

        def columns(at: Kinematics) -> Floats:
            if at.index != self.index:
                return np.zeros((len(at), 2 * count))
            x, series = at.dataset.x, at.series[:, :count]
            if self.infrared:
                squares = at.space.as_momentum(x)
                series = by_row((squares.min() / squares) ** _FADING[at.space], series)
            quartic = (at.dataset.shells.vectors[:, 0] ** 4).sum(axis=1) / x**2
            return np.hstack([series, by_row(quartic, series)])

        steps = {"degree": np.tile(np.arange(count), 2)}
        return [Term("the departure", Role.OWN, DEPARTURE, 2 * count, columns, steps)]
