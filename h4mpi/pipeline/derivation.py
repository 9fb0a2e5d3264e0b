"""Finding the observables that a formula names."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from h4mpi._diagnostic import Accepted
from h4mpi._errors import InputError
from h4mpi._notation import identifier
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.derived import derive, kinematics
from h4mpi.ensemble.formula import Formula
from h4mpi.ensemble.joint import fluctuate_together, in_common_bins
from h4mpi.ensemble.observables import choose_mass
from h4mpi.store import hdf5
from h4mpi.store.files import load_all

Files = dict[str, Sequence[Ensemble]]
_NAMED = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)


def derive_from_files(
    paths: Sequence[str],
    expressions: Sequence[str],
    independent: bool,
    mass: float | None,
    accept: Accepted,
) -> list[Ensemble]:
    """One for each expression, and for each mass if a file holds several."""
    held = {path: load_all(path, hdf5.ENSEMBLE)[0].ensembles for path in dict.fromkeys(paths)}
    made: dict[str, list[Ensemble]] = {}
    for expression in expressions:
        found = _at_each_mass(held, partial(_derived, expression, independent, accept), mass)
        if len(expressions) > 1 and not found[0].observable:  # each needs a name of its own
            found = [replace(own, observable="".join(expression.split())) for own in found]
        if made.setdefault(name := str(found[0].observable), found) is not found:
            raise InputError(f"two expressions have the name {name}: rename one")
    return in_common_bins([ensemble for found in made.values() for ensemble in found])


def _at_each_mass(
    held: Files, derived: Callable[[Files], Ensemble], mass: float | None
) -> list[Ensemble]:
    each = [sorted({e.mass for e in own if e.mass is not None}) for own in held.values()]
    masses: Sequence[float | None] = next((own for own in each if len(own) > 1), [None])
    if mass is not None and masses == [None]:
        raise InputError("--mass chooses among several masses of one file, and no file has several")

    def at(wanted: float | None) -> Files:
        chosen = dict(held)
        for path, own in zip(held, each, strict=True):
            if len(own) > 1:
                found = own[choose_mass(own, wanted, path)]
                chosen[path] = [e for e in held[path] if e.mass in (found, None)]
        return chosen

    first, *others = masses if mass is None else [mass]
    made = [derived(at(first))]
    if all(e.mass is not None for own in held.values() for e in own) or made[0].mass is not None:
        made += [derived(at(own)) for own in others]
    return made  # only one, if the formula holds just a gluon that was measured beside the quarks


def _derived(expression: str, independent: bool, accept: Accepted, files: Files) -> Ensemble:
    """An observable goes by its name, by FILE.name, or by its file's name if it is alone there."""
    named = _NAMED.fullmatch(expression)
    formula = Formula(named[2] if named else expression)
    known: dict[str, list[tuple[str, Ensemble]]] = defaultdict(list)
    for path, held in files.items():
        stem = identifier(Path(path).stem)
        for ensemble in held:
            own = identifier(ensemble.observable or "value")
            for name in dict.fromkeys([own, f"{stem}.{own}", *[stem] * (len(held) == 1)]):
                known[name].append((path, ensemble))
    names = sorted(formula.names & known.keys())
    variables = ["pi"]
    if names:
        first = known[names[0]][0][1]
        variables += kinematics(first.geometry, first.n[:1])
    for name in sorted(formula.names - {*names, *variables}) or ["an observable"] * (not names):
        listing = ", ".join([*(name for name in known if "." not in name), *variables])
        raise InputError(f"the expression needs {name}, and the files offer {listing}")
    for name in names:
        if len(known[name]) > 1:
            (path, _), (other, _) = known[name][:2]
            raise InputError(
                f"{name} is in both {path} and {other}: write {identifier(Path(path).stem)}.{name}"
            )

    sets: dict[tuple[str, int], list[int]] = defaultdict(list)
    for i, (path, ensemble) in enumerate(known[name][0] for name in names):
        # Only samples can tie the observables of a file together.
        sets[path, 0 if ensemble.bin_means is not None else id(ensemble)].append(i)
    if independent:
        _require_different(files)
    ensemble = derive(
        lambda values, given: formula(
            {"pi": math.pi} | given | dict(zip(names, values, strict=True))
        ),
        [known[name][0][1] for name in names],
        [f"{name} of {known[name][0][0]}" for name in names],
        named[1] if named else None,
        accept,
        list(sets.values()) if independent else None,
    )
    return replace(ensemble, notes=(f"derived as {formula.text}", *ensemble.notes))


def _require_different(files: Files) -> None:
    for (first, (a, *_)), (second, (b, *_)) in combinations(
        ((p, e) for p, e in files.items() if e), 2
    ):
        if a.geometry == b.geometry and (
            np.array_equal(a.mean, b.mean) or fluctuate_together(a, b)
        ):
            raise InputError(
                f"{first} and {second} fluctuate together, so they are the same configurations: "
                "drop --independent"
            )
