"""One ensemble that departs from the curve of the others. The tests of the input try this."""

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.kinematics import Kinematics
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.linear.solver import by_row


def departure_term(index: int, infrared: bool) -> Term:
    """A smooth function in one dataset alone, and another times p^[4]/(p²)².

    An `infrared` one fades as 1/p³, or as R⁶.
    """
    count = priors.DEPARTURE_DEGREE + 1

    def columns(at: Kinematics) -> Floats:
        if at.index != index:
            return np.zeros((len(at), 2 * count))
        x, series = at.dataset.x, at.series[:, :count]
        if infrared and at.position_space:
            series = by_row((x / x.max()) ** 3, series)
        elif infrared:
            series = by_row((x.min() / x) ** 1.5, series)
        quartic = (at.dataset.shells.vectors[:, 0] ** 4).sum(axis=1) / x**2
        return np.hstack([series, by_row(quartic, series)])

    steps = {"degree": np.tile(np.arange(count), 2)}
    name = f"the departure of ensemble {index + 1}"
    return Term(name, Role.DEPARTURE, priors.DEPARTURE, 2 * count, columns, steps)
