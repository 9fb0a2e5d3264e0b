"""Finding the observables that a formula names."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from h4mpi._errors import InputError
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.derived import derive, kinematics
from h4mpi.ensemble.formula import Formula, identifier
from h4mpi.store import hdf5
from h4mpi.store.files import load_all

_NAMED = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)


def derive_from_files(paths: Sequence[str], expression: str) -> Ensemble:
    """An observable goes by its name, by FILE.name, or by its file's name if it is alone there."""
    named = _NAMED.fullmatch(expression)
    formula = Formula(named[2] if named else expression)
    known: dict[str, list[tuple[str, Ensemble]]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        held, stem = load_all(path, hdf5.ENSEMBLE)[0].ensembles, identifier(Path(path).stem)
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

    ensemble = derive(
        lambda values, given: formula(
            {"pi": math.pi} | given | dict(zip(names, values, strict=True))
        ),
        [known[name][0][1] for name in names],
        [f"{name} of {known[name][0][0]}" for name in names],
        named[1] if named else None,
    )
    return replace(ensemble, notes=(f"derived as {formula.text}", *ensemble.notes))
