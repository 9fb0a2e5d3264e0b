"""The physical part as one smooth curve, which is a Chebyshev series in ln p²."""

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.kinematics import Kinematics
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.bayes.transforms import LOGARITHM, Transform


def curve_terms(transform: Transform) -> list[Term]:
    count = priors.CURVE_DEGREE - 1
    terms = [
        Term("power law", Role.PHYSICS, priors.TREND, 2, _power_law),
        Term("bends", Role.PHYSICS, priors.CURVE, count, _bends, {"degree": np.arange(count)}),
    ]
    if transform is not LOGARITHM:
        terms.append(Term("k² + m²", Role.PHYSICS, priors.TREND, 2, _pole))
    return terms


def _power_law(at: Kinematics) -> Floats:
    return at.series[:, :2]


def _bends(at: Kinematics) -> Floats:
    return at.series[:, 2:]


def _pole(at: Kinematics) -> Floats:
    """A free propagator has 1/F = k² + m². Neither column exceeds the envelope of the data."""
    ends = np.array(at.span)
    envelope = at.axis.envelope(ends[:, None])
    return np.column_stack([(envelope / ends).min() * at.squares, np.full(len(at), envelope.min())])
