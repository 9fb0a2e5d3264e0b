"""Mixtures and drifts, as one number for each configuration shows them.

Its scatter is known beforehand, as a plaquette's is. So a handful of configurations is enough.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._report import some_of
from h4mpi._types import Floats, Ints, Mask
from h4mpi.ensemble.drift import FEWEST, best_cut, settled_end

# These count in the scatter of one configuration.
FAR = 6  # chance does not reach it
_GROUPS = 2.5  # between the medians of groups that their names or their order set apart
_CLUSTERS = 5  # between groups that only their values set apart
_FALSE_STRAY = 4e-3  # the chance that a clean ensemble of a few has a stray
_FEW = 16  # beyond these that chance falls, as does the harm of one stray
_TYPICAL = 0.8  # the true scatter of a plaquette, over the generous one that is stated
_TRUST = 4  # the configurations that this knowledge is worth


@dataclass(frozen=True, eq=False)
class Monitor:
    """The configurations are in chain order."""

    quantity: str
    names: np.ndarray
    chain: Ints
    values: Floats
    scatter: float

    def finding(self) -> Diagnostic | None:
        """A mixture, or else a chain that starts far off. A longer drift shows in the probes."""
        values, starts = self.values.copy(), []
        settled = np.ones(len(values), dtype=bool)
        for members in _members(self.chain):
            late = settled_end(values[members], self.scatter)
            start, rest = np.split(members, [len(members) - len(late)])
            settled[start], values[rest] = False, late
            if 0 < len(start) < FEWEST < len(late):
                if abs(values[start[0]] - late.mean()) > FAR * self.scatter:
                    starts += list(self.names[start])
        if mixture := self._mixture(self.names[settled], self.chain[settled], values[settled]):
            return mixture
        if not starts:
            return None
        evidence = (
            f"the start of a chain, {some_of(starts)}, is far from the {self.quantity} that "
            "follows, as if it were not thermalised"
        )
        return Diagnostic(Cause.DRIFT, evidence, "leave it out")

    def _mixture(self, names: np.ndarray, chain: Ints, values: Floats) -> Diagnostic | None:
        if len(values) < FEWEST:
            return None
        if split := _two_groups(chain, values, self.scatter):
            first, second = (f"{np.median(values[g]):.5f} in {some_of(names[g])}" for g in split)
            return Diagnostic(
                Cause.MIXTURE,
                f"the {self.quantity}s of two groups of files disagree: {first}, and {second}",
                "They seem to differ in their coupling or their smearing: measure each by itself",
            )
        if not (strays := _strays(values, self.scatter)).any():
            return None
        shown = [f"{names[i]} ({values[i]:.5f})" for i in np.flatnonzero(strays)]
        return Diagnostic(
            Cause.MIXTURE if _far(values, self.scatter).any() else Cause.STRAY,
            f"the {self.quantity} of {some_of(shown)} disagrees with the "
            f"{np.median(values[~strays]):.5f} of the rest",
            "Such a stray file is likely from another ensemble: if so, leave it out",
        )


def _members(chain: Ints) -> list[Ints]:
    return [np.flatnonzero(chain == number) for number in np.unique(chain)]


def _far(values: Floats, sigma: float) -> Mask:
    return np.abs(values - np.median(values)) > FAR * max(sigma, _robust_scatter(values))


def _strays(values: Floats, sigma: float) -> Mask:
    """Those that are far off. Failing that the furthest, by Student's t against the others."""
    from scipy.special import stdtrit

    distance = np.abs(values - np.median(values))
    if (far := _far(values, sigma)).any():
        return far
    furthest = np.arange(len(values)) == distance.argmax()
    others = values[~furthest]
    seen, dof = others.var(ddof=1), len(others) - 1
    pooled = (dof * seen + _TRUST * (_TYPICAL * sigma) ** 2) / (dof + _TRUST)
    error = math.sqrt(max(pooled, seen) * (1 + 1 / len(others)))
    chance = _FALSE_STRAY * min(_FEW / len(values), 1) ** 2
    needed = -stdtrit(dof + _TRUST, chance / (2 * len(values)))
    return furthest & (np.abs(values - others.mean()) > needed * error)


def _robust_scatter(values: Floats) -> float:
    return 1.48 * float(np.median(np.abs(values - np.median(values))))


def _two_groups(chain: Ints, values: Floats, sigma: float) -> tuple[Ints, Ints] | None:
    """Those that differ most: two chains, a chain cut in two, or the low and the high values."""
    chains = _members(chain)
    medians = [np.median(values[members]) for members in chains]
    extremes = [chains[i] for i in sorted({int(np.argmin(medians)), int(np.argmax(medians))})]
    splits = [(pair, _GROUPS) for pair in combinations(extremes, 2)]
    splits += [(best_cut(members, values), _GROUPS) for members in chains]
    splits.append((best_cut(np.argsort(values), values), _CLUSTERS))
    best, largest = None, 1.0
    for (first, second), needed in splits:
        if min(len(first), len(second)) < FEWEST:
            continue
        centres = [np.median(values[own]) for own in (first, second)]
        within = np.concatenate([values[first] - centres[0], values[second] - centres[1]])
        chance = FAR * math.sqrt(1 / len(first) + 1 / len(second))
        distance = abs(centres[0] - centres[1]) / max(sigma, _robust_scatter(within))
        if (ratio := distance / max(needed, chance)) > largest:
            best, largest = (np.sort(first), np.sort(second)), float(ratio)
    return best
