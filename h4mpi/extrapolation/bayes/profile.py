"""The integral of the evidence over one variable s, whose prior is a Gaussian around 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from h4mpi._types import Floats

_FIRST_STEP, _FURTHEST = 1 / 3, 4.0  # in widths of the prior
_TAIL = 5.0  # the nodes reach this far below the peak of the ln posterior
_RESOLVED = 2.0  # and those beside the peak are at most this far below it
_MOST_NODES = 30


@dataclass(frozen=True)
class Profile:
    ln_evidence: float
    mean: float
    error: float


def integrate(
    ln_evidence: Callable[[float], float], width: float, worthwhile: float = -np.inf
) -> Profile | None:
    """None if the first three nodes show that no s gains `worthwhile` over s = 0."""
    step = _FIRST_STEP * width
    nodes = {s: ln_evidence(s) for s in (-step, 0.0, step)}
    if _possible_gain(*nodes.values()) < worthwhile:
        return None
    while True:
        s = np.array(sorted(nodes))
        ln_posterior = np.array([nodes[node] for node in s]) - (s / width) ** 2 / 2
        wanted = _next_nodes(s, ln_posterior, step, _FURTHEST * width)
        if not wanted or len(nodes) >= _MOST_NODES:
            break
        nodes |= {node: ln_evidence(node) for node in wanted}

    # Between the nodes, the ln posterior is taken as linear.
    edges = np.interp(np.arange(0, len(s) - 0.99, 0.05), np.arange(len(s)), s)
    middle = (edges[1:] + edges[:-1]) / 2
    ln_mass = np.interp(middle, s, ln_posterior) + np.log(
        np.diff(edges) / width / np.sqrt(2 * np.pi)
    )
    weight = softmax(ln_mass)
    mean = weight @ middle
    return Profile(float(logsumexp(ln_mass)), mean, np.sqrt(weight @ (middle - mean) ** 2))


def _possible_gain(left: float, centre: float, right: float) -> float:
    """The height of the parabola through three even nodes, above the middle one."""
    slope, curvature = (right - left) / 2, 2 * centre - left - right
    if abs(slope) >= curvature:  # its peak is not between the nodes
        return np.inf if max(left, right) > centre else 0.0
    return slope**2 / curvature / 2


def _next_nodes(s: Floats, ln_posterior: Floats, step: float, furthest: float) -> list[float]:
    """Further out while an end is still likely, and closer in while the peak is too sharp."""
    below, peak = ln_posterior.max() - ln_posterior, int(ln_posterior.argmax())
    wanted = []
    for end, outwards in ((0, -step), (-1, step)):
        if below[end] < _TAIL and abs(s[end] + outwards) <= furthest:
            wanted.append(s[end] + outwards)
    if wanted:
        return wanted
    beside = [i for i in (peak - 1, peak + 1) if 0 <= i < len(s)]
    return [(s[i] + s[peak]) / 2 for i in beside if below[i] > _RESOLVED]
