"""From checked measurements to ensembles, one for each observable."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import conventions
from h4mpi.ensemble.bins import Binned, Sampling, mean_and_error
from h4mpi.ensemble.conventions import PointMeans, PointSums
from h4mpi.ensemble.core import Ensemble
from h4mpi.ensemble.points import average_rows
from h4mpi.geometry import Geometry
from h4mpi.geometry.arrays import OrbitAverager

_DROPPED = "the value at the origin is unusable, and is dropped: no fit needs it"


def of_rows(
    geometry: Geometry, points: Ints, values: np.ndarray, errors: Floats, sampling: Sampling
) -> Ensemble:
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
    return Ensemble(
        geometry=geometry,
        n=n,
        mean=mean,
        error=error,
        independent=sampling.independent,
        notes=(*notes, *real, *[_DROPPED] * (not kept.all())),
        cautions=tuple(conventions.suspicions(geometry, some, False)),
    )


def of_bins(
    spaces: Sequence[tuple[Geometry, Ints]],
    binned: Binned,
    sampling: Sampling,
    seen: PointSums | None = None,
) -> list[Ensemble]:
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
            some = seen.means(i, sampling.stretch(binned.counts.sum()))
            notes += conventions.require_real(some)
            cautions += conventions.suspicions(geometry, some, sampling.samples == "configs")
        mean, error = mean_and_error(bins, binned.counts)
        made.append(
            Ensemble(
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


def annotated(
    ensemble: Ensemble, name: str | None, notes: Iterable[str] = (), cautions: Iterable[str] = ()
) -> Ensemble:
    return replace(
        ensemble,
        observable=name,
        notes=(*notes, *ensemble.notes),
        cautions=(*cautions, *ensemble.cautions),
    )


@dataclass(frozen=True, eq=False)
class ArrayReading:
    """How whole-lattice arrays are stored."""

    geometry: Geometry
    field: bool = False
    axes: str | None = None
    centred: bool = False
    part: str | None = None

    @cached_property
    def stored_shape(self) -> tuple[int, ...]:
        extents = self.geometry.lattice.extents
        return tuple(extents[i] for i in np.argsort(axis_order(self.axes, len(extents))))

    @cached_property
    def averager(self) -> OrbitAverager:
        if self.geometry.twisted:
            raise InputError(
                "whole-lattice arrays hold Fourier modes: twisted momenta need a table"
            )
        return OrbitAverager(self.geometry, self.field)

    @cached_property
    def probes(self) -> Ints:
        """Points around the origin, at which the conventions are checked."""
        reach = np.minimum((self.geometry.periods - 1) // 2, 3 if self.geometry.width == 4 else 5)
        box = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
        return box[conventions.lowest(self.geometry, box)][: 0 if self.field else None]

    def __call__(self, array: np.ndarray, name: str) -> tuple[Floats, np.ndarray]:
        """The orbit averages, and the values at the probes."""
        if array.shape != self.stored_shape:
            raise InputError(
                f"{name}: shape {array.shape} is not the lattice {self.geometry.lattice}"
            )
        parts = [field.lower() for field in array.dtype.names or ()]
        if len(parts) == 2 and "real".startswith(parts[0]) and "imaginary".startswith(parts[1]):
            array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]  # type: ignore[index]
        array = array.transpose(axis_order(self.axes, array.ndim))
        if array.dtype.kind in "fiuc":
            array = conventions.take_part(
                np.fft.ifftshift(array) if self.centred else array, self.part
            )
        averages = self.averager(
            array if self.field or array.dtype.kind != "c" else array.real, name
        )
        return averages, array[tuple(self.probes.T)][:, None]

    def ensemble(self, binned: Binned, sampling: Sampling, seen: PointSums) -> Ensemble:
        (made,) = of_bins([(self.geometry, self.averager.n)], binned, sampling, seen)
        found = (
            []
            if self.field
            else conventions.off_centre(self.geometry, made.n, made.mean, made.error)
        )
        advice = (
            "drop --centred" if self.centred else "if the origin is in the middle, use --centred"
        )
        return annotated(made, None, cautions=[f"{text}: {advice}" for text in found])


def axis_order(axes: str | None, dimension: int) -> list[int]:
    """Where x, y, z and t are among the stored axes."""
    wanted = "xyzt"[:dimension]
    given = (axes or wanted).lower().replace(",", "")
    if sorted(given) != sorted(wanted):
        raise InputError(
            f"--axes must be an order of {wanted}, such as {wanted[::-1]}, not {axes!r}"
        )
    return [given.index(axis) for axis in wanted]


def numbers(array: Any, name: str, complex_too: bool = False) -> np.ndarray:
    try:
        found = np.asarray(array)
        if found.dtype.kind != "c":
            return found.astype(np.float64, copy=False)
        if complex_too:
            return found
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers")
