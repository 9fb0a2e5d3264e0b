"""Whether ensembles can share a continuum limit."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from h4mpi._errors import InputError
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation.request.reach import Reach
from h4mpi.geometry import Pairs, SymmetricPairs


def require_alike(ensembles: Sequence[Ensemble], names: list[str], fewest: int) -> None:
    if len(ensembles) < fewest:
        raise InputError(
            "a continuum limit needs two or more ensembles at different spacings; "
            "`h4mpi analyze` takes one"
        )
    if len(names) != len(ensembles):
        raise InputError(f"there are {len(ensembles)} ensembles but {len(names)} names")
    for (a, first), (b, second) in combinations(zip(ensembles, names, strict=True), 2):
        if np.array_equal(a.n, b.n) and np.array_equal(a.mean, b.mean):
            raise InputError(f"{first} and {second} are the same ensemble, given twice")
        for what, own, other in (
            ("space", a.geometry.space, b.geometry.space),
            ("dimension of space", a.geometry.lattice.dimension, b.geometry.lattice.dimension),
            ("observable", a.observable or b.observable, b.observable or a.observable),
        ):
            if own != other:
                raise InputError(f"{first} and {second} have a different {what}: {own} and {other}")


def require_overlap(reaches: list[Reach], names: list[str], length: str) -> None:
    """The windows must join up into one range."""
    ordered = sorted(zip(reaches, names, strict=True), key=lambda pair: pair[0].low)
    for k, after in enumerate(ordered[1:], start=1):
        before = max(ordered[:k], key=lambda pair: pair[0].high)
        if after[0].low >= before[0].high:
            first, second = (
                f"{name} ({reach.low:.3g} to {reach.high:.3g} {reach.unit})"
                for reach, name in (before, after)
            )
            raise InputError(
                f"the windows of {first} and {second} do not overlap: check the spacings, which "
                f"are in {length} and in the order of the files, or widen the windows"
            )


def of_one_scale(ensemble: Ensemble) -> Ensemble:
    """Pairs that are all symmetric are a function of one momentum."""
    geometry = SymmetricPairs(ensemble.geometry.lattice)
    if not isinstance(ensemble.geometry, Pairs) or geometry.asymmetric(ensemble.n).any():
        return ensemble
    return replace(ensemble, geometry=geometry, n=geometry.canonical(ensemble.n))
