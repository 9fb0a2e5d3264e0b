"""Functions of ensembles, some of which may share their configurations.

Those that do are resampled together. Independent ones each contribute their own bins to the
result, scaled so that the usual formula for the error gives the sum of their variances.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.bins import mean_and_error, resampled_bins
from h4mpi.ensemble.core import Ensemble
from h4mpi.geometry.base import unique_rows

Function = Callable[[list[Floats]], Floats]
_STEP = 1e-3  # of an error, for a derivative
_FEWEST_SHARED = 8  # configurations, for a correlation to show
_CLEAR = 4  # σ, for a correlation that chance does not give


def shared_orbits(ensembles: Sequence[Ensemble]) -> tuple[Ints, list[Ints]]:
    """The orbits that all have, and their rows in each."""
    n, labels = unique_rows(np.vstack([e.n for e in ensembles]))
    shared = np.bincount(labels) == len(ensembles)
    if not shared.any():
        raise InputError("the observables have no orbit in common")
    each = np.split(labels, np.cumsum([len(e.n) for e in ensembles])[:-1])
    return n[shared], [np.argsort(own)[shared[np.sort(own)]] for own in each]


def origin_of(ensemble: Ensemble) -> str | None:
    return "; ".join(map(str, ensemble.run.streams)) if ensemble.run else ensemble.origin


def same_configurations(a: Ensemble, b: Ensemble) -> bool:
    """As far as their ids and their origins tell."""
    if a.bin_counts is None or b.bin_counts is None:
        return False
    ids = [
        None if e.chain is None else (e.chain.config_ids.tolist(), e.chain.index.tolist())
        for e in (a, b)
    ]
    origins = {origin_of(a), origin_of(b)} - ({None} if a.chain else set())
    return ids[0] == ids[1] and len(origins) <= 1 and a.samples == b.samples


def evaluated(
    function: Function, ensembles: Sequence[Ensemble], sets: Sequence[Sequence[int]]
) -> Ensemble:
    """At the shared orbits. `sets` lists the ensembles that have the same configurations.

    The result has the facts of the first ensemble, and may hold NaN.
    """
    n, rows = shared_orbits(ensembles)
    means = [e.mean[own] for e, own in zip(ensembles, rows, strict=True)]
    mean, first = function([m.copy() for m in means]), ensembles[0]

    def moved(shifts: dict[int, Floats]) -> Floats:
        return function([m + shifts.get(i, 0.0) for i, m in enumerate(means)])

    def response(shifts: dict[int, Floats]) -> Floats:
        up, down = ({i: step * own for i, own in shifts.items()} for step in (_STEP, -_STEP))
        return (moved(up) - moved(down)) / (2 * _STEP)

    doubts = _doubts(ensembles, rows, sets, response)
    result = replace(first, n=n, mean=mean, doubts=doubts, run=None)
    if any(e.bin_means is None for e in ensembles):
        parts = [response({i: e.error[rows[i]]}) for i, e in enumerate(ensembles)]
        error = np.sqrt(np.sum(np.square(parts), axis=0))
        return replace(result, error=error, bin_means=None, bin_counts=None, chain=None)

    each = [_deviations(moved, ensembles, rows, members) for members in sets]
    if len(sets) == 1:
        origin = next(filter(None, map(origin_of, ensembles)), None)
        result = replace(result, chain=max(ensembles, key=_tau).chain, origin=origin)
        return _with_bins(result, each[0], _counts(first))

    counts = [_counts(ensembles[members[0]]) for members in sets]
    total = np.concatenate(counts)
    each = [own * np.sqrt(_weight(total) / _weight(c)) for own, c in zip(each, counts, strict=True)]
    kinds = {e.samples for e in ensembles}
    result = replace(
        result,
        chain=None,
        target=None,
        origin=_joint_origin(ensembles, sets),
        samples=kinds.pop() if len(kinds) == 1 else "configs",
    )
    return _with_bins(result, np.vstack(each), total)


def _with_bins(ensemble: Ensemble, deviations: Floats, counts: Ints) -> Ensemble:
    bins = ensemble.mean + deviations
    return replace(
        ensemble, error=mean_and_error(bins, counts)[1], bin_means=bins, bin_counts=counts
    )


def _counts(ensemble: Ensemble) -> Ints:
    assert ensemble.bin_counts is not None
    return ensemble.bin_counts


def _weight(counts: Ints) -> float:
    """The variance of a mean is Σ count·deviation² over this."""
    return float((len(counts) - 1) * counts.sum())


def _deviations(
    moved: Callable[[dict[int, Floats]], Floats],
    ensembles: Sequence[Ensemble],
    rows: list[Ints],
    members: Sequence[int],
) -> Floats:
    """(bin, orbit), as the members are resampled and the others held."""
    first = ensembles[members[0]]
    assert first.bin_counts is not None
    if len(first.bin_counts) < 2:
        raise InputError("the ensemble has one bin, and errors need at least two")

    def on_sample(b: int, scale: float) -> Floats:
        shifts = {}
        for i in members:
            own = ensembles[i]
            assert own.bin_means is not None
            shifts[i] = scale * (own.bin_means[b] - own.mean)[rows[i]]
        return moved(shifts)

    return resampled_bins(on_sample, first.bin_counts, first.samples == "bootstrap")


def _doubts(
    ensembles: Sequence[Ensemble],
    rows: list[Ints],
    sets: Sequence[Sequence[int]],
    response: Callable[[dict[int, Floats]], Floats],
) -> dict[str, Floats]:
    """Observables of the same configurations share each doubt, and move together with it."""
    found: dict[str, list[Floats]] = {}
    for members in sets:
        held = {i: ensembles[i].doubts for i in members}
        for name in dict.fromkeys(name for own in held.values() for name in own):
            having = {i: own[name][rows[i]] for i, own in held.items() if name in own}
            for mode in range(max(own.shape[1] for own in having.values())):
                shifts = {i: own[:, mode] for i, own in having.items() if mode < own.shape[1]}
                found.setdefault(name, []).append(response(shifts))
    return {name: np.column_stack(modes) for name, modes in found.items()}


def _joint_origin(ensembles: Sequence[Ensemble], sets: Sequence[Sequence[int]]) -> str:
    """The same for other observables of the same ensembles, in the same order."""
    facts = []
    for own in (ensembles[members[0]] for members in sets):
        facts.append((origin_of(own), own.chain and own.chain.config_ids.tolist(), own.mass))
    return f"{len(sets)} independent ensembles, {zlib.crc32(repr(facts).encode()):08x}"


def _tau(ensemble: Ensemble) -> float:
    time = ensemble.chain and ensemble.chain.autocorrelation
    return time.tau if time else 0


def fluctuate_together(a: Ensemble, b: Ensemble) -> bool:
    """On the bins that start with the same configuration."""
    if not (a.chain and b.chain) or a.bin_means is None or b.bin_means is None:
        return False
    starts = [own.config_ids[own.bin_starts] for own in (a.chain, b.chain)]
    _, in_a, in_b = np.intersect1d(starts[0], starts[1], return_indices=True)
    if len(in_a) < _FEWEST_SHARED:
        return False
    rows = shared_orbits([a, b])[1]
    series = []
    for own, bins, orbits in zip((a, b), (a.bin_means[in_a], b.bin_means[in_b]), rows, strict=True):
        series.append(np.nansum((bins - own.mean)[:, orbits] / own.error[orbits], axis=1))
    correlation = np.corrcoef(np.diff(series))[0, 1]  # differences are free of slow modes
    return bool(np.arctanh(min(correlation, 0.999)) > _CLEAR * np.sqrt(1.5 / (len(in_a) - 3)))
