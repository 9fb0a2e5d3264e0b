"""The paper's test: the correlated χ² of a result against an exactly known answer."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from h4mpi._errors import UndeterminedError
from h4mpi._types import Floats
from h4mpi.analysis.window import Analysis
from h4mpi.fit.estimate import Covariance
from h4mpi.fit.linear import Fit, propagated, unsampled_budget
from h4mpi.result.parts import ContinuumScan

_WINDOWS = 40

# The exact F at the p² of shells and, for time slices, their time momentum.
Truth = Callable[[Floats, Floats], Floats]


def scan_continuum(
    analysis: Analysis, fits: list[Fit], refit: Callable[[float], list[Fit]] | None, truth: Truth
) -> ContinuumScan:
    """Scan the end of the window, given the fits of all of it. `refit` takes another end.

    The paper's methods are refitted in each window. The automatic one is meant for the whole
    window and costs far more, so its one result is tested on ever more of its shells.
    """
    ends = np.unique(np.concatenate([fit.shells.legs[:, 0] for fit in fits]))
    whole = _deviations(analysis, fits, truth)
    rows: dict[int, tuple[float, int, float]] = {}

    def visit(low: int, high: int, count: int) -> None:
        for i in set(np.linspace(high, low, count).round().astype(int).tolist()) - set(rows):
            with suppress(UndeterminedError):
                n2, deviation, covariance = whole
                if refit and i < len(ends) - 1:
                    n2, deviation, covariance = _deviations(analysis, refit(ends[i]), truth)
                inside = n2 <= ends[i]
                covariance = covariance.keep(inside)
                rows[i] = covariance.chi2(deviation[inside]), inside.sum(), covariance.error.mean()

    def collected() -> ContinuumScan:
        chi2, dof, error = map(np.array, zip(*(rows[i] for i in sorted(rows)), strict=True))
        return ContinuumScan(ends[sorted(rows)] * analysis.shells.unit, chi2, dof, error)

    visit(0, len(ends) - 1, _WINDOWS)
    # Then look closer at the last crossing, until it is found to the shell.
    for _ in range(3):
        reach, visited = collected().reach, sorted(rows)
        if reach != len(visited) - 1:
            low, high = (0, visited[0]) if reach is None else visited[reach : reach + 2]
            visit(low, high, 8)
    return collected()


def _deviations(
    analysis: Analysis, fits: list[Fit], truth: Truth
) -> tuple[Floats, Floats, Covariance]:
    """Each shell's n², and its relative deviation from the continuum with their covariance."""
    exact = np.concatenate([_exact(analysis, fit, truth) for fit in fits])
    total = propagated(analysis.data, fits)
    for part in unsampled_budget(fits).values():
        total += part
    n2 = np.concatenate([fit.shells.legs[:, 0] for fit in fits])
    return n2, np.concatenate([fit.value for fit in fits]) / exact - 1, total.scaled(1 / exact)


def _exact(analysis: Analysis, fit: Fit, truth: Truth) -> Floats:
    p2 = fit.shells.x
    time = 2 * np.pi * fit.shells.sector / analysis.ensemble.geometry.lattice.extents[-1]
    return truth(p2, time) * (p2 + time**2 if analysis.window.dressing else 1)
