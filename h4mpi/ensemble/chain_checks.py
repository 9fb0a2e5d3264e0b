"""Faults of a Markov chain that leave its numbers plausible."""

import math
from itertools import combinations

import numpy as np

from h4mpi._types import Floats
from h4mpi.ensemble.autocorrelation import FEW_BINS, integrated_time
from h4mpi.ensemble.order import Order

_DRIFT = 5.0  # standard deviations
_SHORTEST = 12  # configurations, for a drift to show


def identical(order: Order, prints: np.ndarray) -> list[str]:
    """`prints` holds a hash of each configuration's values."""
    _, first, inverse = np.unique(prints, return_index=True, return_inverse=True)
    copies = np.flatnonzero(first[inverse] != np.arange(len(prints)))
    if not len(copies):
        return []
    pairs = "; ".join(f"{order.label(first[inverse[i]])} and {order.label(i)}" for i in copies[:3])
    return [
        f"{len(copies)} configurations are identical to an earlier one ({pairs}"
        f"{'; …' * (len(copies) > 3)}), so errors are too small: remove the copies"
    ]


def effective_count(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def uneven(weights: Floats) -> list[str]:
    if (effective := effective_count(weights)) >= min(FEW_BINS, len(weights) / 2):
        return []
    return [
        f"a few weights dominate: {effective:.1f} configurations count, too few for true errors"
    ]


def drift(order: Order, groups: list[Floats]) -> int:
    """The longest transient in any group of probes, or in all of them together."""
    return max((transient(order.split(g)) for g in [*groups, np.hstack(groups)]), default=0)


def transient(chains: list[Floats]) -> int:
    """How many configurations to drop from the start of each (configuration, probe); 0 if none."""
    late = [chain[len(chain) // 2 :] for chain in chains]
    pooled = np.vstack(late)
    varying = np.ptp(pooled, axis=0) > 0
    if 2 * len(pooled) < _SHORTEST or not varying.any():
        return 0
    centre, size = pooled.mean(axis=0)[varying], pooled.std(axis=0)[varying]
    series = [((chain[:, varying] - centre) / size).mean(axis=1) for chain in chains]
    late = [own[len(own) // 2 :, None] for own in series]
    time, sigma = integrated_time(late), np.vstack(late).std()
    steps = np.vstack([np.diff(own, axis=0) for own in late])
    step = math.sqrt(np.mean(steps**2)) * (1 + 6 / len(steps)) if len(steps) else math.inf
    span = 2 * (time.tau + time.error) if time else 2.0
    # The scatter is known from few values, and one probe's distribution has a long tail.
    limit = _DRIFT * sigma * (1 + 6 * span / len(pooled)) * (1 + 0.5 / varying.sum())

    def offending(values: Floats, copies: int) -> int:
        k = np.arange(1, len(values) // 2 + 1)
        scatter = np.sqrt(np.minimum(span / k, 1) / copies + span / len(pooled))
        displaced = (np.abs(np.cumsum(values[: len(k)]) / k) > limit * scatter).any()
        # A slow tail hides itself in τ and in the scatter, but not in the size of the first steps.
        first = np.diff(values[:3]) * math.sqrt(copies)
        steep = (
            len(k) > 1 and first.prod() > 0 and (np.abs(first) > [_DRIFT * step, 2 * step]).all()
        )
        if not (displaced or steep):
            return 0
        settled = np.abs(values[: len(k)]) < sigma / math.sqrt(copies)
        return min(2 * int(np.argmax(settled) or len(k)), len(k))

    shortest = min(map(len, series))
    together = np.mean([own[:shortest] for own in series], axis=0)
    return max(offending(together, len(series)), *(offending(own, 1) for own in series))


def correlated_chains(order: Order, history: Floats) -> list[str]:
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
                return [
                    f"the chains {first} and {second} fluctuate together (correlation {rho:.2f}), "
                    "so errors are too small. If they are sources on the same configurations, "
                    "call them src0, src1, … or use --source-column"
                ]
    return []
