"""From the measurements of a gauge run to its ensembles and its report."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from h4mpi.ensemble import Observables, build
from h4mpi.ensemble.bins import Binned, ChainBinner, Sampling, mean_and_error
from h4mpi.ensemble.order import Label, Order, in_order, natural
from h4mpi.readers.names import file_labels
from h4mpi.store.gauge import write_gauge_run
from h4mpi.theories.gauge.run import GaugeRun, Measurement, Source

_NO_BETA = "without --beta the gluon propagator lacks its factor 1/g₀² = β/2N, so it is g₀²D"


def write_run(stream: BinaryIO, run: GaugeRun, provenance: Mapping[str, str]) -> None:
    write_gauge_run(stream, run, *summarised(run), provenance)


def summarised(run: GaugeRun) -> tuple[list[Source], Observables]:
    """The sources in chain order, and what was found on them."""
    labels, notes = _labels(run)
    heading, cautions = _heading(run), _cautions(run)
    good = {s: label for s, label in labels.items() if not run.measurements[s].failure}
    if not good:
        return list(labels), Observables([], [*heading, _status(run)], cautions)
    rows = [run.measurements[source] for source in good]
    binned, sampling = _binned(run, list(good.values()), rows)
    mean, error = mean_and_error(binned.means[:, -1:], binned.counts)
    plaquette = f"{mean[0]:.6f} ± {error[0]:.6f}" if error[0] > 0 else f"{mean[0]:.10f}"
    heading.append(("plaquette", plaquette))
    if not run.setup.spaces:
        if time := binned.chain.autocorrelation:
            heading.append(("tau_int", f"{time.tau:.2f} ± {time.error:.2f} configurations"))
        return list(labels), Observables([], [*heading, _status(run)], cautions + binned.warnings)

    plaquettes = " ".join(f"{row.plaquette:.6f}" for row in rows)
    shared: dict[str, Any] = {
        "origin": f"{run.setup}, plaquettes {zlib.crc32(plaquettes.encode()):08x}",
        "target": run.target - len(labels) + len(good),
    }
    made = build.of_bins([space[1:] for space in run.setup.spaces], binned, sampling)
    ensembles = []
    for (name, _, _), ensemble in zip(run.setup.spaces, made, strict=True):
        own = [*cautions, *[_NO_BETA] * (name == "gluon" and run.setup.beta is None)]
        ensembles.append(replace(build.annotated(ensemble, name, notes, own), **shared))
    return list(labels), Observables(ensembles, heading)


def _labels(run: GaugeRun) -> tuple[dict[Source, Label], list[str]]:
    sources: list[Any] = list(run.measurements)
    notes = []
    if run.chains:
        seeds = len(run.chains) > 1
        labels = [Label(f"{s.seed}/" * seeds + str(s.chain), s.position) for s in sources]
    elif len(sources) > 1:
        sources.sort(key=lambda source: natural(source.path))
        labels, note = file_labels([source.path for source in sources])
        # Two gauge fields are never sources on one configuration.
        labels = [Label(f"{x.chain} {x.source}".strip(), x.config) for x in labels]
        notes = [note.split(":")[0].replace("of the arguments", "of their names")]
    else:
        labels = [Label("", 0)] * len(sources)
    return {sources[i]: labels[i] for i in in_order(labels)}, notes


def _binned(run: GaugeRun, labels: list[Label], rows: list[Measurement]) -> tuple[Binned, Sampling]:
    """The last column is the plaquette. The lines count as one observable for τ_int."""
    size = run.bin_size if isinstance(run.bin_size, str) else min(run.bin_size, -(-len(rows) // 2))
    remedy = "start again with a larger --thermalize" if run.chains else "leave those files out"
    sampling = Sampling(bin_size=size, against_drift=remedy)
    points = [space.n for space in run.setup.spaces if space.geometry.space == "momentum"]
    if lines := [space.n for space in run.setup.spaces[len(points) :]]:
        points.append(np.vstack(lines))
    binner = ChainBinner(Order.of(labels), [*points, np.zeros((1, 1))], sampling)
    for i, row in enumerate(rows):
        binner.add(i, np.append(row.values, row.plaquette))
    return binner.finish(), sampling


def _heading(run: GaugeRun) -> list[tuple[str, str]]:
    rows = [("theory", str(run.setup))]
    for own in run.chains:
        updates = f"{own.thermalize} to thermalise, then {own.separation} for each configuration"
        rows.append(("updates", f"seed {own.seed}, {own.number} chain(s): {updates}"))
    return rows


def _status(run: GaugeRun) -> tuple[str, str]:
    done = len(run.measurements)
    state = "complete" if done == run.target else "incomplete"
    return "status", f"{state}: {done} of {run.target} configurations"


def _cautions(run: GaugeRun) -> list[str]:
    failed = sorted(f"{s} ({row.failure})" for s, row in run.measurements.items() if row.failure)
    listing = "; ".join(failed[:5]) + "; …" * (len(failed) > 5)
    return [f"{len(failed)} configuration(s) did not converge, and are left out: {listing}"] * bool(
        failed
    )
