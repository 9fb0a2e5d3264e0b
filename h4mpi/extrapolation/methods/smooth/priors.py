"""Groups of coefficients that share a prior, and the search for the priors that the data favour.

A group's widths are an amplitude times a shape. The groups describe different things, so each is
scanned with the others at their best, and the joint weight is taken as the product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._types import Floats
from h4mpi.extrapolation.evidence import Problem, shares_of

LN_AMPLITUDE = np.arange(-14.0, 6.5, 0.5)


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    shapes: Floats  # (shape, coefficient)
    likely: float | None = None  # the ln amplitude expected; None if the widths are fixed
    below: float = 4.0  # the standard deviation of the ln amplitude, downwards

    @classmethod
    def of(
        cls,
        name: str,
        exponents: ArrayLike,
        rates: Sequence[Sequence[float]],
        likely: float,
        below: float = 4.0,
    ) -> "Group":
        """Widths Π rate^exponent, for every choice of the rates. Each rate ascends."""
        choices = np.array(list(product(*rates)))
        return cls(name, np.prod(choices[:, None] ** np.array(exponents), axis=2), likely, below)

    @property
    def natural(self) -> Floats:
        """Widths to start from, which are generous."""
        return self.shapes[-1] * np.exp(self.likely or 0)

    def ln_prior(self, ln_amplitude: Floats) -> Floats:
        """Far smaller than expected is common, and far larger is not."""
        offset = ln_amplitude - (self.likely or 0)
        return -0.5 * (offset / np.where(offset > 0, 1.5, self.below)) ** 2


@dataclass(frozen=True, eq=False)
class Priors:
    """The outcome of a search."""

    groups: list[Group]
    best: Floats  # widths
    ln_evidence: float
    noise: float  # the likeliest variance, if that was free
    options: dict[int, tuple[Floats, Floats]]  # by group: the shapes, and (shape, amplitude) shares

    def representatives(self, count: int) -> Floats:
        """(prior, coefficient): equally likely widths, at even quantiles of each group's size."""
        parts = []
        for i, group in enumerate(self.groups):
            if i not in self.options:
                parts.append(np.tile(group.natural, (count, 1)))
                continue
            shapes, shares = self.options[i]
            widths = (shapes[:, None] * np.exp(LN_AMPLITUDE)[:, None]).reshape(shares.size, -1)
            order = np.argsort(np.log(widths).sum(axis=1), kind="stable")
            quantiles = (np.random.default_rng(i).permutation(count) + 0.5) / count
            parts.append(widths[order[np.searchsorted(np.cumsum(shares.flat[order]), quantiles)]])
        return np.hstack(parts)


def search(
    problem: Problem,
    groups: list[Group],
    start: Floats | None = None,
    thorough: bool = False,
    free_noise: bool = False,
) -> Priors:
    """One pass over the groups. Unless it is `thorough`, only a few shapes of each are tried."""
    widths = np.concatenate([group.natural for group in groups]) if start is None else start.copy()
    member = np.repeat(np.arange(len(groups)), [group.shapes.shape[1] for group in groups])
    options, volume = {}, 0.0
    for i, group in enumerate(groups):
        if group.likely is None:
            continue
        shapes = group.shapes
        if not thorough and len(shapes) > 8:
            shapes = shapes[[0, len(shapes) // 6, len(shapes) // 2, -1]]
        scan = problem.marginal(widths, member == i).scan(shapes, LN_AMPLITUDE)
        noise = scan.noise if free_noise else np.ones_like(scan.chi2)
        likelihood = scan.ln_evidence(noise)
        prior = group.ln_prior(LN_AMPLITUDE + np.log(noise) / 2)
        prior -= np.log(len(shapes) * np.exp(group.ln_prior(LN_AMPLITUDE)).sum())
        shares = shares_of(likelihood + prior)
        best = np.unravel_index(shares.argmax(), shares.shape)
        widths[member == i] = shapes[best[0]] * np.exp(LN_AMPLITUDE[best[1]])
        options[i] = shapes, shares
        volume += prior[best] - np.log(shares[best])
    return Priors(groups, widths, float(likelihood[best] + volume), float(noise[best]), options)
