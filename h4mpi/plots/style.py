"""What all figures share."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi.result.core import Result
from h4mpi.result.parts import ContinuumScan

RAW, RESULT = "#d55e00", "#003f7d"
ENSEMBLES = ("#d55e00", "#009e73", "#56b4e9", "#cc79a7", "#e69f00", "#777777")
_STEEP = 1.5  # decades, beyond which an axis is logarithmic

T = TypeVar("T")


class _NotebookFigure(Figure):
    """Jupyter shows it, even if pyplot has never been loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _NotebookFigure(figsize=(width, height), dpi=120, layout="constrained")


def new_axes(xlabel: str, ylabel: str, title: str) -> Any:
    axes = new_figure(7, 4.4).add_subplot()
    axes.set(xlabel=xlabel, ylabel=ylabel, title=title)
    return axes


def two_panels(xlabel: str, upper: str, lower: str, title: str) -> tuple[Any, Any]:
    figure = new_figure(7, 6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.set(ylabel=upper, title=title)
    bottom.set(xlabel=xlabel, ylabel=lower)
    return top, bottom


def band(axes: Any, x: Floats, y: Floats, error: Floats, label: str) -> None:
    axes.fill_between(x, y - error, y + error, color=RESULT, alpha=0.25, lw=0, zorder=4)
    axes.plot(x, y, color=RESULT, linewidth=1, zorder=5, label=label)


def residual_axes(xlabel: str, title: str) -> Any:
    axes = new_axes(xlabel, "(orbit − fit)/error", title)
    axes.axhspan(-2, 2, color="0.92")
    axes.axhline(0, color="black", linewidth=0.5)
    return axes


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def quantity(result: Result, dressed: bool = False) -> str:
    name = literal(result.observable or "F")
    return f"p² × {name}" if dressed or result.settings["dressing"] else name


def lattice_unit(result: Result, dressed: bool = False) -> str:
    """Of the values, as a power of the spacing where their dimension is known."""
    if result.dimension is None:
        return "lattice units"
    power = -result.dimension - (2 if dressed or result.settings["dressing"] else 0)
    return f"$a^{{{power:g}}}$" if power else "no dimension"


def points(axes: Any, x: Floats, y: Floats, error: Floats, **style: Any) -> None:
    """Points with error bars, smaller the more there are."""
    size = float(np.clip(60 / np.sqrt(len(x)), 1.2, 4))
    defaults = {"fmt": "o", "markersize": size, "markeredgewidth": 0.6, "elinewidth": 0.5}
    axes.errorbar(x, y, error, **(defaults | style))


def logarithmic_if_steep(axes: Any, values: Floats) -> None:
    if values.min() > 0 and np.ptp(np.log10(values)) > _STEEP:
        axes.set_yscale("log")


def is_flatter_dressed(p2: Floats, values: Floats) -> bool:
    """A propagator falls so fast that its artifacts show only in p²F."""
    if not len(values) or (values <= 0).any():
        return False
    return bool(np.ptp(np.log(values * p2)) < np.ptp(np.log(values)))


def draw_scans(axes: Any, scans: list[tuple[ContinuumScan, dict[str, Any]]]) -> None:
    """χ²/dof against the window, with the central 95% of its distribution."""
    from scipy.special import chdtri

    for scan, style in scans:
        axes.plot(scan.p2_max, scan.chi2 / scan.dof, **style)
    widest = min((scan for scan, _ in scans), key=lambda scan: scan.p2_max[0])
    for tail, label in ((0.025, "95% of χ²/dof"), (0.975, None)):
        bound = chdtri(widest.dof, tail) / widest.dof
        axes.plot(widest.p2_max, bound, color="gray", linewidth=0.8, linestyle="--", label=label)
    axes.axhline(ContinuumScan.LIMIT, color="black", linewidth=0.5)
    axes.set(ylim=(0, 5), xlim=(0, None))


def chosen(drawings: Mapping[str, T], kind: str | None) -> T:
    """By default the first."""
    if kind is not None and kind not in drawings:
        raise InputError(f"there is no figure {kind!r} of this: choose from {', '.join(drawings)}")
    return drawings[kind or next(iter(drawings))]


def finished(axes: Any) -> Figure:
    """With a legend, if it has none."""
    if axes.get_legend_handles_labels()[0] and not (axes.figure.legends or axes.get_legend()):
        axes.legend(loc="best", markerscale=1.5)
    return axes.figure


def save(axes: Any, path: Path) -> Path:
    finished(axes).savefig(path)
    return path
