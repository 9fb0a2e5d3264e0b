"""The one way from whole-lattice arrays to orbit averages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import build, conventions
from h4mpi.ensemble.bins import ChainBinner, Sampling
from h4mpi.ensemble.core import Averages
from h4mpi.ensemble.order import Order
from h4mpi.ensemble.points import PointSums
from h4mpi.geometry import Geometry
from h4mpi.geometry.arrays import OrbitAverager

_PROBE_REACH = {2: 15, 3: 5, 4: 3}  # by dimension; each gives about a thousand points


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
        reach = np.minimum((self.geometry.periods - 1) // 2, _PROBE_REACH[self.geometry.width])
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


class ArraySamples:
    """Bins what an `ArrayReading` makes of each array."""

    def __init__(self, reading: ArrayReading, order: Order, sampling: Sampling) -> None:
        self._reading = reading
        self._binner = ChainBinner(order, [reading.averager.n], sampling)
        self._seen = PointSums(reading.probes, 1)

    def add(self, measurement: int, read: tuple[Floats, np.ndarray], weight: float = 1.0) -> None:
        averages, probes = read
        self._binner.add(measurement, averages, weight)
        self._seen.add(np.arange(len(probes)), probes)

    def finish(self) -> Averages:
        reading, binner = self._reading, self._binner
        space = reading.geometry, reading.averager.n
        (made,) = build.of_bins([space], binner.finish(), binner.sampling, self._seen)
        if reading.field:
            return made
        if not conventions.off_centre(reading.geometry, made.n, made.mean, made.error):
            return made
        evidence = "the data change far faster at the edge of the zone than near the origin"
        words = "Give {}" if reading.centred else "If the origin is in the middle, give {}"
        cure = Cure(words, option.centred(not reading.centred))
        return build.annotated(made, [], [Diagnostic(Cause.WRONG_ORIGIN, evidence, cure)])


def axis_order(axes: str | None, dimension: int) -> list[int]:
    """Where x, y, z and t are among the stored axes."""
    wanted = "xyzt"[:dimension]
    given = (axes or wanted).lower().replace(",", "")
    if dimension < 4:  # the last axis may go by the name of time
        given = given.replace("t", wanted[-1])
    if sorted(given) != sorted(wanted):
        raise InputError(
            f"{option.axes} must be an order of {wanted}, such as {wanted[::-1]}, not {axes!r}"
        )
    return [given.index(axis) for axis in wanted]
