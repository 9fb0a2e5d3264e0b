"""From the measurements of a gauge run to its ensembles and its report."""

import os
import zlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi.ensemble import Ensemble, Observables, build
from h4mpi.ensemble.bins import Binned, ChainBinner, Sampling, mean_and_error
from h4mpi.ensemble.monitor import Monitor
from h4mpi.ensemble.order import Label, Order, in_order, natural
from h4mpi.pipeline.gauge import surveys
from h4mpi.readers.names import BY_NUMBER, are_numbered, file_labels
from h4mpi.theories.gauge.amputation import amputate
from h4mpi.theories.gauge.run import GaugeRun, Measurement, Source


def summarised(run: GaugeRun) -> tuple[list[Source], Observables]:
    """The sources in chain order, and what was found on them."""
    run = replace(
        run, survey={s: run.survey[s] for s in sorted(run.survey) if s in run.measurements}
    )
    labels, notes = _labels(run, run.measurements)
    notes += _assumptions(run)
    heading, cautions = (
        _heading(run),
        _failures(run) + surveys.survey_warnings(run.setup, run.survey),
    )
    good = {s: label for s, label in labels.items() if not run.measurements[s].failure}
    if not good:
        return list(labels), Observables([], [*heading, _status(run)], cautions)
    rows = [run.measurements[source] for source in good]
    binned, sampling = _binned(run, list(good.values()), rows, _monitor(run, labels))
    mean, error = mean_and_error(binned.means[:, -1:], binned.counts)
    plaquette = f"{mean[0]:.6f} ± {error[0]:.6f}" if error[0] > 0 else f"{mean[0]:.10f}"
    heading.append(("plaquette", plaquette))
    if not run.setup.spaces:
        if run.scale:
            heading.append(("spacing", f"{run.scale}, {run.scale.source}"))
        if time := binned.chain.autocorrelation:
            heading.append(("tau_int", f"{time.tau:.2f} ± {time.error:.2f} configurations"))
        return list(labels), Observables([], [*heading, _status(run)], cautions + binned.warnings)

    plaquettes = " ".join(f"{row.plaquette:.6f}" for row in rows)
    shared: dict[str, Any] = {
        "origin": f"{run.setup}, plaquettes {zlib.crc32(plaquettes.encode()):08x}",
        "target": run.target - len(labels) + len(good),
        "scale": run.scale,
        "renormalised": True,
    }
    amputate(run.setup, binned.means, binned.counts)
    ensembles, waiting = [], []
    for space in run.setup.spaces:
        own = replace(binned, means=binned.means[:, run.setup.columns[space.name]])
        if not np.isfinite(own.means.sum(axis=0)).any():
            waiting.append(_undefined(space.name))
            continue
        (averages,) = build.of_bins([(space.geometry, space.n)], own, sampling)
        averages = build.annotated(averages, notes, cautions + _no_beta(run, space.name))
        facts = {"observable": space.name, "dimension": space.dimension, **shared}
        ensembles.append(Ensemble.of(averages, **facts))
    return list(labels), Observables(ensembles, heading, waiting)


def file_warnings(run: GaugeRun) -> list[Diagnostic]:
    """Of all files that have been read, whether or not they are measured yet."""
    monitor = _monitor(run, _labels(run, run.measurements.keys() | run.survey.keys())[0])
    found = surveys.survey_warnings(run.setup, run.survey)
    return [*found, finding] if monitor and (finding := monitor.finding()) else found


def _monitor(run: GaugeRun, labels: dict[Source, Label]) -> Monitor | None:
    if run.chains:
        return None
    plaquettes = [(run.measurements.get(file) or run.survey[file]).plaquette for file in labels]
    chain = np.unique([label.chain for label in labels.values()], return_inverse=True)[1]
    return surveys.plaquette_monitor(run.setup, list(labels), chain, np.array(plaquettes))


def _undefined(observable: str) -> Diagnostic:
    """The run must go on, since further configurations cure this."""
    return Diagnostic(
        Cause.FEW_BINS,
        f"{observable} is left out, since it divides by a propagator that is zero on these "
        "configurations, or on all but one bin of them, as it is on unit links",
        "Measure more, or leave out the unit links",
    )


def _no_beta(run: GaugeRun, observable: str) -> list[Diagnostic]:
    if run.setup.beta is not None or observable not in ("gluon", "soft", "vertex"):
        return []
    text = "without --beta a vertex lacks its factor g₀² = 2N/β, so it is not 1 at tree level"
    if observable == "gluon":
        text = "without --beta the gluon propagator lacks its factor 1/g₀² = β/2N, so it is g₀²D"
    stated = {own.beta for own in run.survey.values() if own.beta}
    cure = f"The files state β = {stated.pop():g}" if len(stated) == 1 else ""
    return [Diagnostic(Cause.NO_BETA, text, cure)]


def _assumptions(run: GaugeRun) -> list[str]:
    """One note for each, with the first of the files that need it."""
    files: dict[str, list[Source]] = {}
    for file, own in run.survey.items():
        if own.assumed:
            files.setdefault(own.assumed, []).append(file)
    notes = []
    for assumed, (first, *others) in files.items():
        more = f" and {len(others)} more" if others else ""
        notes.append(f"{os.path.basename(str(first))}{more}: {assumed}")
    return sorted(notes)


def _labels(run: GaugeRun, held: Iterable[Source]) -> tuple[dict[Source, Label], list[str]]:
    sources: list[Any] = list(held)
    notes = []
    if run.chains:
        seeds = len(run.chains) > 1
        labels = [Label(f"{s.seed}/" * seeds + str(s.chain), s.position) for s in sources]
    elif len(sources) > 1:
        sources.sort(key=lambda source: natural(source.path))
        paths = [source.path for source in sources]
        numbered, labels = are_numbered(paths), file_labels(paths)[0]
        # Two gauge fields are never sources on one configuration.
        labels = [Label(f"{x.chain} {x.source}".strip(), x.config) for x in labels]
        notes = [BY_NUMBER if numbered else "configurations are in the order of their names"]
    else:
        labels = [Label("", 0)] * len(sources)
    return {sources[i]: labels[i] for i in in_order(labels)}, notes


def _binned(
    run: GaugeRun, labels: list[Label], rows: list[Measurement], monitor: Monitor | None
) -> tuple[Binned, Sampling]:
    """The last column is the plaquette. For τ_int all lines count as one, as do all loops."""
    size = run.bin_size if isinstance(run.bin_size, str) else min(run.bin_size, -(-len(rows) // 2))
    remedy = "start again with a larger --thermalize" if run.chains else "leave those files out"
    sampling = Sampling(bin_size=size, against_drift=remedy, one_ensemble=bool(run.chains))
    families = groupby(run.setup.spaces, key=lambda space: space.observable)
    points = [np.vstack([space.n for space in spaces]) for _, spaces in families]
    binner = ChainBinner(Order.of(labels), [*points, np.zeros((1, 1))], sampling)
    for i, row in enumerate(rows):
        binner.add(i, np.append(row.values, row.plaquette))
    return binner.finish(monitor), sampling


def _heading(run: GaugeRun) -> list[tuple[str, str]]:
    rows = [("theory", str(run.setup))]
    if run.setup.loops:
        rows.append(("loops", str(run.setup.loops)))
    for own in run.chains:
        updates = f"{own.thermalize} to thermalise, then {own.separation} for each configuration"
        rows.append(("updates", f"seed {own.seed}, {own.number} chain(s): {updates}"))
    return rows


def _status(run: GaugeRun) -> tuple[str, str]:
    done = len(run.measurements)
    state = "complete" if done == run.target else "incomplete"
    return "status", f"{state}: {done} of {run.target} configurations"


def _failures(run: GaugeRun) -> list[Diagnostic]:
    failed = sorted(f"{s} ({row.failure})" for s, row in run.measurements.items() if row.failure)
    if not failed:
        return []
    listing = "; ".join([*failed[:5], "…"] if len(failed) > 5 else failed)
    evidence = f"{len(failed)} configuration(s) did not converge, and are left out: {listing}"
    return [Diagnostic(Cause.NOT_CONVERGED, evidence)]
