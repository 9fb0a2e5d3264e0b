"""Other ways to read the momenta of data that are not smooth as they were read."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._options import option
from h4mpi._types import Floats
from h4mpi.ensemble.points import PointMeans
from h4mpi.geometry import Geometry

SLICES_CURE = Cure(
    "Analyse with {}, or take one time slice with {}", option.slices(True), option.nt
)
FEWEST_POINTS = 16
_MISFIT, _BETTER = 3.0, 4.0  # in χ²/dof, and in its ratio
_FEWEST_FINE = 40  # points, for a ratio of two χ² to be no chance
_NEGLIGIBLE = 1e-4  # a χ²/dof that may be rounding alone
_FROM_ONE = "if the components count from 1", Cure("Subtract 1 from each, so that the origin is 0")
_BOUNDARY = {
    True: ("with antiperiodic time", Cure("Ingest with {}", option.antiperiodic_time(True))),
    False: ("with periodic time", Cure("Ingest with {}", option.antiperiodic_time(False))),
}
# A reading with more freedom must fit better by these factors than one with none.
_TWO_CHANGES, _FREE_ANISOTROPY = 1.2, 1.5


class Reading(NamedTuple):
    misfit: float  # χ²/dof, with the handicap for its freedom
    cause: Cause
    how: str  # the data fit better
    cure: Cure


def better_reading(geometry: Geometry, data: PointMeans) -> Diagnostic | None:
    """If another reading makes the data far smoother."""
    lattice = geometry.lattice
    if geometry.space != "momentum" or geometry.twisted or len(data.points) < FEWEST_POINTS:
        return None
    if lattice.dimension < 4 and len(lattice.alike) == 1:
        return None
    return _gross_misreading(geometry, data) or _fine_misreading(geometry, data)


def _fine_misreading(geometry: Geometry, data: PointMeans) -> Diagnostic | None:
    """Samples may share nearly all of their noise. A fault can then lie well within the errors,
    and still show as a scatter from point to point."""
    if data.count < 2 or len(data.points) < _FEWEST_FINE:
        return None
    misfit = roughness(momenta(geometry, data), data, rich=True)
    best = min(_other_axes(geometry, data, rich=True), key=lambda reading: reading.misfit)
    if misfit < _NEGLIGIBLE or best.misfit >= misfit / _BETTER:
        return None
    evidence = f"the data lie {(misfit / best.misfit) ** 0.5:.2g} times closer to a smooth function"
    return Diagnostic(best.cause, f"{evidence} {best.how}", best.cure)


def _gross_misreading(geometry: Geometry, data: PointMeans) -> Diagnostic | None:
    misfit = roughness(momenta(geometry, data), data)
    if misfit <= _MISFIT:
        return None
    others = [*_other_axes(geometry, data), *_anisotropy(geometry, data)]
    best = min(others, key=lambda reading: reading.misfit)
    # Slices would also cure those faults, so they are named only if they do far better.
    for sliced in _slices(geometry, data):
        if max(sliced.misfit, 1) < best.misfit / _BETTER or best.misfit >= misfit / _BETTER:
            best = sliced
    if best.misfit >= misfit / _BETTER:
        return None
    evidence = (
        f"the data are not smooth as they were read (χ²/dof = {misfit:.3g}), "
        f"but fit far better {best.how}"
    )
    return Diagnostic(best.cause, evidence, best.cure)


def momenta(geometry: Geometry, data: PointMeans) -> Floats:
    return 2 * np.pi * (data.points + geometry.twists / 2) / geometry.periods


def _other_axes(geometry: Geometry, data: PointMeans, rich: bool = False) -> Iterator[Reading]:
    """Time may stand first or have the other boundary condition, and counting may start at 1."""
    stated, periods = geometry.lattice.antiperiodic_time, geometry.periods
    time = np.arange(geometry.width) == geometry.width - 1
    axes = "t" + "xyz"[: geometry.width - 1][::-1]
    cure = Cure("Use {} for arrays, or {} with time last", option.axes(axes), option.points)
    time_first = "with time first", cure
    offsets = (0, 1) if (data.points % periods).min() == 1 else (0,)
    # A component beyond L/2 has been folded with the extent of its column, which may be wrong.
    unfolded = [data.points] + ([data.points % periods] if (data.points < 0).any() else [])
    for first, antiperiodic, offset in product((False, True), (stated, not stated), offsets):
        changes = [time_first] if first else []
        if antiperiodic != stated:
            changes.append(_BOUNDARY[antiperiodic])
        if offset:
            changes.append(_FROM_ONE)
        if not changes:
            continue
        hows, cures = zip(*changes, strict=True)
        for points in unfolded if first else [data.points]:
            n = np.roll(points, -1 if first else 0, axis=1) - offset
            misfit = roughness(2 * np.pi * (n + time * antiperiodic / 2) / periods, data, rich=rich)
            yield Reading(
                misfit * _TWO_CHANGES ** (len(changes) - 1),
                Cause.WRONG_ORIGIN if offset else Cause.WRONG_AXES,
                " and ".join(hows),
                Cure.of_all(cures),
            )


def _anisotropy(geometry: Geometry, data: PointMeans) -> Iterator[Reading]:
    """At low momenta, a wrong time extent and an anisotropy both just rescale p_t."""
    p, stated = momenta(geometry, data), geometry.lattice.extents[-1]
    grid = np.geomspace(1 / 8, 8, 19)
    for _ in range(5):
        misfit, xi = min((roughness(p, data, x), x) for x in grid)
        grid = xi * (grid[1] / grid[0]) ** np.linspace(-1, 1, 7)
    if abs(xi - 1) < 0.03:
        return

    def with_extent(extent: int) -> float:
        return roughness(np.column_stack([p[:, :-1], p[:, -1] * stated / extent]), data)

    guess = stated / xi
    extents = set(np.rint(guess * np.linspace(0.8, 1.25, 31)).astype(int).tolist()) - {0, 1, stated}
    other, extent = min(((with_extent(own), own) for own in extents), default=(np.inf, stated))
    yield Reading(
        min(misfit, other) * _FREE_ANISOTROPY,
        Cause.UNLIKE_SLICES,
        f"with a time extent of {extent} instead of {stated}, or on an anisotropic lattice with "
        f"a_s/a_t = {xi:.3g}",
        Cure("Correct {} if its T is wrong. Otherwise: {}", option.lattice, SLICES_CURE),
    )


def _slices(geometry: Geometry, data: PointMeans) -> Iterator[Reading]:
    """Each time slice is a smooth function of its own."""
    if geometry.lattice.dimension < 3 or not geometry.lattice.time_is_distinct:
        return
    p, chi2, points = momenta(geometry, data), 0.0, 0
    mode = np.abs(p[:, -1]).round(9)
    for own in (mode == value for value in np.unique(mode)):
        if own.sum() >= FEWEST_POINTS:
            chi2 += own.sum() * roughness(p[own], data.keep(own))
            points += own.sum()
    if points > len(p) / 2:
        yield Reading(
            chi2 / points,
            Cause.UNLIKE_SLICES,
            "within each time slice. So the Matsubara modes differ in their physics, as they do "
            "at finite temperature, and must not be fitted together",
            SLICES_CURE,
        )


def roughness(p: Floats, data: PointMeans, xi: float = 1.0, rich: bool = False) -> float:
    """χ²/dof about a smooth function of the momenta p, on a lattice of anisotropy ξ."""
    hat, stretch = 4 * np.sin(p / 2) ** 2, np.append(np.ones(p.shape[1] - 1), xi**2)
    k2 = (hat * stretch).sum(axis=1)
    if not (moving := k2 > 1e-12).all():  # another reading may put a point at the origin
        return roughness(p[moving], data.keep(moving), xi, rich)
    u = np.log(k2)
    series = chebvander(2 * (u - u.min()) / (np.ptp(u) or 1) - 1, 12)
    p2 = (np.arccos(1 - hat / 2) ** 2 * stretch).sum(axis=1)
    h4, h6 = ((hat**k * stretch).sum(axis=1) / k2 for k in (2, 3))
    terms = [np.ones(len(u)), h4, np.log(p2 / k2), h6, h4**2]
    order = sorted((d + 3 * i, i, d) for i in range(len(terms)) for d in range(13))
    count = min(48, 2 * len(u) // 3) if rich else min(24, len(u) // 2)
    columns = np.column_stack([terms[i] * series[:, d] for _, i, d in order[:count]])
    values, error = data.mean.real, data.steady_error
    if abs(np.sign(values).sum()) == len(values):
        values, error = np.log(np.abs(values)), error / np.abs(values)
    white = columns / error[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(white, values / error)
    return float(np.sum((values / error - white @ coefficients) ** 2) / (len(values) - rank))
