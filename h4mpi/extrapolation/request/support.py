"""Priors would always give an answer. So the data must first show that they can support one."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._errors import InputError, UndeterminedError
from h4mpi.extrapolation.linear import bases
from h4mpi.extrapolation.linear.data import Data
from h4mpi.extrapolation.linear.solver import solve
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import artifact_terms

FEWEST_EXTRA_ORBITS = 3  # beyond the first of each shell, for free shell values
FEWEST_ORBITS = 6  # for a curve
FEWEST_SHELLS = 3  # for a curve
ONE_RAY = 1e-3  # the least rms spread of p^[4]/(p²)² about a smooth function of p²

_REMEDY = "Widen the window (--n2-max), or measure more orbits in each shell."
_PAIR_REMEDY = (
    "Widen the window (--n2-min, --n2-max), or measure more pairs. The vertex of generate and "
    "measure needs --vertex-n2 10 or more, and then --n2-min 0."
)


def require_full_shells(data: Data, shells: Shells, target: str) -> None:
    """For free shell values, the data alone must fix each a² term at two scales.

    Otherwise the artifacts that they do see, which may vanish by a symmetry, would set the prior
    of those that they do not.
    """
    remedy = _PAIR_REMEDY if shells.vectors.shape[1] > 1 else _REMEDY
    if len(shells.orbit) - len(shells) < FEWEST_EXTRA_ORBITS:
        raise UndeterminedError(
            f"the data cannot support an extrapolation: the {len(shells)} shells of the window "
            f"hold {len(shells.orbit)} orbits, so they hardly show the artifacts. {remedy}"
        )
    terms = artifact_terms(shells, 2, target)
    columns = bases.columns(shells, terms, bases.laurent(shells.x, (0, 1)))
    solve(data.weights(shells), columns, remedy)


def require_curve(shells: Shells) -> None:
    if shells.legs.shape[1] > 1:
        raise InputError(
            "a smooth curve is a function of one momentum or position, not of pairs; a continuum "
            "limit takes only those with p² = q² = r²"
        )
    if len(shells.orbit) < FEWEST_ORBITS or len(shells) < FEWEST_SHELLS:
        raise UndeterminedError(
            f"the data cannot support an extrapolation: the window holds {len(shells.orbit)} "
            f"orbits in {len(shells)} shells, and a curve needs {FEWEST_ORBITS} in "
            f"{FEWEST_SHELLS}. Widen the window (--n2-min, --n2-max)"
        )


def spread_of_directions(shells: Shells) -> float:
    """The rms of p^[4]/(p²)² about a smooth function of p². Whole lattices have 0.12 to 0.2."""
    x = shells.x[shells.index]
    ratio = (shells.vectors**4).sum(axis=(1, 2)) / x**2
    trend = chebvander(bases.unit_interval(np.log(x)), min(3, len(x) // 4))
    return float(np.std(ratio - trend @ np.linalg.lstsq(trend, ratio)[0]))


def require_two_directions(shells: Shells) -> None:
    if spread_of_directions(shells) < ONE_RAY:
        raise UndeterminedError(
            "the data cannot tell artifacts from physics: they lie on a single ray, where every "
            f"invariant is a function of {shells.symbols}². {second_direction(shells)}"
        )


def second_direction(shells: Shells) -> str:
    """What to measure when the orbits are too much alike."""
    if shells.vectors.shape[1] > 1:
        return "Measure pairs in a second direction, or a second lattice spacing"
    s, ones = shells.symbols, ["1"] * shells.vectors.shape[2]
    return (
        f"Measure a second direction of clearly different {s}^[4]/({s}²)², such as "
        f"({','.join([*ones[1:], '0'])}) beside ({','.join(ones)}), over the same range; "
        "or a second lattice spacing, for `h4mpi continuum`"
    )
