"""Faults of a Markov chain that leave its numbers plausible."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._options import option
from h4mpi._report import some_of
from h4mpi._types import Floats
from h4mpi.ensemble.autocorrelation import integrated_time
from h4mpi.ensemble.order import Order

_SHORTEST = 12  # configurations, for a correlation to show
_FEWEST_EFFECTIVE = 10  # configurations; a ratio of sums over fewer has a bias, and no true error


def identical(order: Order, prints: np.ndarray) -> list[Diagnostic]:
    """`prints` holds a hash of each configuration's values."""
    _, first, inverse = np.unique(prints, return_index=True, return_inverse=True)
    copies = np.flatnonzero(first[inverse] != np.arange(len(prints)))
    if not len(copies):
        return []
    # An update that was rejected repeats a configuration at once. That is a memory like any other.
    stayed = (prints[copies] == prints[copies - 1]) & (
        order.chain[copies] == order.chain[copies - 1]
    )
    if stayed.all():
        evidence = (
            f"{len(copies)} configurations, such as {order.label(copies[0])}, are identical to the "
            "one before, as after an update that was rejected"
        )
        return [Diagnostic(Cause.REPEATS, evidence)]
    copies = copies[~stayed]
    pairs = some_of(
        [f"{order.label(first[inverse[i]])} and {order.label(i)}" for i in copies], "; "
    )
    evidence = (
        f"{len(copies)} configurations are identical to an earlier one ({pairs}), so errors are "
        "too small"
    )
    return [Diagnostic(Cause.COPIES, evidence, "Remove the copies")]


def effective_count(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def uneven(weights: Floats) -> list[Diagnostic]:
    if (effective := effective_count(weights)) >= min(_FEWEST_EFFECTIVE, len(weights) / 2):
        return []
    evidence = (
        f"a few weights dominate: {effective:.1f} configurations count, too few for true errors"
    )
    return [Diagnostic(Cause.UNEVEN_WEIGHTS, evidence, "Measure more, or reweight less far")]


def correlated_chains(order: Order, history: Floats) -> list[Diagnostic]:
    """Chains that share their ids and their fluctuations are sources on the same configurations."""
    history = history[:, np.ptp(history, axis=0) > 0]
    chains = list(zip(order.names, order.split(order.ids), order.split(history), strict=True))[:4]
    for (first, ids, own), (second, other_ids, other) in combinations(chains, 2):
        _, i, j = np.intersect1d(ids, other_ids, return_indices=True)
        if len(i) >= _SHORTEST and history.size:
            a, b = np.diff(own[i], axis=0), np.diff(other[j], axis=0)  # free of slow modes
            rho = np.mean(
                (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0) + 1e-300)
            )
            if math.atanh(min(rho, 0.999)) > 4 * math.sqrt(1.5 / (len(i) - 3)):
                evidence = (
                    f"the chains {first} and {second} fluctuate together (correlation {rho:.2f}), "
                    "so errors are too small"
                )
                words = (
                    "If they are sources on the same configurations, call them src0, src1, … or "
                    "use {}"
                )
                cure = Cure(words, option.configs)
                return [Diagnostic(Cause.CORRELATED_CHAINS, evidence, cure)]
    return []


# Whether the chains or the sources of a table measure the same thing.
#
# A column that is taken for either may really hold a label, such as the kind of source or the
# representation. Its groups then differ by far more than their noise allows.


MOST_GROUPS = 16  # more names than this are positions or streams, and no labels
_FEWEST_VALUES = 3
_FALSE_ALARM = 1e-6  # for an ensemble that is clean
_MEMORY_KNOWN = 25  # independent configurations; fewer leave τ_int too uncertain to rely on
_LONG_CHAIN = 8  # of these, only the second half is compared, as the first may be thermalising


def unlike_groups(
    order: Order, history: Floats, by_source: Floats | None, columns: Mapping[str, str]
) -> list[Diagnostic]:
    """`columns` names those of the table that hold the "chain" and the "source"."""
    found = []
    if chains := chains_differ(order.split(history)):
        found.append(_diagnostic("chain", order.names, chains, columns))
    if by_source is not None and (sources := sources_differ(by_source)):
        found.append(_diagnostic("source", order.source_names, sources, columns))
    return found


def chains_differ(chains: Sequence[Floats]) -> tuple[int, int, float] | None:
    """The two chains (configuration, probe) that differ most, and by how many σ."""
    late = [own[len(own) // 2 :] if len(own) >= _LONG_CHAIN else own for own in chains]
    usable = [i for i, own in enumerate(late) if len(own) >= _FEWEST_VALUES]
    if len(usable) < 2:
        return None
    centred = [late[i] - late[i].mean(axis=0) for i in usable]
    means = np.array([late[i].mean(axis=0) for i in usable])
    independent = np.array([len(own) for own in centred]) / _span(centred)
    dof = sum(map(len, centred)) - len(centred)
    scatter = np.sqrt(np.sum(np.vstack(centred) ** 2, axis=0) / dof)
    first, second = np.triu_indices(len(usable), 1)
    errors = np.outer(np.sqrt(1 / independent[first] + 1 / independent[second]), scatter)
    if independent.min() < _MEMORY_KNOWN:  # the chains could then be all but frozen
        errors = np.maximum(errors, scatter)
    worst = _worst(means[first] - means[second], errors, dof / _span(centred))
    return worst and (usable[first[worst[0]]], usable[second[worst[0]]], worst[1])


def sources_differ(history: Floats) -> tuple[int, int, float] | None:
    """The same for (source, configuration, probe), which is NaN where a source is missing."""
    found = []
    for first, second in zip(*np.triu_indices(len(history), 1), strict=True):
        difference = history[first] - history[second]
        difference = difference[~np.isnan(difference).all(axis=1)]
        if len(difference) >= _FEWEST_VALUES:
            independent = len(difference) / _span([np.nan_to_num(difference)])
            error = difference.std(axis=0, ddof=1) / np.sqrt(independent)
            if worst := _worst(difference.mean(axis=0)[None], error[None], independent - 1):
                found.append((int(first), int(second), worst[1]))
    return max(found, key=lambda pair: pair[2], default=None)


def _diagnostic(
    role: str, names: Sequence[str], found: tuple[int, int, float], columns: Mapping[str, str]
) -> Diagnostic:
    """`role` is "chain" or "source"."""
    first, second = names[found[0]], names[found[1]]
    evidence = f"the {role}s {first} and {second} disagree by {found[2]:.0f}σ, yet are averaged"
    cure: Cure | str = "If they are different quantities or ensembles, ingest each by itself"
    if column := columns.get(role):
        words = "If the column {!r} holds labels and no {}s, choose one with {}"
        cure = Cure(words, column, role, option.where(f"{column}={first}"))
    return Diagnostic(Cause.MIXTURE, evidence, cure)


def _span(chains: Sequence[Floats]) -> float:
    """The configurations that are worth one independent one, at the cautious end."""
    time = integrated_time(chains)
    return 2 * (time.tau + time.error) if time else 2.0


def _worst(differences: Floats, errors: Floats, dof: float) -> tuple[int, float] | None:
    """The row with the largest difference, if Student's t makes chance no explanation."""
    from scipy.special import stdtrit

    pulls = np.divide(np.abs(differences), errors, out=np.zeros_like(errors), where=errors > 0)
    pulls = np.nan_to_num(pulls)
    if pulls.max() < -stdtrit(max(dof, 2), _FALSE_ALARM / pulls.size):
        return None
    return int(pulls.max(axis=1).argmax()), float(pulls.max())
