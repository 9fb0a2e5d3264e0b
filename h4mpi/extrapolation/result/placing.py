"""What changes in the result of a curve when it is asked for at other points."""

from dataclasses import replace

import numpy as np

from h4mpi._types import Floats
from h4mpi._units import Units
from h4mpi.extrapolation.errors.posterior import Posterior, curve_of
from h4mpi.extrapolation.result.coordinates import lattice_to_physical, with_physical
from h4mpi.extrapolation.result.parts import FittedOrbits, Limit
from h4mpi.geometry import Geometry

_MARGIN = 1.01  # a point this near to an ensemble's window counts as inside it


def coordinates(
    before: dict[str, np.ndarray], points: Floats, geometry: Geometry, spacing: float | None
) -> dict[str, np.ndarray]:
    """Of one ensemble. The points are in GeV or fm if there is a spacing."""
    squares = (points / lattice_to_physical(spacing, "r2" in before)) ** 2
    found = {"r2": squares} if "r2" in before else {"p2": squares, "n2": squares / geometry.unit}
    if "nt" in before:
        found["nt"] = np.full(len(points), before["nt"][0])
    return with_physical(found, spacing)


def orbit_points(
    orbits: FittedOrbits,
    limit: Limit | None,
    spacing: float | None,
    position_space: bool,
    units: Units,
) -> Floats:
    """Each orbit's p or R, in the units of the points."""
    assert orbits.x is not None
    if limit is None:
        return np.sqrt(orbits.x) * lattice_to_physical(spacing, position_space)
    factors = limit.spacing if position_space else units.hbar_c / limit.spacing
    return np.sqrt(orbits.x) * factors[orbits.ensemble]


def nearest(points: Floats, places: Floats) -> np.ndarray:
    """The index of the point that is nearest to each place."""
    order = np.argsort(points)
    middles = (points[order][1:] + points[order][:-1]) / 2
    return order[np.searchsorted(middles, places)]


def limit_at(
    limit: Limit, posterior: Posterior, points: Floats, orbits: FittedOrbits, places: Floats
) -> Limit:
    """With each ensemble's own curve at the points, or NaN outside its window."""
    values, errors = [], []
    for ensemble in range(len(limit.names)):
        curve, own = (
            posterior.predict(points, curve_of(ensemble)),
            places[orbits.ensemble == ensemble],
        )
        inside = (points * _MARGIN >= own.min()) & (points <= _MARGIN * own.max())
        values.append(np.where(inside, curve.value, np.nan))
        errors.append(np.where(inside, curve.error, np.nan))
    one_percent = 0.01 * posterior.sensitivity @ posterior.interpolation(points).T
    return replace(limit, value=np.array(values), error=np.array(errors), sensitivity=one_percent)
