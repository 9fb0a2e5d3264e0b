"""The four figures of arXiv:0705.3523, as ratios to the exact continuum propagator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from h4mpi.ensemble import Ensemble
from h4mpi.geometry import Lattice
from h4mpi.plots import style
from h4mpi.result.core import Result
from h4mpi.result.parts import ContinuumScan

COMPARED = {"democratic-local": ("democratic", "local"), "global-a2-a4": ("global-a2", "global-a4")}
_MARKERS: dict[str, dict[str, Any]] = {
    "democratic": {"fmt": "s", "color": style.RAW, "markerfacecolor": "none"},
    "local": {"color": "black"},
    "global-a2": {"fmt": "D", "color": style.RAW, "markerfacecolor": "none"},
    "global-a4": {"color": "black"},
}
_LINES = {
    "local": ("blue", "-"),
    "global-a2": ("red", ":"),
    "global-a4": ("green", "-."),
    "global-a6": ("purple", "--"),
    "auto": ("black", "-"),
}


def title(lattice: Lattice, mass: float, configs: int) -> str:
    return f"{lattice}, am = {mass:g}, {configs} configurations"


def _ratio_axes(mass: float, title: str, ylabel: str) -> Any:
    axes = style.new_axes("$p^2/m^2$" if mass else "$a^2p^2$", ylabel, title)
    axes.axhline(1, color="gray", linewidth=0.8)
    return axes


def raw_fishbone(ensemble: Ensemble, mass: float, title: str) -> Any:
    shells = ensemble.geometry.shells(ensemble.n)
    p2 = shells.x[shells.index]
    mean, error = (
        values[shells.orbit] * (p2 + mass**2) for values in (ensemble.mean, ensemble.error)
    )
    axes = _ratio_axes(mass, title, r"raw $\Delta_L(p)/\Delta_0(p)$")
    style.points(axes, p2 / (mass or 1) ** 2, mean, error, color="black")
    return axes


def comparison(curves: Mapping[str, Result], mass: float, title: str) -> Any:
    axes = _ratio_axes(mass, title, r"extrapolated $\Delta(p)/\Delta_0(p)$")
    for method, curve in curves.items():
        value, error = np.array([curve.value, curve.error]) * (curve.p2 + mass**2)
        x = curve.p2 / (mass or 1) ** 2
        style.points(axes, x, value, error, label=curve.label, **_MARKERS[method])
    return axes


def scans(by_method: Mapping[str, ContinuumScan], title: str) -> Any:
    axes = style.new_axes("$a^2p^2_{max}$", "χ²/dof against the continuum", title)
    lines = [
        (by_method[method], {"color": color, "linestyle": dashes, "label": method})
        for method, (color, dashes) in _LINES.items()
        if method in by_method
    ]
    if lines:
        style.draw_scans(axes, lines)
    return axes
