"""The study of arXiv:0705.3523: its methods, its published table, and ours beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from h4mpi._errors import UndeterminedError
from h4mpi.analysis.one import analyze
from h4mpi.ensemble import Ensemble
from h4mpi.geometry import Lattice
from h4mpi.result.core import Result
from h4mpi.result.parts import ContinuumScan

PI2 = math.pi**2
METHODS: dict[str, dict[str, Any]] = {
    "democratic": {"method": "democratic"},
    "local": {"method": "local"},
    "global-a2": {"method": "global", "order": 2},
    "global-a4": {"method": "global", "order": 4},
    "global-a6": {"method": "global", "order": 6},
    "auto": {"method": "auto"},
}
_DRAWN = ("democratic", "local", "global-a2", "global-a4")

# The reach in p² and the mean error in percent, at am = 1, in the order of _PUBLISHED_CASES.
_PUBLISHED_CASES = ((32, 100), (32, 1000), (64, 100), (64, 1000))
_PUBLISHED = {
    "democratic": ((1.4, 2), (0.54, 0.9), (1.8, 1.9), (1.1, 0.6)),
    "local": ((6.3, 2), (4.2, 0.8), (4.4, 1.4), (3.4, 0.5)),
    "global-a2": ((6.3, 0.7), (4.3, 0.3), (4.0, 0.46), (3.1, 0.15)),
    "global-a4": ((PI2, 0.9), (9.2, 0.4), (PI2, 0.35), (6.7, 0.12)),
}


@dataclass(frozen=True, eq=False)
class Cell:
    """One method on one ensemble."""

    lattice: Lattice
    configs: int
    method: str
    scan: ContinuumScan | None  # None if no window determines the fit
    curve: Result | None  # in the paper's window, for the figures

    @property
    def reach(self) -> tuple[float, float]:
        """The widest window's p² and its mean error in percent; NaN if there is none."""
        if self.scan is None or (i := self.scan.reach) is None:
            return math.nan, math.nan
        return float(self.scan.p2_max[i]), 100 * float(self.scan.relative_error[i])


def measure(ensemble: Ensemble, method: str) -> Cell:
    cell = Cell(ensemble.geometry.lattice, ensemble.n_configs, method, None, None)
    try:
        cell = replace(
            cell, scan=analyze(ensemble, METHODS[method] | {"p2_max": PI2}, scan=True).scan
        )
        return replace(cell, curve=analyze(ensemble, METHODS[method])) if method in _DRAWN else cell
    except UndeterminedError:
        return cell


def table_columns(cells: Sequence[Cell]) -> dict[str, list[Any]]:
    return {
        "lattice": [str(cell.lattice) for cell in cells],
        "configs": [cell.configs for cell in cells],
        "method": [cell.method for cell in cells],
        "p2_max": [cell.reach[0] for cell in cells],
        "error_percent": [cell.reach[1] for cell in cells],
    }


def format_table(cells: Sequence[Cell], mass: float) -> str:
    cases = list(dict.fromkeys((cell.lattice, cell.configs) for cell in cells))
    rows = [["method", "", *(f"{_short(lattice)}, {configs}" for lattice, configs in cases)]]
    for method in dict.fromkeys(cell.method for cell in cells):
        rows.append([method, "here", *(_entry(*c.reach) for c in cells if c.method == method)])
        published = [_published(method, *case) if mass == 1 else "" for case in cases]
        if any(published):
            rows.append(["", "paper", *published])
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    title = "The largest p² with χ²/dof ≤ 2 against the continuum (and the mean error up to there)"
    return "\n".join([title, "", *("".join(map(str.ljust, row, widths)).rstrip() for row in rows)])


def _published(method: str, lattice: Lattice, configs: int) -> str:
    case = (lattice.size, configs)
    if method not in _PUBLISHED or case not in _PUBLISHED_CASES or not lattice.is_hypercube:
        return ""
    return _entry(*_PUBLISHED[method][_PUBLISHED_CASES.index(case)])


def _entry(p2: float, percent: float) -> str:
    if math.isnan(p2):
        return "none"
    return f"{'π²' if math.isclose(p2, PI2) else f'{p2:.3g}'} ({percent:.2g}%)"


def _short(lattice: Lattice) -> str:
    return f"{lattice.size}⁴" if lattice.is_hypercube else str(lattice)
