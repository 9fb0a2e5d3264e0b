"""Loading and saving, and what may be written over."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._library import public
from h4mpi.ensemble import Ensemble, Observables
from h4mpi.ensemble.observables import choose, choose_mass
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.store import hdf5
from h4mpi.store.ensembles import places_of, read_ensemble, stored_diagnostics, write_ensemble
from h4mpi.store.journal import journal_path
from h4mpi.store.output import Output
from h4mpi.store.results import read_result, write_result

_LIBRARY_USE = {"command_line": "h4mpi.save", "parameters": "{}", "mpi_library": "none"}
_TABLE_HEADS = (
    *(b"p2,", b"r2,", b"p_gev,value,", b"r_fm,value,"),
    *(b"p,value,error,statistical_error,", b"r,value,error,statistical_error,"),
)


@public()
def load(path: str | os.PathLike, observable: str | None = None, mass: float | None = None) -> Any:
    """The `Ensemble` or `Extrapolation` in a file. Raises `InputError` if it is damaged.

    `observable` and `mass` choose among several ensembles.
    """
    with hdf5.reading(path) as source:
        own = _chosen(source, observable, mass)
        return _ensemble(source, own) if source.kind == hdf5.ENSEMBLE else read_result(own)


def observables(path: str | os.PathLike) -> list[str]:
    """The names that `load` takes for this file. An observable without a name is not listed."""
    with hdf5.reading(path) as source:
        return [name for name in places_of(source) if name is not None]


def holds_several_masses(path: str | os.PathLike) -> bool:
    with opened(path) as file:
        return "masses" in file.attrs


def load_ensemble(
    path: str | os.PathLike, observable: str | None = None, mass: float | None = None
) -> Ensemble:
    with hdf5.reading(path, hdf5.ENSEMBLE) as source:
        return _ensemble(source, _chosen(source, observable, mass))


def load_artifact(path: str | os.PathLike, observable: str | None) -> Ensemble:
    """The only ensemble in a file, whatever its name, or else that of the observable."""
    with hdf5.reading(path, hdf5.ENSEMBLE) as source:
        several = len(places_of(source)) > 1
        return read_ensemble(_chosen(source, observable if several else None, None))


def load_all(path: str | os.PathLike, kind: str | None = None) -> tuple[Any, dict]:
    """All the `Observables` of a file, or its result; and its attributes."""
    with hdf5.reading(path, kind) as source:
        if source.kind == hdf5.RESULT:
            return read_result(source), source.attrs
        ensembles = [read_ensemble(own) for places in places_of(source).values() for own in places]
        run = source.json("gauge_run") if "gauge_run" in source.attrs else {}
        journal = _of_the_journal(source)
        cautions = stored_diagnostics(run.get("warnings", ()), run.get("warning_causes", ()))
        if not ensembles:
            cautions += journal
        ensembles = [replace(own, cautions=own.cautions + journal) for own in ensembles]
        return Observables(ensembles, run.get("report", ()), cautions), source.attrs


def _ensemble(file: hdf5.Reader, group: hdf5.Reader) -> Ensemble:
    ensemble = read_ensemble(group)
    return replace(ensemble, cautions=ensemble.cautions + _of_the_journal(file))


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


@public()
def save(
    data: Ensemble | Extrapolation, path: str | os.PathLike, *, overwrite: bool = False
) -> None:
    """Write an ensemble or a result, atomically. Only `overwrite` lets it replace a file."""
    with Output(path) as output:
        if output.occupied and not overwrite:
            raise InputError(f"{output.name} exists: pass overwrite=True to replace it")
        if isinstance(data, Ensemble):
            output.write(lambda stream: write_ensemble(stream, data, _LIBRARY_USE))
        else:
            output.write(lambda stream: write_result(stream, data, _LIBRARY_USE))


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


def refuse_unless_csv(output: Output, cure: str = "change --csv") -> None:
    """Only a table of results is replaced, never data."""
    if output.occupied:
        with output.path.open("rb") as file:
            if not file.read(64).startswith(_TABLE_HEADS):
                raise InputError(f"{output.name} exists and is not a table of results: {cure}")


def save_table(result: Extrapolation, path: str | os.PathLike) -> None:
    with Output(path) as output:
        refuse_unless_csv(output, "choose another path")
        write_table(output, result)


def write_table(output: Output, result: Extrapolation) -> None:
    write_csv(output, {name: column.tolist() for name, column in result.columns().items()})


def write_csv(output: Output, columns: Mapping[str, Sequence[Any]]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(columns)
    table.writerows(zip(*columns.values(), strict=True))
    output.write(lambda stream: stream.write(text.getvalue().encode()))
