"""Checks on measured points, and their reduction to orbits when they come with errors."""

from collections.abc import Callable

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints, Mask
from h4mpi.geometry import Geometry
from h4mpi.geometry.base import unique_rows

# Names a row in a message: "row 3" for an array, "data.txt, line 5" for a file.
Locate = Callable[[int], str]


def show(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{component:.10g}" for component in point) + ")"


def refuse_first(bad: Mask, locate: Locate, cause: Callable[[int], str]) -> None:
    """Raise for the first row that has a bad entry."""
    if bad.any():
        row = int(np.argwhere(bad)[0, 0])
        raise InputError(f"{locate(row)}: {cause(row)}")


def lattice_points(geometry: Geometry, points: Floats, locate: Locate) -> Ints:
    """Signed integer points, from any members of their orbits."""
    noun = "position" if geometry.space == "position" else "momentum"
    whole = np.rint(np.nan_to_num(points))
    hint = " (n_t stands for n_t + ½)" if geometry.lattice.antiperiodic_time else ""
    refuse_first(
        ~(np.abs(points - whole) < 1e-6),
        locate,
        lambda row: (
            f"the {noun} {show(points[row])} is not made of integers: give n{hint}, "
            "in units of the lattice"
        ),
    )
    refuse_first(
        geometry.outside(whole),
        locate,
        lambda row: (
            f"the {noun} {show(points[row])} lies outside the lattice {geometry.lattice}: "
            "components run from −L/2 to L−1"
        ),
    )
    return geometry.signed(whole.astype(np.int64))


def check_values(values: Floats, errors: Floats | None, locate: Locate) -> None:
    refuse_first(~np.isfinite(values), locate, lambda row: "the value is NaN or infinite")
    if errors is not None:
        refuse_first(~np.isfinite(errors), locate, lambda row: "the error is NaN or infinite")
        refuse_first(errors <= 0, locate, lambda row: f"the error {errors[row]:g} is not positive")


def refuse_repeats(points: Ints, locate: Locate) -> None:
    _, labels = unique_rows(points)
    first = np.unique(labels, return_index=True)[1][labels]
    refuse_first(
        first != np.arange(len(points)),
        locate,
        lambda row: f"a repeated row: {show(points[row])} is also at {locate(int(first[row]))}",
    )


def average_rows(
    geometry: Geometry, points: Ints, values: Floats, errors: Floats
) -> tuple[Ints, Floats, Floats, list[str]]:
    """Orbits, means, errors and notes. Rows that repeat one measurement count once."""
    n, orbit = geometry.group(points)
    notes = []
    measurement = _mirror_labels(geometry, points)
    sizes = np.bincount(measurement)
    mirrored = sizes[measurement] > 1
    if mirrored.any():
        spread = values - (np.bincount(measurement, values) / sizes)[measurement]
        # Independent pairs would scatter with an rms of 1/√2 about their mean.
        if np.mean((spread / errors)[mirrored] ** 2) < 0.25:
            notes.append(f"{mirrored.sum()} rows at p and −p agree, so each pair counts once")
        else:
            # Identical rows among them are still found below.
            measurement = np.arange(len(points))
            notes.append(f"{mirrored.sum()} rows at p and −p differ, so they count as independent")
    orbit, values, errors = _collapse(measurement, orbit, values, errors)

    _, copies = unique_rows(np.column_stack([orbit, _ranks(values), _ranks(errors)]))
    if repeated := len(copies) - (copies.max() + 1):
        notes.append(f"{repeated} rows repeat another row of their orbit, so they count once")
    orbit, values, errors = _collapse(copies, orbit, values, errors)

    rows = np.bincount(orbit)
    if rows.max() > 1:
        notes.append("the errors of different rows in one orbit are combined as independent")
    return (
        n,
        np.bincount(orbit, values) / rows,
        np.sqrt(np.bincount(orbit, errors**2)) / rows,
        notes,
    )


def _mirror_labels(geometry: Geometry, points: Ints) -> Ints:
    """A label that p shares with −p alone."""
    _, both = unique_rows(np.vstack([points, geometry.reflected(points)]) % geometry.periods)
    return _ranks(both.reshape(2, -1).min(axis=0))


def _ranks(values: np.ndarray) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _collapse(
    labels: Ints, orbit: Ints, values: Floats, errors: Floats
) -> tuple[Ints, Floats, Floats]:
    """One row for each label, with the mean value and the mean error."""
    sizes = np.bincount(labels)
    first = np.unique(labels, return_index=True)[1]
    return orbit[first], np.bincount(labels, values) / sizes, np.bincount(labels, errors) / sizes
