"""Measured points before any average over orbits: their checks, means and errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints, Mask
from h4mpi.geometry import Geometry, SymmetricPairs
from h4mpi.geometry.base import DECIMALS, unique_rows

_ROUNDED = 6e-4  # ap may be written with three decimals

# Names a row in a message: "row 3" for an array, "data.txt, line 5" for a file.
Locate = Callable[[int], str]


def show(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{component:.10g}" for component in point) + ")"


def refuse_first(bad: Mask, locate: Locate, cause: Callable[[int], str]) -> None:
    """Raise for the first row that has a bad entry."""
    if bad.any():
        row = int(np.argwhere(bad)[0, 0])
        raise InputError(f"{locate(row)}: {cause(row)}")


def lattice_points(geometry: Geometry, points: Floats, locate: Locate, units: str = "n") -> Ints:
    """Signed points, from any members of their orbits. They are integers unless twisted."""
    if units not in ("n", "ap") or (units == "ap" and geometry.space == "position"):
        raise InputError(f"{option.units} must be n, or ap for momenta, not {units!r}")
    noun = "position" if geometry.space == "position" else "momentum"
    n = np.nan_to_num(points, nan=1e30, posinf=1e30, neginf=1e30)
    tolerance: Floats | float = 1e-6
    if units == "ap":
        n = n * (geometry.periods / (2 * np.pi)) - geometry.twists / 2
        tolerance = _ROUNDED * geometry.periods / (2 * np.pi)
    elif geometry.lattice.antiperiodic_time and len(n) and abs(n[0, -1] % 1 - 0.5) < tolerance:
        n = n - geometry.twists / 2  # n_t + ½ is written out
    whole = n.round(DECIMALS) if geometry.twisted else np.rint(n)
    refuse_first(
        ~(np.abs(n - whole) < tolerance) | (np.abs(n) >= 1e30),
        locate,
        lambda row: f"the {noun} {show(points[row])} {_off_the_lattice(geometry, points, units)}",
    )
    refuse_first(
        geometry.outside(whole),
        locate,
        lambda row: (
            f"the {noun} {show(points[row])} lies outside the lattice {geometry.lattice}: "
            "components run from −L/2 to L−1, with time last"
            + (". These seem to count from 1: subtract 1" if whole.min() == 1 else "")
        ),
    )
    signed = geometry.signed(whole if geometry.twisted else whole.astype(np.int64))  # type: ignore[arg-type]
    if isinstance(geometry, SymmetricPairs):
        refuse_first(
            geometry.asymmetric(signed),
            locate,
            lambda row: (
                f"the pair {show(points[row])} is not symmetric. With twisted momenta or "
                "antiperiodic time, pairs need p² = q² = r²"
            ),
        )
    return signed


def _off_the_lattice(geometry: Geometry, points: Floats, units: str) -> str:
    """The complaint, with the flag under which the points would be right."""

    def whole(n: Floats) -> bool:
        return bool((np.abs(n - np.rint(n)) < 0.01).all())

    cause = "is not made of integers" if units == "n" else "is no Fourier mode of this lattice"
    if geometry.space == "position" or not np.isfinite(points).all():
        return f"{cause}: give it in units of the lattice"
    half = (np.arange(geometry.width) == geometry.lattice.dimension - 1) / 2
    n = points * geometry.periods / (2 * np.pi)
    if not geometry.lattice.antiperiodic_time and whole((n if units == "ap" else points) - half):
        return f"{cause}: half-integers in time need {option.antiperiodic_time(True)}"
    if units == "n" and (whole(n) or whole(n - half)):
        return f"{cause}: it looks like ap, which needs {option.units('ap')}"
    return (
        f"{cause}: for twisted boundary conditions use {option.twisted(True)}, and for ap, "
        f"{option.units('ap')}"
    )


def usable(values: np.ndarray, errors: Floats | None, origin: Mask, locate: Locate) -> np.ndarray:
    """Check (row, column) values. Those that are unusable at the origin become NaN."""
    bad = ~np.isfinite(values)
    refuse_first(bad & ~origin[:, None], locate, lambda row: "the value is NaN or infinite")
    if errors is not None:
        elsewhere = np.where(origin[:, None], 1, errors)
        refuse_first(~np.isfinite(elsewhere), locate, lambda row: "the error is NaN or infinite")
        refuse_first(
            elsewhere <= 0, locate, lambda row: f"the error {errors[row].min():g} is not positive"
        )
        bad |= ~(np.isfinite(errors) & (errors > 0))
    return np.where(bad, np.nan, values) if bad.any() else values


def refuse_repeats(
    points: Ints, locate: Locate, explain: Callable[[int, int], str] = lambda a, b: ""
) -> None:
    _, labels = unique_rows(points)
    first = np.unique(labels, return_index=True)[1][labels]
    refuse_first(
        first != np.arange(len(points)),
        locate,
        lambda row: (
            f"a repeated row: {show(points[row])} is also at {locate(int(first[row]))}"
            + explain(int(first[row]), row)
        ),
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


@dataclass(frozen=True, eq=False)
class PointMeans:
    """Some points of one observable. `count` is the number of samples behind the errors."""

    points: np.ndarray
    mean: np.ndarray
    error: Floats
    count: int = 0

    def keep(self, points: Mask | Ints) -> "PointMeans":
        return PointMeans(self.points[points], self.mean[points], self.error[points], self.count)

    @property
    def steady_error(self) -> Floats:
        """An error from few samples is often far too small."""
        size = np.abs(self.mean) + self.error + 1e-300
        return np.maximum(self.error, size * max(np.median(self.error / size), 1e-7))


class PointSums:
    """Means and errors at a few points, from real or complex samples."""

    def __init__(self, points: np.ndarray, observables: int) -> None:
        self.observables = observables
        self.points, self._counts = points, np.zeros(len(points))
        self._first, self._sums = np.zeros((2, len(points), observables), dtype=np.complex128)
        self._squares = np.zeros((len(points), observables))

    def add(self, index: Ints, values: np.ndarray) -> None:
        """`values` is (row, observable), at the points `index`."""
        new = self._counts[index] == 0
        self._first[index[new]] = values[new]
        shifts = values - self._first[index]
        np.add.at(self._counts, index, 1)
        np.add.at(self._sums, index, shifts)
        np.add.at(self._squares, index, np.abs(shifts) ** 2)

    def means(self, observable: int, stretch: float) -> PointMeans:
        count, shift = self._counts, self._sums[:, observable] / self._counts
        variance = (self._squares[:, observable] / count - np.abs(shift) ** 2).clip(0)
        error = abs(stretch) * np.sqrt(variance / np.maximum(count - 1, 1))
        return PointMeans(self.points, self._first[:, observable] + shift, error, int(count.max()))
