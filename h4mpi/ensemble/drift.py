"""The start of a Markov chain that is not yet thermalised."""

import math

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.ensemble.autocorrelation import integrated_time
from h4mpi.ensemble.order import Order

FEWEST = 3  # configurations, for a relaxation or a group to show
_DRIFT = 5.0  # standard deviations
_SHORTEST = 12  # configurations, for a drift to show where the scatter is not known
_DISPLACED = 3  # σ; a chain's start that lies further off may be thermalising
_DECISIVE = 16  # in χ², for a relaxation over none, and for a step over a relaxation
_SLOW = 0.5  # the correlation of neighbours
_MODES = 3  # exponentials that a relaxation may hold


def longest_transient(order: Order, groups: list[Floats]) -> int:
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
    if (tau := _longest_memory(sigma, steps)) is not None:
        sigma, span = max(sigma, float(np.std(steps)) * math.sqrt(tau / 2)), max(span, 2 * tau)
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


def _longest_memory(sigma: float, steps: Floats) -> float | None:
    """The largest τ that a slow chain's steps allow. A short stretch of such a chain hides both
    its τ and its scatter, so that its own wandering would pass for a drift."""
    count = len(steps)
    rho = 1 - float(np.mean(steps**2)) / (2 * sigma**2) if count and sigma else 0
    if rho < _SLOW:
        return None
    # The estimate has the bias −(1 + 3ρ)/N and the variance (1 − ρ²)/N.
    highest = rho + (1 + 3 * rho) / count + math.sqrt((1 - rho**2) / count)
    return 1 / max(1 - highest, 2 / count)


def settled_end(series: Floats, sigma: float) -> Floats:
    """The end of a chain that is about thermalised, less what remains of its slower modes."""
    for _ in range(_MODES):
        relaxation = _relaxation(series, sigma)
        series = (series - relaxation)[np.abs(relaxation) < _DISPLACED * sigma]
    return series


def _relaxation(series: Floats, sigma: float) -> Floats:
    """The part of a chain that decays exponentially from its start. A step is no relaxation."""
    count, none = len(series), np.zeros(len(series))
    if count < FEWEST:
        return none
    centred = (series - series.mean()) / sigma
    decays = np.exp(-np.arange(count) / np.geomspace(0.2, count, 60)[:, None])
    shapes = decays - decays.mean(axis=1, keepdims=True)
    amplitudes = shapes @ centred / (shapes**2).sum(axis=1)
    gains = amplitudes * (shapes @ centred)  # in χ²
    step = sum(centred[own].sum() ** 2 / len(own) for own in best_cut(np.arange(count), centred))
    if gains.max() < max(_DECISIVE, step - _DECISIVE):
        return none
    # It counts from the chain's end. Slow noise would put its asymptote anywhere.
    decay = decays[gains.argmax()]
    return sigma * amplitudes[gains.argmax()] * (decay - decay[-1])


def best_cut(members: Ints, series: Floats) -> tuple[Ints, Ints]:
    """Where a step describes the sequence best, by least squares."""
    values, count = series[members] - series[members].mean(), len(members)
    before = np.arange(1, count)
    gain = np.cumsum(values)[:-1] ** 2 / (before * (count - before))
    cut = 1 + int(gain.argmax()) if count > 1 else 0
    return members[:cut], members[cut:]
