"""The chiral limit of every observable in some files."""

from collections.abc import Sequence

from h4mpi._diagnostic import Accepted
from h4mpi._errors import InputError
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.chiral import PSEUDOSCALAR, ChiralFit, has_pole
from h4mpi.ensemble.masses import Critical
from h4mpi.store import hdf5
from h4mpi.store.files import load_all


def chiral_fits(
    paths: Sequence[str], poles: Sequence[str], accept: Accepted, critical: Critical | None
) -> list[ChiralFit]:
    held: dict[str, list[tuple[str, Ensemble]]] = {}
    for path in paths:
        for ensemble in load_all(path, hdf5.ENSEMBLE)[0].ensembles:
            held.setdefault(ensemble.observable or "value", []).append((path, ensemble))
    if not held:
        raise InputError(f"{paths[0]} holds no observable")
    # A gluon that was measured beside the quarks has no mass.
    massive = {name: own for name, own in held.items() if any(e.mass is not None for _, e in own)}
    held = massive or held
    for pole in poles:
        if not any(has_pole(name, [pole]) for name in held):
            raise InputError(f"--pole {pole} names no observable; the files hold {', '.join(held)}")
    fits = []
    for name, found in held.items():
        names = [f"{name} of {path}" for path, _ in found]
        with_pole = has_pole(name, [*poles, PSEUDOSCALAR])
        fits.append(ChiralFit.of([own for _, own in found], with_pole, names, accept, critical))
    return fits
