"""An artifact that the user knows, checked against the ensemble that it belongs to."""

from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.points import show
from h4mpi.geometry import Shells
from h4mpi.geometry.base import unique_rows

_SMALL = 0.5  # a relative artifact is below this somewhere; a ratio to the continuum is near 1


def one_for_each(artifact: Any, count: int) -> list[Ensemble | None]:
    """From None, an ensemble, or a list of ensembles."""
    if artifact is None:
        return [None] * count
    given = list(artifact) if isinstance(artifact, list | tuple) else [artifact]
    if len(given) != count or not all(isinstance(own, Ensemble) for own in given):
        raise InputError(f"--artifact takes one ensemble for each of the data, which is {count}")
    return given


def known_artifact(ensemble: Ensemble, window: Shells, artifact: Ensemble) -> Floats:
    """Its value at each of the ensemble's orbits. Only those in the window must have one."""
    if artifact.geometry != ensemble.geometry:
        raise InputError(
            f"the known artifact is for {_described(artifact)}, but the data are for "
            f"{_described(ensemble)}: give --artifact in the order of the files"
        )
    orbits, index = unique_rows(np.vstack([artifact.n, ensemble.n]))
    values = np.full(len(orbits), np.nan)
    values[index[: len(artifact.n)]] = artifact.mean
    values = values[index[len(artifact.n) :]]

    inside = values[window.orbit]
    if len(missing := window.orbit[np.isnan(inside)]):
        raise InputError(
            f"the known artifact lacks {len(missing)} orbits of the window, such as "
            f"{show(ensemble.n[missing[0]])}: add them, or narrow the window"
        )
    if inside.min() <= -1 or np.abs(inside).min() > _SMALL:
        raise InputError(
            f"the known artifact runs from {inside.min():.3g} to {inside.max():.3g}, but it must "
            "be the A in data = curve·(1 + A), which lies above −1 and vanishes in the continuum"
        )
    return values


def _described(ensemble: Ensemble) -> str:
    geometry = ensemble.geometry
    words = [str(geometry.lattice), f"{geometry.space} space"]
    if geometry.lattice.antiperiodic_time:
        words.append("antiperiodic time")
    if geometry.twisted:
        words.append("twisted")
    return ", ".join(words)
