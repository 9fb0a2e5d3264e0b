"""The labels of a result's values, in lattice and in physical units."""

import numpy as np

from h4mpi._units import HBAR_C

_PHYSICAL = {"p2": "p_gev", "q2": "q_gev", "r2": "r_fm"}


def lattice_to_physical(spacing: float | None, position_space: bool) -> float:
    """Takes R/a to fm, or ap to GeV. Without a spacing it is 1."""
    if spacing is None:
        return 1.0
    return spacing if position_space else HBAR_C / spacing


def with_physical(squares: dict[str, np.ndarray], spacing: float | None) -> dict[str, np.ndarray]:
    """The coordinates in lattice units, and also in GeV or fm if the spacing is known."""
    found = dict(squares)
    for name, physical in _PHYSICAL.items():
        if name in squares and spacing is not None:
            found[physical] = np.sqrt(squares[name]) * lattice_to_physical(spacing, name == "r2")
    return found
