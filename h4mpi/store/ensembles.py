"""Ensemble files. docs/file-format.md is the specification."""

import os
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._types import BinSums
from h4mpi.ensemble import Ensemble, FreeFieldRun, Stream
from h4mpi.ensemble.autocorrelation import Autocorrelation
from h4mpi.ensemble.bins import Chain
from h4mpi.geometry import Lattice
from h4mpi.store import hdf5


def write_ensemble(
    stream: BinaryIO, ensemble: Ensemble, provenance: Mapping[str, str], sums: BinSums | None = None
) -> None:
    """`sums` is what a generated run needs to be resumed, extended or merged."""
    with hdf5.writing(stream, hdf5.ENSEMBLE, ensemble.geometry, provenance) as out:
        out.attributes(
            n_configs=ensemble.n_configs,
            complete=ensemble.complete,
            independent_orbits=ensemble.independent,
            notes=hdf5.as_json(ensemble.notes),
        )
        if ensemble.observable:
            out.attributes(observable=ensemble.observable)
        orbit = ("orbit",)
        n, multiplicity = ensemble.n.astype(np.int32), ensemble.multiplicity.astype(np.int32)
        out.array("orbits/n", n, ("orbit", "mu"), "a representative point, time last")
        out.array("orbits/multiplicity", multiplicity, orbit, "lattice points in the orbit")
        out.array("orbits/mean", ensemble.mean, orbit, "the orbit average")
        out.array("orbits/error", ensemble.error, orbit, "its standard error, from the bins if any")
        if ensemble.run:
            _write_run(out, ensemble.run, sums, len(n))
        if ensemble.bin_counts is not None:
            counts = ensemble.bin_counts.astype(np.int32)
            out.array("bins/mean", ensemble.bin_means, ("bin", "orbit"), "the average in each bin")
            out.array("bins/count", counts, ("bin",), "configurations in the bin")
        if ensemble.chain:
            _write_chain(out, ensemble.chain)


def _write_run(out: hdf5.Writer, run: FreeFieldRun, sums: BinSums | None, orbits: int) -> None:
    seeds, first, length = zip(*run.streams, strict=True)
    out.attributes(
        mass=float(run.mass), n_bins=run.bins, n_target=run.target, seeds=" ".join(map(str, seeds))
    )
    out.axis("bin", np.flatnonzero(run.counts()).astype(np.int32))
    out.array("run/first", np.array(first), ("stream",), "the index of the first configuration")
    out.array("run/length", np.array(length), ("stream",), "the number of configurations")
    if sums:
        rows = [sums[number][-orbits:] for number in sorted(sums)]
        description = "sum over the bin of the orbit average over its exact mean, in units of 2^-35"
        out.array("run/sums", rows, ("bin", "orbit"), description)


def _write_chain(out: hdf5.Writer, chain: Chain) -> None:
    out.attributes(bin_size=chain.bin_size)
    if time := chain.autocorrelation:
        out.attributes(tau_int=time.tau, tau_int_error=time.error)
    out.array("configs/id", chain.config_ids, ("config",), "configuration ids, in chain order")


def read_ensemble(source: hdf5.Reader) -> Ensemble:
    attrs = source.attrs
    chain = None
    if "bin_size" in attrs:
        time = None
        if "tau_int" in attrs:
            time = Autocorrelation(float(attrs["tau_int"]), float(attrs["tau_int_error"]))
        chain = Chain(source["configs/id"], int(attrs["bin_size"]), time)
    sampled = attrs["n_configs"] > 0
    return Ensemble(
        geometry=source.geometry,
        n=source["orbits/n"],
        mean=source["orbits/mean"],
        error=source["orbits/error"],
        bin_means=source["bins/mean"] if sampled else None,
        bin_counts=source["bins/count"] if sampled else None,
        independent=bool(attrs["independent_orbits"]),
        chain=chain,
        run=_read_run(source),
        observable=attrs.get("observable"),
        notes=tuple(source.json("notes")),
    )


def _read_run(source: hdf5.Reader) -> FreeFieldRun | None:
    attrs = source.attrs
    if "seeds" not in attrs:
        return None
    seeds = map(int, attrs["seeds"].split())
    streams = map(Stream, seeds, source["run/first"].tolist(), source["run/length"].tolist())
    return FreeFieldRun(
        float(attrs["mass"]), int(attrs["n_bins"]), tuple(streams), int(attrs["n_target"])
    )


def read_checkpoint(path: str | os.PathLike) -> tuple[Lattice, FreeFieldRun, BinSums]:
    """The exact state of a generated ensemble."""
    with hdf5.reading(path, hdf5.ENSEMBLE) as source:
        run = _read_run(source)
        if run is None or "run/sums" not in source:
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
