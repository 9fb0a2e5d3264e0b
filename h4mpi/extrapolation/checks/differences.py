"""How far the ensembles' own curves lie apart. This needs no model of their dependence on a."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.prediction import CurveModel
from h4mpi.extrapolation.curve.spacings import Spacings
from h4mpi.extrapolation.curve.trials import Trials

_COMPARED_POINTS = 24


class Difference(NamedTuple):
    """Between two ensembles, at the point where it is most significant."""

    significance: float
    first: int
    second: int
    point: float
    difference: float  # first − second
    second_value: float


def differences(plan: Plan) -> list[Difference]:
    """Of each pair that overlaps, the most significant first.

    Each ensemble is fitted alone. Two are then normalised as asked, where both have data.
    """
    alone = []
    for dataset, a in zip(plan.datasets, plan.spacings.value, strict=True):
        own = Plan(
            [dataset], Spacings.exact(np.array([a])), replace(plan.normalisation, anchor=None)
        )
        alone.append(Trials.of(own).fit(own))

    found = []
    for i, j in combinations(range(len(alone)), 2):
        lows, highs = zip(alone[i].state.span, alone[j].state.span, strict=True)
        if max(lows) >= min(highs):
            continue
        squares, anchor = np.geomspace(max(lows), min(highs), _COMPARED_POINTS), None
        if plan.normalisation.anchor and plan.datasets[i].coupling != plan.datasets[j].coupling:
            anchor = float(np.clip(plan.normalisation.anchor, squares[0], squares[-1]))
        first, first_error = _own_curve(alone[i], squares, anchor)
        second, second_error = _own_curve(alone[j], squares, anchor)
        error = np.hypot(first_error, second_error)
        pulls = np.abs(first - second) / np.maximum(error, 1e-6 * error.max())  # 0/0 at the anchor
        k = int(pulls.argmax())
        found.append(Difference(pulls[k], i, j, squares[k] ** 0.5, first[k] - second[k], second[k]))
    return sorted(found, reverse=True)


def _own_curve(curve: CurveModel, squares: Floats, anchor: float | None) -> tuple[Floats, Floats]:
    """The values and their errors."""
    ridge = curve.problem.solve(curve.first_search.widths)
    found = curve.bare(ridge.coefficients, squares)
    if anchor is not None:
        at_anchor = curve.bare(ridge.coefficients, np.array([anchor]))
        found = curve.state.normalisation.normalised(found, at_anchor)
    return found.value, np.linalg.norm(found.gradient @ ridge.root, axis=1)
