"""The one way from checked measurements to orbit averages. Commands and the library both use it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import conventions
from h4mpi.ensemble.averages import Averages
from h4mpi.ensemble.bins import Binned, ChainBinner, Sampling, mean_and_error
from h4mpi.ensemble.order import Order
from h4mpi.ensemble.point_means import PointMeans, PointSums
from h4mpi.ensemble.points import average_rows
from h4mpi.geometry import Geometry

_DROPPED = "the value at the origin is unusable, and is dropped: no fit needs it"


def of_rows(
    geometry: Geometry, points: Ints, values: np.ndarray, errors: Floats, sampling: Sampling
) -> Averages:
    """From a value and an error at each point."""
    sampling.require_samples()
    kept = np.isfinite(values)
    if not kept.any():
        raise InputError("there is no usable value")
    points, values, errors = points[kept], values[kept], errors[kept]
    low = conventions.lowest(geometry, points)
    some = PointMeans(points[low], values[low], errors[low])
    real = conventions.require_real(some)
    n, mean, error, notes = average_rows(geometry, points, values.real, errors)
    notes += real
    if not kept.all():
        notes.append(_DROPPED)
    return Averages(
        geometry=geometry,
        n=n,
        mean=mean,
        error=error,
        independent=sampling.independent,
        notes=tuple(notes),
        cautions=tuple(conventions.suspicions(geometry, some, False)),
    )


class PointSamples:
    """Bins measurements at points. Every measurement has as many points in an orbit as the first.

    `seen` gets some of the points themselves from the caller, for the checks of conventions.
    """

    def __init__(
        self, geometry: Geometry, points: Ints, order: Order, sampling: Sampling, seen: PointSums
    ) -> None:
        self.geometry, self._seen = geometry, seen
        self.n, self.orbit = geometry.group(points)
        self.members = np.bincount(self.orbit)
        self._binner = ChainBinner(order, [self.n] * seen.observables, sampling)

    def add(
        self, first: int, measurement: Ints, orbit: Ints, values: Floats, weights: Floats
    ) -> None:
        """Rows of whole measurements, which count from `first`. `values` is (row, observable)."""
        cell = measurement * len(self.n) + orbit
        sums = [np.bincount(cell, column).reshape(len(weights), -1) for column in values.T]
        averages = np.hstack([own / self.members for own in sums])
        for index, (row, weight) in enumerate(zip(averages, weights, strict=True)):
            self._binner.add(first + index, row, weight)

    def finish(self) -> list[Averages]:
        spaces = [(self.geometry, self.n)] * self._seen.observables
        return of_bins(spaces, self._binner.finish(), self._binner.sampling, self._seen)


def of_bins(
    spaces: Sequence[tuple[Geometry, Ints]],
    binned: Binned,
    sampling: Sampling,
    seen: PointSums | None = None,
) -> list[Averages]:
    """`spaces` holds each observable's geometry and orbits, and `seen` some of their points."""
    made, start = [], 0
    for i, (geometry, n) in enumerate(spaces):
        bins = binned.means[:, start : start + len(n)]
        start += len(n)
        notes, cautions = list(binned.notes), list(binned.warnings)
        if not (kept := np.isfinite(bins.sum(axis=0))).all():
            n, bins = n[kept], bins[:, kept]
            notes.append(_DROPPED)
        if not len(n):
            raise InputError("there is no usable value")
        if seen and len(seen.points):
            time = binned.chain.autocorrelation  # these errors are those of unbinned samples
            memory = 2 * (time.tau + time.error) if time and time.is_proven else 1
            some = seen.means(i, sampling.stretch(binned.counts.sum()) * memory**0.5)
            notes += conventions.require_real(some)
            cautions += conventions.suspicions(geometry, some, sampling.samples == "configs")
        mean, error = mean_and_error(bins, binned.counts)
        made.append(
            Averages(
                geometry=geometry,
                n=n,
                mean=mean,
                error=error,
                bin_means=bins,
                bin_counts=binned.counts,
                independent=sampling.independent,
                chain=binned.chain,
                samples=sampling.samples,
                notes=tuple(notes),
                cautions=tuple(cautions),
            )
        )
    return made


def annotated(averages: Averages, notes: Sequence[str], cautions: Sequence[Diagnostic]) -> Averages:
    """With these remarks before its own."""
    return replace(
        averages, notes=(*notes, *averages.notes), cautions=(*cautions, *averages.cautions)
    )
