"""Functions of observables, with their correlations carried through the resampling."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints, Mask
from h4mpi.ensemble.bins import mean_and_error, resampled_bins
from h4mpi.ensemble.core import Ensemble
from h4mpi.ensemble.points import show
from h4mpi.ensemble.spacing import common
from h4mpi.geometry import Geometry
from h4mpi.geometry.base import unique_rows


def combine(
    function: Callable[..., Any], *ensembles: Ensemble, observable: str | None = None
) -> Ensemble:
    """The ensemble of `function(a, b, …)`, which takes an array of orbits for each ensemble.

    If it has an argument `p2`, `phat2` or `r2`, it gets that too, in lattice units. The ensembles
    must come from the same configurations. Orbits where the result is undefined are dropped.
    """
    wanted: Any = ()
    with suppress(TypeError, ValueError):
        wanted = inspect.signature(function).parameters

    def call(values: list[Floats], known: dict[str, Floats]) -> Any:
        return function(*values, **{name: v for name, v in known.items() if name in wanted})

    names = [e.observable or f"ensemble {i + 1}" for i, e in enumerate(ensembles)]
    return derive(call, ensembles, names, observable)


def kinematics(geometry: Geometry, n: Ints) -> dict[str, Floats]:
    if geometry.space == "position":
        return {"r2": (n**2).sum(axis=1) * 1.0}
    p = (2 * np.pi * (n + geometry.twists / 2) / geometry.periods).reshape(
        len(n), geometry.vectors, -1
    )
    known = {"p2": (p[:, 0] ** 2).sum(axis=1), "phat2": (4 * np.sin(p[:, 0] / 2) ** 2).sum(axis=1)}
    if geometry.vectors > 1:
        known |= {"q2": (p[:, 1] ** 2).sum(axis=1), "pq": (p[:, 0] * p[:, 1]).sum(axis=1)}
    return known


def derive(
    function: Callable[[list[Floats], dict[str, Floats]], Any],
    ensembles: Sequence[Ensemble],
    names: Sequence[str],
    observable: str | None,
) -> Ensemble:
    require_same_configurations(ensembles, names)
    first = ensembles[0]
    n, rows = _shared_orbits(ensembles)
    known = kinematics(first.geometry, n)

    def evaluate(values: list[Floats]) -> Floats:
        result = np.asarray(function(values, known))
        if result.shape != (len(n),) or result.dtype.kind not in "fiu":
            raise InputError(
                f"the function must give one real number for each of the {len(n)} orbits"
            )
        return result.astype(np.float64)

    with np.errstate(all="ignore"):
        means = [e.mean[own] for e, own in zip(ensembles, rows, strict=True)]
        mean, bins = evaluate([m.copy() for m in means]), None
        if first.bin_counts is None:
            step = 1e-3 * first.error[rows[0]]
            error: Floats = np.abs(evaluate([means[0] + step]) - evaluate([means[0] - step])) / 2e-3
        else:
            bins = _resampled(evaluate, ensembles, rows, means) + mean
            error = mean_and_error(bins, first.bin_counts)[1]
    kept = np.isfinite(mean) & (
        np.isfinite(error) if bins is None else np.isfinite(bins).all(axis=0)
    )
    if not kept.any():
        raise InputError("the result is undefined at every orbit")
    missing = max(len(e.n) for e in ensembles) - len(n)
    notes = [f"{missing} orbits that not all observables have are dropped"] if missing else []
    return replace(
        first,
        n=n[kept],
        mean=mean[kept],
        error=error[kept],
        bin_means=None if bins is None else bins[:, kept],
        independent=all(e.independent for e in ensembles),
        chain=max(ensembles, key=_tau).chain,
        run=None,
        origin=next(filter(None, map(_origin, ensembles)), None),
        observable=observable,
        scale=common([e.scale for e in ensembles], list(names)),
        dimension=None,
        renormalised=None,
        notes=(*notes, *_dropped(n, kept)),
        cautions=tuple(dict.fromkeys(found for e in ensembles for found in e.cautions)),
    )


def _resampled(
    evaluate: Callable[[list[Floats]], Floats],
    ensembles: Sequence[Ensemble],
    rows: list[Ints],
    means: list[Floats],
) -> Floats:
    counts = ensembles[0].bin_counts
    assert counts is not None
    if len(counts) < 2:
        raise InputError("the ensemble has one bin, and errors need at least two")

    def on_sample(i: int, scale: float) -> Floats:
        parts = zip(ensembles, rows, means, strict=True)
        return evaluate([m + scale * (e.bin_means[i, own] - m) for e, own, m in parts])  # type: ignore[index]

    return resampled_bins(on_sample, counts, ensembles[0].samples == "bootstrap")


def _dropped(n: Ints, kept: Mask) -> list[str]:
    if kept.all():
        return []
    return [
        f"the result is undefined at {(~kept).sum()} orbits, such as {show(n[~kept][0])}, "
        "in the mean or in a sample: they are dropped"
    ]


def _shared_orbits(ensembles: Sequence[Ensemble]) -> tuple[Ints, list[Ints]]:
    """The orbits that all have, and their rows in each."""
    n, labels = unique_rows(np.vstack([e.n for e in ensembles]))
    shared = np.bincount(labels) == len(ensembles)
    if not shared.any():
        raise InputError("the observables have no orbit in common")
    each = np.split(labels, np.cumsum([len(e.n) for e in ensembles])[:-1])
    return n[shared], [np.argsort(own)[shared[np.sort(own)]] for own in each]


def _tau(ensemble: Ensemble) -> float:
    return (
        ensemble.chain.autocorrelation.tau
        if ensemble.chain and ensemble.chain.autocorrelation
        else 0
    )


def _origin(ensemble: Ensemble) -> str | None:
    return "; ".join(map(str, ensemble.run.streams)) if ensemble.run else ensemble.origin


def require_same_configurations(ensembles: Sequence[Ensemble], names: Sequence[str]) -> None:
    if not ensembles or not all(isinstance(e, Ensemble) for e in ensembles):
        raise InputError("a derived quantity needs at least one observable, as an ensemble")
    a = ensembles[0]
    for b, name in zip(ensembles[1:], names[1:], strict=True):
        both = f"{names[0]} and {name}"
        if a.geometry != b.geometry:
            raise InputError(f"{both} differ in their lattice, space or boundary conditions")
        if a.bin_counts is None or b.bin_counts is None:
            raise InputError(
                f"{both} need samples: errors alone do not tell how two observables are correlated"
            )
        ids = [
            None if e.chain is None else (e.chain.config_ids.tolist(), e.chain.index.tolist())
            for e in (a, b)
        ]
        origins = {_origin(a), _origin(b)} - ({None} if a.chain else set())
        if ids[0] != ids[1] or len(origins) > 1 or a.samples != b.samples:
            raise InputError(f"{both} are not from the same configurations")
        if not np.array_equal(a.bin_counts, b.bin_counts):
            raise InputError(f"{both} have different bins: give both the same --bin-size")
