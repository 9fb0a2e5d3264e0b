"""Orbit sums of free-field configurations, with every mode drawn and no field stored.

A complex mode has |φ|² = −Δ_L ln u, so an orbit's sum is −Δ_L ln Π u: one logarithm per orbit.
"""

import numpy as np

from h4mpi._types import Ints
from h4mpi.sampling.lanes import LANES
from h4mpi.sampling.model import FIXED_POINT, FreeField, unit_modes
from h4mpi.sampling.simd import add_complex_modes

_REAL_BATCH = 2048  # configurations per NumPy call; keeps its temporaries in cache


class Kernel:
    """Adds value/Δ_L of any part of any configuration to a row of fixed-point sums."""

    def __init__(self, model: FreeField, seed: int) -> None:
        self.seed = seed
        modes = np.where(model.real, 0, model.multiplicity // 2)
        groups = []
        for count in np.flatnonzero(np.bincount(modes)[1:]) + 1:
            members = np.flatnonzero(modes == count)
            padded = np.pad(members, (0, -len(members) % LANES), constant_values=-1)
            groups.append(padded.reshape(-1, LANES))
        # A group is `LANES` orbits with the same number of complex modes.
        self.orbits = np.concatenate([np.empty((0, LANES), dtype=np.int64), *groups])
        self.modes = modes[self.orbits[:, 0]]
        cost = self.modes + 4
        self._position = (np.cumsum(cost) - cost) / max(cost.sum(), 1)
        self._scratch = np.empty(LANES, dtype=np.int64)

        self._real = np.flatnonzero(model.real)
        self._real_counts = model.multiplicity[self._real]
        self._real_modes = np.concatenate([np.arange(k) for k in self._real_counts])

    def add(self, row: Ints, indices: Ints, start: float = 0.0, stop: float = 1.0) -> None:
        """Add the part [start, stop[ of each configuration, measured as a fraction of its cost."""
        low, high = np.searchsorted(self._position, [start, stop])
        orbits, modes = self.orbits[low:high], self.modes[low:high]
        add_complex_modes(np.uint64(self.seed), indices, orbits, modes, self._scratch, row)
        if start == 0:
            for first in range(0, len(indices), _REAL_BATCH):
                row[self._real] += self._real_sums(indices[first : first + _REAL_BATCH])

    def _real_sums(self, indices: Ints) -> Ints:
        """The at most 16 real modes need their phase, so they stay out of the compiled loop."""
        counts = self._real_counts
        z = unit_modes(self.seed, indices[:, None], np.repeat(self._real, counts), self._real_modes)
        sums = np.add.reduceat(2 * z.real**2, np.cumsum(counts) - counts, axis=1)
        return np.rint(sums * (FIXED_POINT / counts)).astype(np.int64).sum(axis=0)
