"""Orbit averages of arrays that cover the whole lattice."""

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats
from h4mpi.geometry.base import Geometry
from h4mpi.geometry.points import Points


class OrbitAverager:
    """Averages arrays in FFT order, with time last.

    Reflections are folded away by adding slices, one slab at a time so that the work stays in
    cache. Only the remaining sixteenth of the lattice goes through `bincount`.
    """

    def __init__(self, geometry: Geometry, field: bool = False) -> None:
        """With `field`, arrays are a scalar field φ(x), and |φ(p)|²/V is what gets averaged."""
        if not isinstance(geometry, Points):
            raise InputError(f"whole-lattice arrays cannot hold {geometry.space}s: use a table")
        if field and geometry.space != "momentum":
            raise InputError(
                f"a field's propagator is measured in momentum space: drop {option.space}"
            )
        self.lattice, self.field = geometry.lattice, field
        self._shape = geometry.magnitudes
        corner = np.indices(self._shape).reshape(len(self._shape), -1).T
        self.n, self._labels = geometry.group(corner)
        self._multiplicity = geometry.multiplicity(self.n)
        self._origin = geometry.at_origin(self.n)

    def __call__(self, array: np.ndarray, name: str = "array") -> Floats:
        """The average over each orbit of `self.n`; NaN if the origin has no value."""
        if array.shape != self.lattice.extents:
            raise InputError(f"{name}: shape {array.shape} is not the lattice {self.lattice}")
        if array.dtype.kind not in ("fiuc" if self.field else "fiu"):
            raise InputError(f"{name}: expected real numbers, found {array.dtype}")
        with np.errstate(invalid="ignore", over="ignore"):
            corner = self._folded(self._power(array) if self.field else array)
        averages = np.bincount(self._labels, corner.ravel()) / self._multiplicity
        if (bad := ~np.isfinite(averages) & ~self._origin).any():
            orbit = tuple(self.n[np.argmax(bad)].tolist())
            where = "the field" if self.field else f"the orbit of {orbit}"
            raise InputError(f"{name}: NaN or infinity in {where}")
        return np.where(np.isfinite(averages), averages, np.nan)

    def _folded(self, array: np.ndarray) -> Floats:
        corner = np.empty(self._shape)
        twists = self.lattice.twist[1:]
        for i in range(len(corner)):
            if 2 * i % len(array):
                slab = np.add(array[i], array[-i], dtype=np.float64)
            else:
                slab = array[i].astype(np.float64)
            for axis, twist in enumerate(twists):
                slab = _fold(slab, axis, twist)
            corner[i] = slab
        return corner

    def _power(self, field: np.ndarray) -> Floats:
        from scipy.fft import fftn

        field = field.astype(np.result_type(field.dtype, np.float64), copy=False)
        if self.lattice.antiperiodic_time:
            field = field * np.exp(-1j * np.pi * np.arange(field.shape[-1]) / field.shape[-1])
        return np.abs(fftn(field, norm="ortho")) ** 2


def _fold(slab: Floats, axis: int, twist: int) -> Floats:
    """Add the upper half of an axis to its mirror image, in place; return the lower half."""
    view = slab.swapaxes(0, axis)
    kept = (len(view) - twist) // 2 + 1
    mirrored = view[: kept - 1 : -1]
    view[1 - twist : 1 - twist + len(mirrored)] += mirrored
    return view[:kept].swapaxes(0, axis)
