"""Faults of a Markov chain that leave its numbers plausible."""

import math
from itertools import combinations

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._report import some_of
from h4mpi._types import Floats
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
    return [Diagnostic(Cause.COPIES, evidence, "remove the copies")]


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
                cure = (
                    "If they are sources on the same configurations, call them src0, src1, … or "
                    "use --source-column"
                )
                return [Diagnostic(Cause.CORRELATED_CHAINS, evidence, cure)]
    return []
