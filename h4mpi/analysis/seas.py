"""From files of vertices to one set of observables at zero quark mass for each sea."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from h4mpi._diagnostic import Accepted, Cause, Diagnostic, Refusal, refusing
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._report import some_of
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.chiral import PSEUDOSCALAR, ChiralFit
from h4mpi.ensemble.core import Product
from h4mpi.ensemble.derived import derive, usable
from h4mpi.ensemble.products import OBSERVABLES, written
from h4mpi.fit.plan import Inputs

Sea = dict[str, Ensemble]  # by observable


def quark_observables(ensembles: Sequence[Ensemble]) -> list[Ensemble]:
    named = (replace(own, observable=(own.observable or "").lower()) for own in ensembles)
    return [own for own in named if own.observable in OBSERVABLES]


def same_seas(inputs: Inputs) -> list[list[int]]:
    """The files of each. They may each hold one valence mass, or one observable."""
    found: dict[Hashable, list[int]] = {}
    for i, own in enumerate(inputs.ensembles):
        twists = own.n.tobytes() if own.geometry.twisted else None
        key = inputs.couplings.index[i], repr(own.geometry.lattice), own.pion_mass, twists
        found.setdefault(key, []).append(i)
    return list(found.values())


def at_zero_mass(
    files: Sequence[Sequence[Ensemble]],
    names: Sequence[str],
    seas: list[list[int]],
    accept: Accepted,
) -> tuple[list[Sea], list[Diagnostic]]:
    """With what is wrong. Every sea must have every observable, at each of its masses."""
    wanted = [name for name in OBSERVABLES if any(e.observable == name for f in files for e in f)]
    massless = [name for own, name in zip(files, names, strict=True) if own[0].mass is None]
    if 0 < len(massless) < len(files):
        raise InputError(f"{massless[0]} stores no mass: ingest it with {option.mass}")
    limits, found = [], []
    for members in seas:
        held = [(names[i], own) for i in members for own in files[i]]
        common = usable([own for _, own in held], [name for name, _ in held], accept)
        sea, place = {}, some_of([names[i] for i in members])
        for name in wanted:
            each = [own for own in common if own.observable == name]
            if not each:
                raise InputError(f"{place} lacks {name}, which other files have")
            for mass in {own.mass for own in common} - {own.mass for own in each}:
                raise InputError(f"{place} lacks {name} at the mass am = {mass:g}")
            has_pole = name == PSEUDOSCALAR and each[0].geometry.space != "pair"
            if has_pole and each[0].mass and len({own.mass for own in each}) < 2:
                evidence = f"lp has a pole, and only the one mass am = {each[0].mass:g}"
                cure = "Add a second mass. Without one, Z_P can only be left out"
                found.append(Diagnostic(Cause.NOT_CHIRAL, evidence, cure, place))
            else:
                sea[name] = _limit(each, has_pole, f"{name} of {place}", accept)
        limits.append(sea)
    return [
        {k: v for k, v in sea.items() if not (found and k == PSEUDOSCALAR)} for sea in limits
    ], found


def _limit(ensembles: list[Ensemble], has_pole: bool, name: str, accept: Accepted) -> Ensemble:
    if not any(own.mass for own in ensembles):
        if len(ensembles) > 1:
            raise InputError(f"{name} is there twice, without two masses")
        return ensembles[0]
    try:
        return ChiralFit.of(ensembles, has_pole, [name] * len(ensembles), accept).limit()
    except Refusal as refusal:  # in SMOM, lp is given a pole only if it shows one
        if ensembles[0].observable != PSEUDOSCALAR or refusing(refusal.diagnostics) != ("pole",):
            raise
        return _limit(ensembles, True, name, accept)


def product_of(sea: Sea, product: Product, accept: Accepted) -> Ensemble:
    """Observables without samples are taken to be independent."""
    ensembles = [sea[name] for name in product]

    def function(values: list[Floats], _: Any) -> Floats:
        return np.prod([own**n for own, n in zip(values, product.values(), strict=True)], axis=0)

    sampled = all(own.bin_means is not None for own in ensembles)
    sets = None if sampled else [[i] for i in range(len(product))]
    return derive(function, ensembles, list(product), written(product), accept, sets)
