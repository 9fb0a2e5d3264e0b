"""A result as text: a few values, the fit, and what qualifies it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from h4mpi._types import Floats

if TYPE_CHECKING:
    from h4mpi.extrapolation.result import Extrapolation, Limit

_SHOWN_VALUES, _SHOWN_MODELS, _SHOWN_WINDOWS = 8, 3, 4
_MOST_ASKED = 30  # points of --at that are shown in full


def describe(result: "Extrapolation", with_warnings: bool) -> str:
    columns = result.coordinates | {"value": result.value, "error": result.error}
    if result.systematic:
        columns |= result.budget
    shown = _MOST_ASKED if "at" in result.settings else _SHOWN_VALUES
    rows = _summary(result) + [("note", note) for note in result.notes]
    rows += [("warning", warning) for warning in result.warnings if with_warnings]
    parts = [_table(columns, shown, "values"), "\n".join(f"{k:<12}{text}" for k, text in rows)]
    if result.limit:
        parts.insert(1, _table(_ensembles(result.limit), 1000, "ensembles"))
    if scan := result.scan:
        windows = {"p2_max": scan.p2_max, "shells": scan.dof, "chi2/dof": scan.chi2 / scan.dof}
        parts.append("Against the exact continuum:\n" + _table(windows, _SHOWN_WINDOWS, "windows"))
    return "\n\n".join(parts)


def _summary(result: "Extrapolation") -> list[tuple[str, str]]:
    s, fit, geometry = result.settings, result.goodness, result.geometry
    shown = ("method", "order", "n2_min", "n2_max", "resampling", "at", "spacings")
    options = [
        k if v is True else f"{k} {v}" for k, v in s.items() if k not in shown and v is not False
    ]
    rows = [("observable", result.observable)] if result.observable else []
    rows.append(("method", ", ".join([result.label, *options])))
    if not result.limit:
        variable = "R²" if geometry.space == "position" else "n²"
        errors = "propagated from the orbits" if s["resampling"] == "none" else s["resampling"]
        rows += [
            ("lattice", f"{geometry.lattice}, {geometry.space} space; terms in a²p² remain"),
            (
                "window",
                f"{s['n2_min']:g} < {variable} ≤ {s['n2_max']:g}: {len(result.orbits.mean)} orbits",
            ),
            (
                "errors",
                errors + (", plus systematic" if result.systematic else ", statistical only"),
            ),
        ]
    verdict = "no p-value:" if np.isnan(fit.p_value) else f"p = {fit.p_value:.2g};"
    rows.append(("fit", f"χ²/dof = {fit.chi2:.1f}/{round(fit.dof, 1):g}, {verdict} {fit.basis}"))
    rows += [("model", f"{w:6.1%}  {name}") for name, w in result.models.items()][:_SHOWN_MODELS]
    rows += [("parameter", f"{k} = {v:.6g} ± {e:.2g}") for k, (v, e) in result.parameters.items()]
    if scan := result.scan:
        rows.append(("continuum", f"correlated χ²/dof = {scan.chi2[-1]:.1f}/{scan.dof[-1]}"))
        reach = "no window has χ²/dof ≤ 2"
        if (i := scan.reach) is not None:
            reach = f"p² = {scan.p2_max[i]:.3g}, mean error {scan.relative_error[i]:.2%}"
            reach += " (the end of the window)" if i == len(scan.dof) - 1 else ""
        rows.append(("reach", reach))
    return rows


def _ensembles(limit: "Limit") -> dict[str, np.ndarray]:
    own = "constant" if limit.constant.any() else "factor"
    return {
        "ensemble": np.array(limit.names),
        "lattice": np.array(["x".join(map(str, extents)) for extents in limit.lattice]),
        "L (fm)": np.round(limit.lattice[:, 0] * limit.spacing, 2),
        "stated a (fm)": _measured(limit.stated_spacing, limit.stated_spacing_error),
        "fitted a (fm)": _measured(limit.spacing, limit.spacing_error),
        own: _measured(getattr(limit, own), getattr(limit, f"{own}_error")),
        "χ²/dof": np.array(
            [f"{c:.0f}/{d:.0f}" for c, d in zip(limit.chi2, limit.dof, strict=True)]
        ),
    }


def _measured(values: Floats, errors: Floats) -> np.ndarray:
    """As in 0.0931(12)."""

    def one(value: float, error: float) -> str:
        if not 1e-12 < error < 10:
            return f"{value:.6g}" + (f" ± {error:.2g}" if error > 1e-12 * abs(value) else "")
        digits = 1 - math.floor(math.log10(float(f"{error:.2g}")))
        return f"{value:.{digits}f}({round(error * 10**digits)})"

    return np.array(list(map(one, values, errors)))


def _table(columns: dict[str, np.ndarray], most: int, noun: str) -> str:
    def cell(name: str, value: float | str) -> str:
        if isinstance(value, str):
            return value
        errors = ("error", "statistics", "artifacts", "spacings")
        return f"{value:.{2 if name in errors else 7 if name == 'value' else 5}g}"

    count = len(next(iter(columns.values())))
    rows = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    cells = [[name, *(cell(name, v) for v in values[rows])] for name, values in columns.items()]
    widths = [max(map(len, column)) + 2 for column in cells]
    lines = ["".join(map(str.rjust, line, widths)) for line in zip(*cells, strict=True)]
    return "\n".join(lines + [f"({len(rows)} of {count} {noun} shown)"] * (len(rows) < count))
