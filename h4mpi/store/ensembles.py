"""Ensemble files. docs/file-format.md is the specification."""

import os
import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic, all_accepted
from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._types import BinSums, Floats
from h4mpi.ensemble import Ensemble, FreeFieldRun, Stream
from h4mpi.ensemble.action import Action
from h4mpi.ensemble.autocorrelation import Autocorrelation
from h4mpi.ensemble.bins import Chain
from h4mpi.ensemble.core import NUMBERS
from h4mpi.ensemble.masses import Critical
from h4mpi.ensemble.products import product_for
from h4mpi.ensemble.spacing import GIVEN, Spacing
from h4mpi.geometry import Lattice
from h4mpi.store import hdf5

_ROOT_NAMES = ("history", "config", "run", "source", "column")
_CRITICAL = {False: "critical_mass", True: "kappa_critical"}
_OLD_SLICES = ("analyse with --slices", "analyse with --slices, or take one time slice with --nt")


def write_ensemble(
    stream: BinaryIO, ensemble: Ensemble, provenance: Mapping[str, str], sums: BinSums | None = None
) -> None:
    """`sums` is what a free-field run needs to be resumed, extended or merged."""
    with hdf5.writing(stream, hdf5.ENSEMBLE, ensemble.geometry, provenance) as out:
        _write(out, ensemble, sums)


def write_ensembles(
    stream: BinaryIO, ensembles: Sequence[Ensemble], provenance: Mapping[str, str]
) -> None:
    with hdf5.writing(stream, hdf5.ENSEMBLE, ensembles[0].geometry, provenance) as out:
        write_observables(out, ensembles, provenance)


def write_observables(
    out: hdf5.Writer, ensembles: Sequence[Ensemble], provenance: Mapping[str, str]
) -> None:
    """One lies at the root. Several have a group each."""
    if len(ensembles) == 1:
        return _write(out, ensembles[0])
    names = [ensemble.observable or "value" for ensemble in ensembles]
    masses = [ensemble.mass for ensemble in ensembles if ensemble.mass is not None]
    out.attributes(observables=hdf5.as_json(list(dict.fromkeys(names))))
    if by_mass := len(set(masses)) > 1:
        out.attributes(masses=hdf5.as_json(list(dict.fromkeys(masses))))
    if accepted := all_accepted(*(ensemble.accepted for ensemble in ensembles)):
        out.attributes(accepted=hdf5.as_json(accepted))
    if ensembles:
        out.attributes(
            n_configs=ensembles[0].n_configs, complete=all(e.complete for e in ensembles)
        )
    for name, ensemble in zip(names, ensembles, strict=True):
        path = _group_name(name, ensemble.mass if by_mass else None)
        group = hdf5.Writer(out.file.create_group(path))
        with group.labelled(hdf5.ENSEMBLE, ensemble.geometry, provenance):
            _write(group, ensemble)


def _group_name(observable: str, mass: float | None) -> str:
    """The name, with %XX for what HDF5 would take for a path and for the root's own names."""
    name = re.sub(r"[%/\0]|^\.", lambda match: f"%{ord(match[0]):02X}", observable)
    name = f"%{ord(name[0]):02X}{name[1:]}" if name in _ROOT_NAMES else name
    return name if mass is None else f"{name} at {mass!r}"


def _write(out: hdf5.Writer, ensemble: Ensemble, sums: BinSums | None = None) -> None:
    out.attributes(
        n_configs=ensemble.n_configs,
        complete=ensemble.complete,
        independent_orbits=ensemble.independent,
        notes=hdf5.as_json(ensemble.notes),
        even_in_a=ensemble.even_in_a,
    )
    optional = {
        "observable": ensemble.observable,
        "origin": ensemble.origin,
        "accepted": ensemble.accepted and hdf5.as_json(ensemble.accepted),
        "powers": ensemble.powers and hdf5.as_json(ensemble.powers),
        "doubt_labels": ensemble.doubt_labels and hdf5.as_json(ensemble.doubt_labels),
        "n_target": ensemble.target,
        "samples": ensemble.samples != "configs" and ensemble.samples,
        "warnings": ensemble.cautions and hdf5.as_json(list(map(str, ensemble.cautions))),
        "warning_causes": ensemble.cautions and hdf5.as_json(causes_of(ensemble.cautions)),
    }
    out.attributes(**{name: value for name, value in optional.items() if value})
    numbers = {name: getattr(ensemble, name) for name in NUMBERS}
    if action := ensemble.action:
        numbers |= {"csw": action.csw, "plaquette": action.plaquette}
        out.attributes(action=hdf5.as_json(action.settings()))
    out.attributes(**{name: value for name, value in numbers.items() if value is not None})
    write_spacing(out, ensemble.scale)
    if ensemble.dimension is not None:
        out.attributes(mass_dimension=float(ensemble.dimension))
    if ensemble.renormalised is not None:
        out.attributes(renormalised=ensemble.renormalised)
    orbit, n = ("orbit",), ensemble.n if ensemble.geometry.twisted else ensemble.n.astype(np.int32)
    out.array("orbits/n", n, ("orbit", "mu"), "a representative point, time last")
    multiplicity = ensemble.multiplicity.astype(np.int32)
    out.array("orbits/multiplicity", multiplicity, orbit, "lattice points in the orbit")
    out.array("orbits/mean", ensemble.mean, orbit, "the orbit average")
    out.array("orbits/error", ensemble.error, orbit, "its standard error, from the bins if any")
    if ensemble.mass is not None:
        out.attributes(mass=ensemble.mass)
    if critical := ensemble.critical:
        out.attributes(**{_CRITICAL[critical.is_kappa]: critical.value})
    if ensemble.doubts:
        modes = {part: shifts.shape[1] for part, shifts in ensemble.doubts.items()}
        out.attributes(doubts=hdf5.as_json(modes))
        shifts, text = np.hstack(list(ensemble.doubts.values())), "a systematic shift of 1 sigma"
        out.array("orbits/shift", shifts, ("orbit", "doubt"), text)
    if ensemble.run:
        _write_run(out, ensemble.run, sums, len(n))
    if ensemble.bin_counts is not None:
        counts = ensemble.bin_counts.astype(np.int32)
        out.array("bins/mean", ensemble.bin_means, ("bin", "orbit"), "the average in each bin")
        out.array("bins/count", counts, ("bin",), "configurations in the bin")
    if ensemble.chain:
        write_chain(out, ensemble.chain)


def write_spacing(out: hdf5.Writer, scale: Spacing | None) -> None:
    if scale:
        out.attributes(spacing=scale.value, spacing_error=scale.error, spacing_source=scale.source)


def read_spacing(source: hdf5.Reader) -> Spacing | None:
    attrs = source.attrs
    if "spacing" not in attrs:
        return None
    return Spacing(float(attrs["spacing"]), float(attrs["spacing_error"]), attrs["spacing_source"])


def _write_run(out: hdf5.Writer, run: FreeFieldRun, sums: BinSums | None, orbits: int) -> None:
    seeds, first, length = zip(*run.streams, strict=True)
    out.attributes(n_bins=run.bins, n_target=run.target, seeds=" ".join(map(str, seeds)))
    out.axis("bin", np.flatnonzero(run.counts()).astype(np.int32))
    out.array("run/first", np.array(first), ("stream",), "the index of the first configuration")
    out.array("run/length", np.array(length), ("stream",), "the number of configurations")
    if sums:
        rows = [sums[number][-orbits:] for number in sorted(sums)]
        description = "sum over the bin of the orbit average over its exact mean, in units of 2^-35"
        out.array("run/sums", rows, ("bin", "orbit"), description)


def write_chain(out: hdf5.Writer, chain: Chain) -> None:
    out.attributes(bin_size=chain.bin_size)
    if time := chain.autocorrelation:
        out.attributes(tau_int=time.tau, tau_int_error=time.error, lag_one=time.lag_one)
    out.array("configs/id", chain.config_ids, ("config",), "configuration ids, in chain order")
    if len(chain.names) > 1:
        out.attributes(chain_names=hdf5.as_json(chain.names))
        out.array(
            "configs/chain", chain.index.astype(np.int32), ("config",), "position in chain_names"
        )


def read_chain(source: hdf5.Reader) -> Chain | None:
    attrs, time = source.attrs, None
    if "bin_size" not in attrs:
        return None
    if "tau_int" in attrs:
        time = Autocorrelation(
            float(attrs["tau_int"]), float(attrs["tau_int_error"]), float(attrs.get("lag_one", 0))
        )
    ids, size = source["configs/id"], int(attrs["bin_size"])
    if "chain_names" not in attrs:
        return Chain(ids, size, time, np.zeros_like(ids))
    return Chain(ids, size, time, source["configs/chain"], tuple(source.json("chain_names")))


def places_of(source: hdf5.Reader) -> dict[str | None, list[hdf5.Reader]]:
    """Where each observable is, by name. There is a place for each of its masses."""
    if "observables" not in source.attrs:
        return {source.attrs.get("observable"): [source]}
    found: dict[str | None, list[hdf5.Reader]] = {}
    for name in source.json("observables"):
        by_mass = "masses" in source.attrs and _group_name(name, None) not in source
        masses = source.json("masses") if by_mass else [None]
        found[name] = [source.group(_group_name(name, mass)) for mass in masses]
    return found


def read_ensemble(source: hdf5.Reader) -> Ensemble:
    attrs = source.attrs
    sampled = attrs["n_configs"] > 0
    known = ChainMap(attrs, source.file.file.attrs)  # before version 4, β was only at the root
    numbers: dict[str, Any] = {name: float(known[name]) for name in NUMBERS if name in known}
    return Ensemble(
        geometry=source.geometry,
        n=source["orbits/n"],
        mean=source["orbits/mean"],
        error=source["orbits/error"],
        bin_means=source["bins/mean"] if sampled else None,
        bin_counts=source["bins/count"] if sampled else None,
        independent=bool(attrs["independent_orbits"]),
        chain=read_chain(source),
        run=_read_run(source),
        observable=attrs.get("observable"),
        scale=read_spacing(source),
        dimension=float(attrs["mass_dimension"]) if "mass_dimension" in attrs else None,
        renormalised=bool(attrs["renormalised"]) if "renormalised" in attrs else None,
        origin=attrs.get("origin"),
        **numbers,
        action=_read_action(source),
        mass=float(attrs["mass"]) if "mass" in attrs else None,
        doubts=_read_doubts(source),
        doubt_labels=source.json("doubt_labels", {}),
        critical=next(
            (Critical(float(attrs[n]), k) for k, n in _CRITICAL.items() if n in attrs), None
        ),
        # Before version 5, only built-in observables stated `renormalised`, and only quarks `csw`.
        even_in_a=bool(attrs.get("even_in_a", "renormalised" in attrs and "csw" not in attrs)),
        powers=_read_powers(source),
        accepted=tuple(source.json("accepted", ())),
        target=None if "seeds" in attrs else int(attrs.get("n_target", 0)) or None,
        samples=attrs.get("samples", "configs"),
        cautions=stored_diagnostics(source.json("warnings", ()), source.json("warning_causes", ())),
        notes=tuple(source.json("notes")),
    )


def _read_action(source: hdf5.Reader) -> Action | None:
    """Version 4 has c_SW and the plaquette. Its gauge action is known to be Wilson's only where
    h4mpi has also supplied the spacing."""
    attrs = source.attrs
    plaquette = float(attrs["plaquette"]) if "plaquette" in attrs else None
    if "action" in attrs:
        return Action(**source.json("action"), plaquette=plaquette)
    if "csw" not in attrs:
        return None
    wilson = plaquette and "beta" in attrs and attrs.get("spacing_source", GIVEN) != GIVEN
    coupling = 6 / attrs["beta"] / plaquette if wilson else None
    return Action(csw=float(attrs["csw"]), coupling=coupling, plaquette=plaquette)


def _read_powers(source: hdf5.Reader) -> dict[str, int] | None:
    """Version 4 states those of a one-loop artifact only in a note."""
    noted = re.search(r"one loop for the operator ([a-z/]+),", source.attrs["notes"])
    return product_for(noted[1]) if noted else source.json("powers", None)


def _read_doubts(source: hdf5.Reader) -> dict[str, Floats]:
    if "doubts" not in source.attrs:
        return {}
    modes = source.json("doubts")
    ends = np.cumsum(list(modes.values()))[:-1]
    return dict(zip(modes, np.hsplit(source["orbits/shift"], ends), strict=True))


def causes_of(diagnostics: Sequence[Diagnostic]) -> list[str]:
    return [found.cause.name.lower() for found in diagnostics]


def stored_diagnostics(texts: Sequence[str], causes: Sequence[str]) -> tuple[Diagnostic, ...]:
    """Before version 4 only the words were stored. Those on time slices decide what a fit says."""
    if len(causes) != len(texts):
        causes = ["unlike_slices" if text.endswith(_OLD_SLICES) else "unknown" for text in texts]
    known = Cause.__members__
    pairs = zip(causes, texts, strict=True)
    return tuple(Diagnostic(known.get(name.upper(), Cause.UNKNOWN), text) for name, text in pairs)


def _read_run(source: hdf5.Reader) -> FreeFieldRun | None:
    attrs = source.attrs
    if "seeds" not in attrs:
        return None
    seeds = map(int, attrs["seeds"].split())
    streams = map(Stream, seeds, source["run/first"].tolist(), source["run/length"].tolist())
    mass, bins, target = float(attrs["mass"]), int(attrs["n_bins"]), int(attrs["n_target"])
    return FreeFieldRun(mass, bins, tuple(streams), target, read_spacing(source))


def read_checkpoint(path: str | os.PathLike) -> tuple[Lattice, FreeFieldRun, BinSums]:
    """The exact state of a generated ensemble."""
    with hdf5.reading(path, hdf5.ENSEMBLE) as source:
        run = _read_run(source)
        if run is None or "run/sums" not in source:
            if "gauge_run" in source.attrs:
                raise InputError(f"{source.name} holds another theory, not a free field")
            raise InputError(f"{source.name} was not written by `h4mpi generate` or `h4mpi merge`")
        rows = source["run/sums"]
        if not run.mass:  # the zero mode is drawn like any other, but not stored
            rows = np.pad(rows, ((0, 0), (1, 0)))
        return source.geometry.lattice, run, dict(zip(source["bin"].tolist(), rows, strict=True))


def stored_bins_bytes(path: str | os.PathLike) -> tuple[int, int, int]:
    """The bytes of a bin, the bins held, and the bins of the run. No data are read."""
    with opened(path) as file:
        source = hdf5.Reader(file, os.fspath(path))
        if "bins/mean" not in source:
            return 0, 0, 0
        bins, orbits = file["bins/mean"].shape
        return 8 * orbits, bins, int(source.attrs.get("n_bins", bins))
