"""From the measurements of a run to its ensembles and its report."""

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from h4mpi._diagnostic import Accepted, Cause, Diagnostic, admit, refusing
from h4mpi._report import some_of
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble, Observables, build
from h4mpi.ensemble.bins import Binned, ChainBinner, Sampling, mean_and_error
from h4mpi.ensemble.core import Averages
from h4mpi.ensemble.drift import Monitor
from h4mpi.ensemble.order import Label, Order, in_order, natural
from h4mpi.pipeline.measuring import surveys
from h4mpi.readers.names import BY_NUMBER, are_numbered, file_labels
from h4mpi.theories.observables.base import Observable, Space
from h4mpi.theories.run import MeasuredRun, Measurement, Source


def summarised(run: MeasuredRun) -> tuple[list[Source], Observables]:
    """The sources in chain order, and what was found on them."""
    run = replace(
        run, survey={s: run.survey[s] for s in sorted(run.survey) if s in run.measurements}
    )
    labels, notes = _labels(run, run.measurements)
    notes += _assumptions(run)
    setup, theory, heading = run.setup, run.setup.theory, _heading(run)
    cautions = surveys.survey_warnings(theory, run.survey) + setup.cautions()
    monitor, lost = _monitor(run, labels), _lost_sources(run)
    found: dict[tuple[str, int], Ensemble] = {}
    waiting, indicator = [], None
    # The spaces that lack the same configurations are binned together. Mostly that is all of them.
    for lacking in sorted(dict.fromkeys(lost.values()) or [frozenset()], key=len):
        good = {source: label for source, label in labels.items() if source not in lacking}
        if not good:
            waiting += _failures(run, lacking)
            continue
        rows = [run.measurements[source] for source in good]
        binned, sampling, watched = _binned(run, list(good.values()), rows, monitor)
        mean, error = mean_and_error(binned.means[:, -1:], binned.counts)
        value = f"{mean[0]:.6f} ± {error[0]:.6f}" if error[0] > 0 else f"{mean[0]:.10f}"
        indicator = indicator or (theory.indicator.replace("_", " "), value)
        if not setup.observables:
            return list(labels), _only_the_indicator(run, [*heading, indicator], cautions, binned)
        shared: dict[str, Any] = {
            "origin": theory.origin([row.indicator for row in rows], run.chains),
            "target": run.target,
            "scale": run.scale,
            "beta": theory.beta,
            **run.facts,
        }
        measured = {name: binned.means[:, columns] for name, columns in setup.columns.items()}
        for observable in setup.observables:
            places = [
                i for (name, i), own in lost.items() if (name, own) == (observable.name, lacking)
            ]
            if not places:
                continue
            facts = shared | observable.facts(float(mean[0]))
            facts |= {"renormalised": observable.renormalised, "even_in_a": observable.even_in_a}
            own_cautions = _failures(run, lacking) + cautions + _no_beta(run, observable)
            own_cautions += observable.outliers(watched[observable.name], list(good))
            with np.errstate(all="ignore"):  # in the spaces that others of these rows lack
                spaces = list(_by_space(observable, observable.finish(measured, binned.counts)))
            for i in places:
                space, means = spaces[i]
                if not np.isfinite(means.sum(axis=0)).any():
                    waiting.append(_undefined(space.name))
                    continue
                own = replace(binned, means=means)
                (averages,) = build.of_bins([(space.geometry, space.n)], own, sampling)
                averages = build.annotated(averages, notes, own_cautions)
                found[observable.name, i] = _ensemble(averages, space, facts, run.accept)
    if not indicator:
        return list(labels), Observables([], [*heading, _status(run)], waiting + cautions)
    ensembles = [found[place] for place in lost if place in found]
    return list(labels), Observables(ensembles, [*heading, indicator], waiting)


def _ensemble(
    averages: Averages, space: Space, facts: dict[str, Any], accept: Accepted
) -> Ensemble:
    """A fault that was not accepted stays with it, for later steps to refuse."""
    made = Ensemble.of(
        averages, observable=space.name, dimension=space.dimension, mass=space.mass, **facts
    )
    accepted = tuple(word for word in refusing(made.diagnostics) if word in accept)
    return replace(made, accepted=accepted)


def _lost_sources(run: MeasuredRun) -> dict[tuple[str, int], frozenset[Source]]:
    """For each space of each observable, the configurations on which it could not be measured."""
    setup = run.setup
    lost: dict[tuple[str, int], set[Source]] = {
        (own.name, i): set() for own in setup.observables for i in range(len(own.spaces))
    }
    for source, measurement in run.measurements.items():
        if measurement.failure:
            values = measurement.row(setup.width)[1:]
            row = {name: values[columns] for name, columns in setup.columns.items()}
            for observable in setup.observables:
                for i in np.flatnonzero(observable.lost(row)).tolist():
                    lost[observable.name, i].add(source)
    return {place: frozenset(sources) for place, sources in lost.items()}


def _only_the_indicator(
    run: MeasuredRun, heading: list[tuple[str, str]], cautions: list[Diagnostic], binned: Binned
) -> Observables:
    if run.scale:
        heading.append(("spacing", f"{run.scale}, {run.scale.source}"))
    if time := binned.chain.autocorrelation:
        heading.append(("tau_int", f"{time.tau:.2f} ± {time.error:.2f} configurations"))
    return Observables([], [*heading, _status(run)], cautions + binned.warnings)


def _by_space(observable: Observable, bins: Floats) -> Iterator[tuple[Space, Floats]]:
    start = 0
    for space in observable.spaces:
        yield space, bins[:, start : start + len(space.n)]
        start += len(space.n)


def admitted_files(run: MeasuredRun) -> list[Diagnostic]:
    """Refuse files that are no one ensemble, whether or not they are measured yet. Returns the
    warnings about them."""
    monitor = _monitor(run, _labels(run, run.measurements.keys() | run.survey.keys())[0])
    found = surveys.survey_warnings(run.setup.theory, run.survey)
    found += [finding] if monitor and (finding := monitor.finding()) else []
    admit(found, [*run.accept, Cause.UNLIKE_SLICES.word])  # that is only the fault of a fit
    return found


def _monitor(run: MeasuredRun, labels: dict[Source, Label]) -> Monitor | None:
    if run.chains or not labels:
        return None
    measured = run.measurements
    plaquettes = [
        measured[f].indicator if f in measured else run.survey[f].plaquette for f in labels
    ]
    chain = np.unique([label.chain for label in labels.values()], return_inverse=True)[1]
    return surveys.plaquette_monitor(run.setup.theory, list(labels), chain, np.array(plaquettes))


def _undefined(observable: str) -> Diagnostic:
    """The run must go on, since further configurations cure this."""
    return Diagnostic(
        Cause.FEW_BINS,
        f"{observable} is left out, since it divides by a propagator that is zero on these "
        "configurations, or on all but one bin of them, as it is on unit links",
        "Measure more, or leave out the unit links",
    )


def _no_beta(run: MeasuredRun, observable: Observable) -> list[Diagnostic]:
    if run.setup.theory.beta is not None or not observable.without_beta:
        return []
    text = f"without --beta {observable.without_beta}"
    stated = {own.beta for own in run.survey.values() if own.beta}
    cure = f"The files state β = {stated.pop():g}" if len(stated) == 1 else ""
    return [Diagnostic(Cause.NO_BETA, text, cure)]


def _assumptions(run: MeasuredRun) -> list[str]:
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


def _labels(run: MeasuredRun, held: Iterable[Source]) -> tuple[dict[Source, Label], list[str]]:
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
    run: MeasuredRun, labels: list[Label], rows: list[Measurement], monitor: Monitor | None
) -> tuple[Binned, Sampling, dict[str, Floats]]:
    """The bins, whose last column is the indicator, and the history of what observables watch.

    For τ_int, all that one observable gives counts as one.
    """
    size = run.bin_size if isinstance(run.bin_size, str) else min(run.bin_size, -(-len(rows) // 2))
    remedy = "Start again with a larger --thermalize" if run.chains else "Leave those files out"
    sampling = Sampling(bin_size=size, against_drift=remedy, one_ensemble=bool(run.chains))
    observables, columns = run.setup.observables, run.setup.columns
    points = [observable.points for observable in observables]
    binner = ChainBinner(Order.of(labels), [*points, np.zeros((1, 1))], sampling)
    watched: dict[str, Floats] = {
        o.name: np.empty((len(rows), len(o.watched))) for o in observables
    }
    # A number that one of these rows lacks is of no use here, and as a constant it does no harm.
    whole = np.ones(run.setup.width + 1, dtype=bool)
    for row in (row for row in rows if row.failure):
        whole[:-1] &= ~np.isnan(row.row(run.setup.width)[1:])
    for i, row in enumerate(rows):
        values = np.where(whole, np.roll(row.row(run.setup.width), -1), 0)
        binner.add(i, values)
        for own in observables:
            watched[own.name][i] = values[columns[own.name]][own.watched]
    return binner.finish(monitor), sampling, watched


def _heading(run: MeasuredRun) -> list[tuple[str, str]]:
    rows = [("theory", str(run.setup))]
    for observable in run.setup.observables:
        rows += observable.heading()
    for own in run.chains:
        updates = f"{own.thermalize} to thermalise, then {own.separation} for each configuration"
        rows.append(("updates", f"seed {own.seed}, {own.number} chain(s): {updates}"))
    return rows


def _status(run: MeasuredRun) -> tuple[str, str]:
    done = sum(not row.failure for row in run.measurements.values())
    state = "complete" if done == run.target else "incomplete"
    return "status", f"{state}: {done} of {run.target} configurations"


def _failures(run: MeasuredRun, lacking: Collection[Source]) -> list[Diagnostic]:
    if not lacking:
        return []
    listing = some_of(sorted(f"{s} ({run.measurements[s].failure})" for s in lacking), "; ")
    evidence = (
        f"{len(lacking)} configuration(s) did not converge, and an average without them is biased: "
        f"{listing}"
    )
    return [Diagnostic(Cause.NOT_CONVERGED, evidence, "Use another mass or another observable")]
