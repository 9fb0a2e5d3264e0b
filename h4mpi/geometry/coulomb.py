"""The exact lattice Coulomb potential."""

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._errors import InputError
from h4mpi._types import Floats

_STEP = 0.2  # in ln t, where the trapezoid rule converges exponentially
_ASYMPTOTIC = 1e8  # SciPy's Bessel function gives up soon after
_BATCH = 2048


def lattice_coulomb(points: ArrayLike) -> Floats:
    """G(x) = ∫₀^∞ dt Π_i e^(−2t) I_{x_i}(2t) at integer points (..., 3) or (..., 4).

    G inverts the Laplacian of an infinite lattice. In three dimensions 4πG → 1/R.
    """
    from scipy.special import ive

    x = np.abs(np.asarray(points, dtype=np.float64))
    if x.shape[-1:] not in ((3,), (4,)) or not (np.isfinite(x) & (x == np.rint(x))).all():
        raise InputError("the lattice Coulomb potential needs points of three or four integers")
    orders, index = np.unique(x.ravel(), return_inverse=True)
    index = index.reshape(-1, x.shape[-1])
    t = np.exp(_STEP * np.arange(-200, 400))
    early, late = t[t < _ASYMPTOTIC], t[t >= _ASYMPTOTIC]
    gaussian = np.exp((0.25 - orders[:, None] ** 2) / (4 * late)) / np.sqrt(4 * np.pi * late)
    heat_kernel = np.hstack([ive(orders[:, None], 2 * early), gaussian])
    values = np.empty(len(index))
    for start in range(0, len(index), _BATCH):
        part = slice(start, start + _BATCH)
        values[part] = heat_kernel[index[part]].prod(axis=1) @ (t * _STEP)
    return values.reshape(x.shape[:-1])
