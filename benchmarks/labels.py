"""The ready-made labels that the plain NumPy baselines are given."""

import numpy as np

from h4mpi._types import Ints
from h4mpi.geometry import Lattice, Momenta


def orbit_labels(size: int) -> Ints:
    """The orbit of each momentum of L⁴, flattened in FFT order."""
    geometry = Momenta(Lattice.parse(size))
    corner = geometry.group(np.indices(geometry.magnitudes).reshape(4, -1).T)[1]
    fold = np.minimum(np.arange(size), size - np.arange(size))
    return corner.reshape(geometry.magnitudes)[np.ix_(fold, fold, fold, fold)].ravel()
