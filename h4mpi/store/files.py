"""Loading and saving, and what may be written over."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi.ensemble import Ensemble, Observables
from h4mpi.ensemble.observables import choose, choose_mass
from h4mpi.store import hdf5
from h4mpi.store.ensembles import places_of, read_ensemble, stored_diagnostics
from h4mpi.store.journal import journal_path
from h4mpi.store.output import Output


def observables(path: str | os.PathLike) -> list[str]:
    """The names that `load` takes for this file. An observable without a name is not listed."""
    with hdf5.reading(path) as source:
        return [name for name in places_of(source) if name is not None]


def holds_several_masses(path: str | os.PathLike) -> bool:
    with opened(path) as file:
        return "masses" in file.attrs


def load_one(
    path: str | os.PathLike, observable: str | None, mass: float | None, kind: str | None = None
) -> Any:
    with hdf5.reading(path, kind) as source:
        own = _chosen(source, observable, mass)
        if source.kind == hdf5.RESULT:
            return _result(own)
        ensemble = read_ensemble(own)
        return replace(ensemble, cautions=ensemble.cautions + _of_the_journal(source))


def load_ensemble(
    path: str | os.PathLike, observable: str | None = None, mass: float | None = None
) -> Ensemble:
    return load_one(path, observable, mass, hdf5.ENSEMBLE)


def load_ensembles(path: str | os.PathLike) -> list[Ensemble]:
    if not (held := load_all(path, hdf5.ENSEMBLE)[0].ensembles):
        raise InputError(f"{os.fspath(path)} holds no observable")
    return list(held)


def load_artifact(path: str | os.PathLike, observable: str | None) -> Ensemble:
    """The only ensemble in a file, whatever its name, or else that of the observable."""
    with hdf5.reading(path, hdf5.ENSEMBLE) as source:
        several = len(places_of(source)) > 1
        return read_ensemble(_chosen(source, observable if several else None, None))


def load_all(path: str | os.PathLike, kind: str | None = None) -> tuple[Any, dict]:
    """All the `Observables` of a file, or its result; and its attributes."""
    with hdf5.reading(path, kind) as source:
        if source.kind == hdf5.RESULT:
            return _result(source), source.attrs
        ensembles = [read_ensemble(own) for places in places_of(source).values() for own in places]
        run = source.json("gauge_run") if "gauge_run" in source.attrs else {}
        journal = _of_the_journal(source)
        cautions = stored_diagnostics(run.get("warnings", ()), run.get("warning_causes", ()))
        if not ensembles:
            cautions += journal
        ensembles = [replace(own, cautions=own.cautions + journal) for own in ensembles]
        return Observables(ensembles, run.get("report", ()), cautions), source.attrs


def _result(source: hdf5.Reader) -> Any:
    from h4mpi.store.results import read_result  # with SciPy, which ensembles do not need

    return read_result(source)


def _of_the_journal(file: hdf5.Reader) -> tuple[Diagnostic, ...]:
    if "gauge_run" not in file.attrs or not journal_path(file.name).exists():
        return ()
    from h4mpi.store.runs import journal_diagnostics

    return tuple(journal_diagnostics(file.name, file.attrs["gauge_run"]))


def _chosen(source: hdf5.Reader, observable: str | None, mass: float | None) -> hdf5.Reader:
    held = places_of(source)
    places = list(held.values())[choose(list(held), observable, source.name)]
    if len(places) == 1 and mass is None:
        return places[0]
    masses = [float(own.attrs["mass"]) for own in places if "mass" in own.attrs]
    return places[choose_mass(masses, mass, source.name)]


def refuse_occupied(output: Output, overwrite: bool, inputs: Iterable[str] = ()) -> None:
    if not output.occupied:
        return
    if any(os.path.exists(name) and output.path.samefile(name) for name in inputs):
        raise InputError(f"{output.name} is also an input: choose another --output")
    if not overwrite:
        raise InputError(f"{output.name} exists: choose another --output, or pass --overwrite")


def refuse_unless_result(output: Output) -> None:
    """A result is cheap to make again. Nothing else is replaced."""
    if not output.occupied:
        return
    kind = None
    with suppress(InputError), opened(output.path) as file:
        kind = str(file.attrs.get("format"))
    if kind != hdf5.RESULT:
        what = "is an ensemble" if kind == hdf5.ENSEMBLE else "exists and is not an h4mpi result"
        raise InputError(f"{output.name} {what}, and is never replaced: choose another --output")
