"""The result of an extrapolation."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation import export
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.goodness import Goodness
from h4mpi.geometry import Geometry

_SHOWN_SHELLS, _SHOWN_MODELS, _SHOWN_WINDOWS = 60, 6, 12
_POWERS = {2: "a²", 4: "a⁴", 6: "a⁶"}


@dataclass(frozen=True, eq=False)
class FittedOrbits:
    """The data that went into the fit."""

    n: Ints
    shell: Ints
    mean: Floats
    error: Floats
    residual: Floats  # (mean − model)/error


@dataclass(frozen=True, eq=False)
class ContinuumScan:
    """The correlated χ² against the exact continuum, for windows that end at each `p2_max`."""

    p2_max: Floats
    chi2: Floats
    dof: Ints
    relative_error: Floats  # the mean over the window's shells

    LIMIT = 2.0

    @property
    def reach(self) -> int | None:
        """The index of the widest window with χ²/dof ≤ 2."""
        passing = np.flatnonzero(self.chi2 <= self.LIMIT * self.dof)
        return int(passing[-1]) if len(passing) else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extrapolation:
    """One value for each shell. Prints as a fit report."""

    geometry: Geometry
    settings: dict[str, Any]
    coordinates: dict[str, np.ndarray]  # p2 or r2, and n2, nt, q2, pq, p_gev, q_gev, r_fm
    value: Floats
    statistical: Covariance
    systematic: Covariance | None
    samples: Floats | None  # (bin, shell): the jackknife
    bin_counts: Ints | None
    bootstrap: Floats | None  # (resample, shell)
    goodness: Goodness
    orbits: FittedOrbits
    models: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    scan: ContinuumScan | None = None

    @cached_property
    def total(self) -> Covariance:
        return self.statistical + self.systematic if self.systematic else self.statistical

    @property
    def error(self) -> Floats:
        """The total error."""
        return self.total.error

    @property
    def statistical_error(self) -> Floats:
        return self.statistical.error

    @property
    def systematic_error(self) -> Floats | None:
        """None for the methods that do not estimate one."""
        return self.systematic.error if self.systematic else None

    @property
    def covariance(self) -> Floats:
        """The total covariance (shell, shell). A resampled one is singular if bins are few."""
        return self.total.dense()

    @property
    def p2(self) -> Floats:
        """In lattice units."""
        return self._coordinate("p2")

    @property
    def r2(self) -> Floats:
        """In lattice units."""
        return self._coordinate("r2")

    @property
    def chi2(self) -> float:
        return self.goodness.chi2

    @property
    def dof(self) -> float:
        return self.goodness.dof

    @property
    def p_value(self) -> float:
        """NaN when χ² has no known distribution."""
        return self.goodness.p_value

    def to_gvar(self) -> np.ndarray:
        """The values as an array of `gvar.GVar`, with their total covariance."""
        return export.to_gvar(self.value, self.total)

    def to_pyerrors(self) -> list[Any]:
        """The values as a list of `pyerrors.Obs`, with their total covariance."""
        return export.to_pyerrors(self.value, self.total)

    def columns(self) -> dict[str, np.ndarray]:
        """The table of shells, by column name."""
        table = self.coordinates | {"value": self.value, "error": self.error}
        if self.systematic:
            table["statistical_error"] = self.statistical.error
            table["systematic_error"] = self.systematic.error
        return table

    @property
    def label(self) -> str:
        """The method, as in "global a⁴"."""
        order = self.settings.get("order")
        return self.settings["method"] + (f" {_POWERS[order]}" if order else "")

    def _coordinate(self, name: str) -> Floats:
        if name not in self.coordinates:
            raise AttributeError(f"a result in {self.geometry.space} space has no {name}")
        return self.coordinates[name]

    def __repr__(self) -> str:
        return f"<Extrapolation: {self.label}, {self.geometry.lattice}, {len(self.value)} shells>"

    def __str__(self) -> str:
        return self.report(with_warnings=True)

    def report(self, with_warnings: bool) -> str:
        rows = self._summary() + [("note", note) for note in self.notes]
        rows += [("warning", warning) for warning in self.warnings if with_warnings]
        parts = ["\n".join(f"{label:<12}{text}" for label, text in rows)]
        parts.append(_table(self.columns(), _SHOWN_SHELLS, "shells"))
        if scan := self.scan:
            windows = {"p2_max": scan.p2_max, "shells": scan.dof, "chi2/dof": scan.chi2 / scan.dof}
            parts.append(
                "Against the exact continuum:\n" + _table(windows, _SHOWN_WINDOWS, "windows")
            )
        return "\n\n".join(parts)

    def _summary(self) -> list[tuple[str, str]]:
        s, fit = self.settings, self.goodness
        shown = ("method", "order", "n2_min", "n2_max", "resampling")
        options = [
            k if v is True else f"{k} {v}"
            for k, v in s.items()
            if k not in shown and v is not False
        ]
        variable = "R²" if self.geometry.space == "position" else "n²"
        errors = "propagated from the orbits" if s["resampling"] == "none" else s["resampling"]
        verdict = "no p-value:" if np.isnan(fit.p_value) else f"p = {fit.p_value:.2g};"
        rows = [
            ("method", ", ".join([self.label, *options])),
            ("lattice", f"{self.geometry.lattice}, {self.geometry.space} space"),
            (
                "window",
                f"{s['n2_min']:g} < {variable} ≤ {s['n2_max']:g}: "
                f"{len(self.orbits.mean)} orbits in {len(self.value)} shells",
            ),
            ("errors", errors + (", plus systematic" if self.systematic else ", statistical only")),
            ("fit", f"χ²/dof = {fit.chi2:.1f}/{round(fit.dof, 1):g}, {verdict} {fit.basis}"),
        ]
        rows += [("model", f"{w:6.1%}  {name}") for name, w in self.models.items()][:_SHOWN_MODELS]
        rows += [("parameter", f"{k} = {v:.6g} ± {e:.2g}") for k, (v, e) in self.parameters.items()]
        if scan := self.scan:
            rows.append(("continuum", f"correlated χ²/dof = {scan.chi2[-1]:.1f}/{scan.dof[-1]}"))
            reach = "no window has χ²/dof ≤ 2"
            if (i := scan.reach) is not None:
                reach = f"p² = {scan.p2_max[i]:.3g}, mean error {scan.relative_error[i]:.2%}"
                reach += " (the end of the window)" if i == len(scan.dof) - 1 else ""
            rows.append(("reach", reach))
        return rows


def _table(columns: dict[str, np.ndarray], most: int, noun: str) -> str:
    count = len(next(iter(columns.values())))
    rows = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    cells = [
        [name, *(f"{v:.3g}" if "error" in name else f"{v:.7g}" for v in values[rows])]
        for name, values in columns.items()
    ]
    widths = [max(map(len, column)) + 2 for column in cells]
    lines = ["".join(map(str.rjust, line, widths)) for line in zip(*cells, strict=True)]
    return "\n".join(lines + [f"({len(rows)} of {count} {noun} shown)"] * (len(rows) < count))
