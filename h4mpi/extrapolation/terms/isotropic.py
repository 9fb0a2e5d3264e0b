"""Artifacts that keep rotational symmetry. Only several spacings can tell them from the curve.

At order aⁿ they are ε^(n/2)·c(u), which grows with the momentum, and ε_Λ^(n/2)·c(u), which does
not. Each c is a smooth function of its own.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.kinematics import Kinematics, logarithm
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.bayes.transforms import IDENTITY, Transform
from h4mpi.extrapolation.linear.solver import by_row
from h4mpi.extrapolation.priors import Prior

LEADING_LOGARITHM = "(ak)^2 ℓ^1"  # the name of that term
# The ε of a²p² = 0.8. A domain wall of height M has its nearest singularity at −(1 − |1 − M|)².
TREE_SCALE = 0.1


def quadratic_terms(anchor: float | None) -> list[Term]:
    """The even orders. `anchor` is the square at which the curve is normalised, if it is."""
    terms = [
        _ultraviolet(order, logarithms, priors.ISOTROPIC)
        for order in (2, 4, 6, 8)
        for logarithms in (0, 1)
    ]
    return terms + [_infrared(2, logarithms, priors.INFRARED, anchor) for logarithms in (0, 1)]


def tree_term(spacings: Floats) -> Term:
    """ε·c(t) with t = ε/(ε + TREE_SCALE), which has a power series in a²p² and no logarithm.

    Tadpoles shift a parameter such as the height of a domain wall, so a second c goes with ln a.
    """
    degrees, middle = np.arange(priors.TREE_DEGREE + 1), np.log(spacings).mean()

    def columns(at: Kinematics) -> Floats:
        t = at.size / (at.size + TREE_SCALE)
        series = by_row(at.size, chebvander(2 * t - 1, priors.TREE_DEGREE))
        return np.hstack([series, (np.log(at.spacing) - middle) * series])

    # The terms in a² may cancel, so that those in a⁴ lead.
    steps = {"degree": np.tile((degrees - 1).clip(0), 2)}
    count = 2 * len(degrees)
    return Term("tree level", Role.ISOTROPIC, priors.TREE_ISOTROPIC, count, columns, steps)


def linear_terms(transform: Transform, anchor: float | None) -> list[Term]:
    """The odd orders, of quarks without chiral symmetry."""
    terms = [
        _ultraviolet(order, logarithms, priors.LINEAR)
        for order, logarithms in ((1, 0), (1, 1), (3, 0))
    ]
    terms.append(_infrared(1, 0, priors.LINEAR_INFRARED, anchor))
    if transform is IDENTITY:
        terms.append(_added())
    return terms


def _ultraviolet(order: int, logarithms: int, prior: Prior) -> Term:
    """The terms in (ak)^order."""
    count = (priors.MINOR_DEGREES if logarithms else priors.ARTIFACT_DEGREES)[order] + 1

    def columns(at: Kinematics) -> Floats:
        size = at.size ** (order / 2) * logarithm(at.size) ** logarithms
        return by_row(size, at.series[:, :count])

    return Term(
        f"(ak)^{order} ℓ^{logarithms}",
        Role.ISOTROPIC,
        prior,
        count,
        columns,
        {"order": (order - 1) // 2, "degree": np.arange(count), "logarithm": logarithms},
    )


def _infrared(order: int, logarithms: int, prior: Prior, anchor: float | None) -> Term:
    """The terms in (aΛ)^order, where Λ may also be a mass."""
    count = priors.INFRARED_DEGREE + 1

    def fading(at: Kinematics, squares: Floats, series: Floats) -> Floats:
        """All but the first fade as 1/k, or they could pass for a²k² and its logarithm."""
        ratio = squares / at.infrared if at.position_space else at.infrared / squares
        return np.hstack([series[:, :1], np.sqrt(ratio).clip(max=2) * series[:, 1:count]])

    def columns(at: Kinematics) -> Floats:
        series = fading(at, at.squares, at.series)
        if anchor == np.inf:  # what does not fade at high p is part of the factor
            series[:, 0] = 0
        elif anchor is not None:
            # At the anchor, no data tell these terms from an ensemble's factor or constant.
            square = np.array([[anchor]])
            there = fading(at, square, at.axis.series(square, count))[0]
            series = series - np.outer(series[:, 0], there / there[0])
        size = at.infrared_size
        return size ** (order / 2) * logarithm(size) ** logarithms * series

    return Term(
        f"(aΛ)^{order} ℓ^{logarithms}",
        Role.ISOTROPIC,
        prior,
        count,
        columns,
        {"degree": np.arange(count), "logarithm": logarithms},
    )


def _added() -> Term:
    """aΛ², aΛk and ak², which are added to F however fast it falls, as to a Wilson quark's mass."""
    powers = np.arange(3)

    def columns(at: Kinematics) -> Floats:
        growth = np.sqrt(at.size / at.infrared_size)[:, None] ** powers
        return at.axis.envelope(np.array([[at.infrared]])) * np.sqrt(at.infrared_size) * growth

    name = "added terms of order a"
    return Term(name, Role.ISOTROPIC, priors.LINEAR_ADDED, len(powers), columns, {"power": powers})
