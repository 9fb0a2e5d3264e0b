"""A free-field configuration in position space."""

import operator
from collections.abc import Sequence

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.geometry import Lattice, LatticeLike
from h4mpi.simd.philox import check_address
from h4mpi.theories.free.model import FreeField, unit_modes


def free_field(lattice: LatticeLike, *, mass: float = 1.0, seed: int = 1, index: int = 0) -> Floats:
    """Configuration `index` of `generate --seed seed`, as a real array with time last.

    `abs(np.fft.fftn(field))**2 / field.size` has the mean 1/(p̂² + m²). With m = 0 the zero mode
    has no distribution, and is set to zero.
    """
    seed, index = operator.index(seed), operator.index(index)
    check_address(seed, index)
    model = FreeField(Lattice.parse(lattice), mass)
    geometry, extents = model.geometry, model.lattice.extents
    folded = geometry.magnitudes
    _, labels = geometry.group(np.indices(folded).reshape(len(extents), -1).T)

    # Modes are numbered within their orbit in the order of the flat array; of p and −p, the
    # first is drawn and the second is its conjugate.
    spectrum = np.zeros(extents, dtype=np.complex128)
    drawn = np.zeros(len(model.n), dtype=np.int64)
    slab = np.indices((1, *extents[1:])).reshape(len(extents), -1).T
    for first in range(extents[0] // 2 + 1):
        slab[:, 0] = first
        here, mirror = _flat(slab, extents), _flat(-slab, extents)
        leading = here <= mirror
        orbit = labels[_flat(geometry.folded(slab[leading]), folded)]
        z = unit_modes(seed, index, orbit, drawn[orbit] + _earlier_occurrences(orbit))
        z = np.where(model.real[orbit], np.sqrt(2) * z.real, z) * np.sqrt(model.propagator[orbit])
        spectrum.flat[here[leading]], spectrum.flat[mirror[leading]] = z, z.conj()
        drawn += np.bincount(orbit, minlength=len(drawn))
    half = spectrum[..., : extents[-1] // 2 + 1]
    return np.fft.irfftn(half, extents, axes=range(len(extents)), norm="ortho")


def _flat(points: Ints, shape: Sequence[int]) -> Ints:
    return np.asarray(np.ravel_multi_index(tuple(points.T), tuple(shape), mode="wrap"))


def _earlier_occurrences(labels: Ints) -> Ints:
    order = np.argsort(labels, kind="stable")
    counts = np.empty_like(labels)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts
