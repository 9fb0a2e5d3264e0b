"""The one-loop bubble B(p) = ∫ d⁴k/(2π)⁴ Δ(k)Δ(p − k), algebraic in no lattice momentum."""

import numpy as np
from scipy.special import ive

from h4mpi._types import Floats

_STEP = 0.35  # of the trapezoid rule, in ln s and in ln(x/(1 − x))
_X = 1 / (1 + np.exp(-_STEP * (np.arange(60) + 0.5)))  # the integrand is even about x = ½
_MIX = _X * (1 - _X)
_DX = 2 * _STEP * _MIX


def _proper_times(mass: float) -> tuple[Floats, Floats]:
    s = np.exp(np.arange(-9, np.log(40 / mass**2), _STEP))
    return s, _STEP * s**2 * np.exp(-(mass**2) * s)


def lattice_bubble(p: Floats, mass: float) -> Floats:
    """B(p) − B(0) on an infinite lattice, for momenta (orbit, mu)."""
    s, ds = _proper_times(mass)
    hat2, index = np.unique(np.round(4 * np.sin(p / 2) ** 2, 13), return_inverse=True)
    root = np.sqrt(1 - _MIX * hat2[:, None])[..., None]
    factors = (ive(0, 2 * s * root) * np.exp(2 * s * (root - 1))).reshape(len(hat2), -1)
    weights = np.outer(_DX, ds).ravel()
    origin = np.tile(ive(0, 2 * s) ** 4, len(_X))
    return np.array(
        [(factors[row].prod(axis=0) - origin) @ weights for row in index.reshape(p.shape)]
    )


def round_bubble(p2: Floats, mass: float) -> Floats:
    """The same without the terms that break rotations."""
    s, ds = _proper_times(mass)
    slope = np.outer(_MIX, s * ive(1, 2 * s) / ive(0, 2 * s))
    return np.array([_DX @ np.expm1(-slope * x) @ (ive(0, 2 * s) ** 4 * ds) for x in p2])


def continuum_bubble(p2: Floats, mass: float) -> Floats:
    return -np.log1p(np.outer(p2, _MIX) / mass**2) @ _DX / (16 * np.pi**2)
