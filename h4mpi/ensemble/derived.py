"""Functions of observables, with their correlations carried through the resampling."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from h4mpi._diagnostic import Accepted, all_accepted
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints, Mask
from h4mpi.ensemble import joint
from h4mpi.ensemble.core import NUMBERS, Ensemble, combined
from h4mpi.ensemble.points import show
from h4mpi.ensemble.spacing import common
from h4mpi.geometry import Geometry

_STEP = 1e-3


def kinematics(geometry: Geometry, n: Ints) -> dict[str, Floats]:
    if geometry.space == "position":
        return {"r2": (n**2).sum(axis=1) * 1.0}
    p = (2 * np.pi * (n + geometry.twists / 2) / geometry.periods).reshape(
        len(n), geometry.vectors, -1
    )
    known = {"p2": (p[:, 0] ** 2).sum(axis=1), "phat2": (4 * np.sin(p[:, 0] / 2) ** 2).sum(axis=1)}
    known |= {
        "pbar2": (np.sin(p[:, 0]) ** 2).sum(axis=1),
        "phat4": (16 * np.sin(p[:, 0] / 2) ** 4).sum(axis=1),
        "p4": (p[:, 0] ** 4).sum(axis=1),
    }
    if geometry.vectors > 1:
        known |= {"q2": (p[:, 1] ** 2).sum(axis=1), "pq": (p[:, 0] * p[:, 1]).sum(axis=1)}
    return known


def derive(
    function: Callable[[list[Floats], dict[str, Floats]], Any],
    ensembles: Sequence[Ensemble],
    names: Sequence[str],
    observable: str | None,
    accept: Accepted,
    sets: Sequence[Sequence[int]] | None = None,
) -> Ensemble:
    """`sets` lists the ensembles that have the same configurations; by default all do."""
    if not ensembles or not all(isinstance(e, Ensemble) for e in ensembles):
        raise InputError("a derived quantity needs at least one observable, as an ensemble")
    require_same_geometry(ensembles, names)
    ensembles = usable(ensembles, names, accept)
    sets = sets or [range(len(ensembles))]
    for first, *others in sets:
        for i in others:
            _require_same_configurations(ensembles[first], ensembles[i], names[first], names[i])
    n, rows = joint.shared_orbits(ensembles)
    known = kinematics(ensembles[0].geometry, n)

    def evaluate(values: list[Floats]) -> Floats:
        result = np.asarray(function(values, known))
        if result.shape != (len(n),) or result.dtype.kind not in "fiu":
            raise InputError(
                f"the function must give one real number for each of the {len(n)} orbits"
            )
        return result.astype(np.float64)

    with np.errstate(all="ignore"):
        made = joint.evaluated(evaluate, ensembles, sets)
        means = [e.mean[own] for e, own in zip(ensembles, rows, strict=True)]
        powers = _powers(evaluate, means, ensembles)
    return replace(finished(made, ensembles, names), observable=observable, powers=powers)


def usable(ensembles: Sequence[Ensemble], names: Sequence[str], accept: Accepted) -> list[Ensemble]:
    """As the inputs of one step."""
    pairs = zip(ensembles, names, strict=True)
    return joint.in_common_bins([ensemble.usable(accept, name) for ensemble, name in pairs])


def _powers(
    function: joint.Function, means: list[Floats], ensembles: Sequence[Ensemble]
) -> dict[str, int] | None:
    """If it is a product of observables, as Z_q/Λ is, a factor 1 + ε in one shows its power."""
    central, found = function([mean.copy() for mean in means]), dict[str, int]()
    for i, ensemble in enumerate(ensembles):
        scaled = function([mean * (1 + _STEP * (i == j)) for j, mean in enumerate(means)])
        power = np.log(scaled / central) / np.log1p(_STEP)
        power = power[np.isfinite(power)]
        if not len(power) or not np.allclose(power, round(power[0]), atol=1e-6):
            return None
        found = combined((found, 1), (ensemble.product, round(power[0])))
    return found or None


def finished(made: Ensemble, ensembles: Sequence[Ensemble], names: Sequence[str]) -> Ensemble:
    """Without the orbits where it is undefined, and with the facts that its sources share."""
    n, bins = made.n, made.bin_means
    kept = np.isfinite(made.mean) & np.isfinite(made.error)
    for shifts in made.doubts.values():
        kept &= np.isfinite(shifts).all(axis=1)
    if not kept.any():
        raise InputError("the result is undefined at every orbit")
    missing = max(len(e.n) for e in ensembles) - len(n)
    notes = [f"{missing} orbits that not all observables have are dropped"] if missing else []
    if bins is None and len(ensembles) > 1:
        notes.append("not all have samples, so their errors are propagated as independent")
    masses = {e.mass for e in ensembles} - {None}
    numbers = {name: {getattr(e, name) for e in ensembles} for name in NUMBERS}
    shared: dict[str, Any] = {
        name: own.pop() if len(own) == 1 else None for name, own in numbers.items()
    }
    actions = [e.action for e in ensembles if e.action]
    return replace(
        made.select(kept),
        action=actions[0] if actions and all(map(actions[0].is_like, actions)) else None,
        **shared,
        even_in_a=all(e.even_in_a for e in ensembles),
        accepted=all_accepted(*(e.accepted for e in ensembles)),
        independent=all(e.independent for e in ensembles),
        scale=common([e.scale for e in ensembles], list(names)),
        mass=masses.pop() if len(masses) == 1 else None,
        dimension=None,
        renormalised=None,
        notes=(*notes, *_dropped(n, kept)),
        cautions=tuple(dict.fromkeys(found for e in ensembles for found in e.cautions)),
    )


def _dropped(n: Ints, kept: Mask) -> list[str]:
    if kept.all():
        return []
    return [
        f"the result is undefined at {(~kept).sum()} orbits, such as {show(n[~kept][0])}, "
        "in the mean or in a sample: they are dropped"
    ]


def require_same_geometry(ensembles: Sequence[Ensemble], names: Sequence[str]) -> None:
    for ensemble, name in zip(ensembles[1:], names[1:], strict=True):
        if ensemble.geometry != ensembles[0].geometry:
            raise InputError(
                f"{names[0]} and {name} differ in their lattice, space or boundary conditions"
            )


def require_same_bins(a: Ensemble, b: Ensemble, first: str, second: str) -> None:
    if not np.array_equal(a.bin_counts, b.bin_counts):  # type: ignore[arg-type]
        raise InputError(
            f"{first} and {second} have different bins: give both the same {option.bin_size}"
        )


def _require_same_configurations(a: Ensemble, b: Ensemble, first: str, second: str) -> None:
    cure = "If they are different ensembles, give derive --independent"
    if a.bin_counts is None or b.bin_counts is None:
        raise InputError(
            f"{first} and {second} need samples: errors alone do not tell how two observables are "
            "correlated. To propagate their errors as uncorrelated, give derive --independent"
        )
    if not joint.same_configurations(a, b):
        raise InputError(f"{first} and {second} are not from the same configurations. {cure}")
    require_same_bins(a, b, first, second)
