"""The figures of one extrapolation, which need no known answer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from h4mpi._types import Floats
from h4mpi._units import HBAR_C
from h4mpi.plots import limit, running, style
from h4mpi.plots.limit import approach
from h4mpi.result.core import Result
from h4mpi.result.factors import has_factors


def figure(result: Result, kind: str | None) -> Figure:
    return style.finished(style.chosen(_drawings(result), kind)(result))


def plot_result(result: Result, directory: Path, suffix: str = "png") -> list[Path]:
    drawings = _drawings(result).items()
    return [style.save(draw(result), directory / f"{name}.{suffix}") for name, draw in drawings]


def _drawings(result: Result) -> dict[str, Callable[[Result], Any]]:
    drawings: dict[str, Callable[[Result], Any]] = {
        "fishbone": fishbone,
        "artifacts": artifacts,
        "residuals": residuals,
    }
    if has_factors(result):
        drawings = {"factors": running.factors, "residuals": limit.residuals}
    elif result.limit:
        drawings = {
            "continuum": limit.curve,
            "approach": approach,
            "residuals": limit.residuals,
        }
        if result.orbits.continuum is None:  # format version 2 did not store it
            del drawings["continuum"]
    elif result.scan:
        drawings["chi2-scan"] = _scan
    for part in result.limit.variables if result.limit else ():
        drawings[part.replace(" ", "-")] = partial(limit.dependence, part=part)
    return drawings


def _scan(result: Result) -> Any:
    assert result.scan
    axes = style.new_axes("$a^2p^2_{max}$", "χ²/dof against the continuum", _title(result))
    style.draw_scans(axes, [(result.scan, {"color": style.RESULT, "label": result.label})])
    return axes


def fishbone(result: Result) -> Any:
    """The raw orbits with the extrapolated shells over them."""
    x, xlabel = _abscissa(result)
    dressed = _is_flatter_dressed(result)
    factor = result.p2 if dressed else np.ones(len(x))
    ylabel = f"{style.quantity(result, dressed)} ({style.lattice_unit(result, dressed)})"
    orbits = result.orbits
    axes = style.new_axes(xlabel, ylabel, _title(result))
    raw = np.array([_of_orbits(result), orbits.mean, orbits.error])
    raw[1:] *= factor[orbits.shell] if orbits.x is None or not dressed else orbits.x
    curve = np.array([x, result.value * factor, result.error * factor])
    style.logarithmic_if_steep(axes, curve[1])
    if result.settings["slices"]:
        _draw_slices(axes, result, raw, curve)
        return axes
    style.points(axes, *raw, color=style.RAW, alpha=0.55, label="raw orbits")
    if "at" in result.settings and orbits.corrected is not None:
        corrected = orbits.corrected * (orbits.x if dressed and orbits.x is not None else 1)
        style.points(axes, raw[0], corrected, raw[2], color="0.5", label="without their artifacts")
    nt = result.coordinates.get("nt")
    label = "extrapolated" if nt is None else f"extrapolated, nt = {nt[0]}"
    style.points(axes, *curve, color=style.RESULT, label=label, zorder=3)
    return axes


def _draw_slices(axes: Any, result: Result, raw: Floats, curve: Floats) -> None:
    """Each Matsubara mode or time slice is a curve of its own, in a colour of its own."""
    nt = result.coordinates["nt"]
    slices = np.unique(nt)
    if len(slices) > len(style.ENSEMBLES):  # the lowest differ most
        ranks = np.geomspace(1, len(slices), len(style.ENSEMBLES)).round().astype(int) - 1
        slices = slices[np.maximum(ranks, np.arange(len(ranks)))]
    for mode, color in zip(slices, style.ENSEMBLES, strict=False):
        own = nt == mode
        style.points(axes, *raw[:, own[result.orbits.shell]], color=color, alpha=0.4, fmt="x")
        style.points(axes, *curve[:, own], color=color, label=f"nt = {mode}", zorder=3)
    axes.plot([], [], "x", color="0.6", markersize=3, label="raw orbits")


def artifacts(result: Result) -> Any:
    """What was removed from each orbit. It shows the fishbone where the curve itself hides it."""
    x, xlabel = _abscissa(result)
    orbits = result.orbits
    relative = (result.value > 5 * result.error).all() or (result.value < -5 * result.error).all()
    centre = result.value[orbits.shell] if orbits.corrected is None else orbits.corrected
    scale = 100 / np.abs(result.value) if relative else np.ones(len(x))
    own = 100 / np.abs(centre) if relative else np.ones(len(centre))
    unit = "%" if relative else style.lattice_unit(result)
    ylabel = f"{style.quantity(result)}, raw − extrapolated ({unit})"
    axes = style.new_axes(xlabel, ylabel, _title(result))
    raw = (_of_orbits(result), (orbits.mean - centre) * own, orbits.error * own)
    style.points(axes, *raw, color=style.RAW, alpha=0.55, label="raw orbits")
    style.points(
        axes, x, 0 * x, result.error * scale, color=style.RESULT, label="error of the result"
    )
    return axes


def residuals(result: Result) -> Any:
    _, xlabel = _abscissa(result)
    title = f"{_title(result)}: χ²/dof = {result.chi2:.0f}/{result.dof:.0f}"
    axes = style.residual_axes(xlabel, title)
    orbits = result.orbits
    style.points(axes, _of_orbits(result), orbits.residual, 0 * orbits.residual, color=style.RESULT)
    return axes


def _title(result: Result) -> str:
    return f"{result.geometry.lattice}, {result.label}" + ", by slice" * result.settings["slices"]


def _abscissa(result: Result) -> tuple[Floats, str]:
    c = result.coordinates
    spatial = "spatial " if "nt" in c else ""
    if "pq" in c:
        s2, spacing = c["p2"] + c["q2"] + c["pq"], result.settings.get("spacing")
        if spacing:
            return s2 * (HBAR_C / spacing) ** 2, "$(p^2+q^2+r^2)/2$ (GeV²)"
        return s2, "$a^2(p^2+q^2+r^2)/2$"
    if "r2" in c:
        return (
            (c["r_fm"], f"{spatial}$R$ (fm)")
            if "r_fm" in c
            else (np.sqrt(c["r2"]), f"{spatial}$R/a$")
        )
    return (c["p_gev"], f"{spatial}$p$ (GeV)") if "p_gev" in c else (c["p2"], f"{spatial}$a^2p^2$")


def _of_orbits(result: Result) -> Floats:
    """The abscissa of each orbit, which on a smooth curve need not be that of a value."""
    if result.orbits.x is None:
        return _abscissa(result)[0][result.orbits.shell]
    as_square = "p2" in result.coordinates and "p_gev" not in result.coordinates
    return result.orbits.x if as_square else result.orbit_points


def _is_flatter_dressed(result: Result) -> bool:
    c, orbits = result.coordinates, result.orbits
    if result.settings["dressing"] or "n2" not in c or "nt" in c:
        return False
    if not c["p2"].all():  # the value at p = 0 would vanish
        return False
    p2 = c["p2"][orbits.shell] if orbits.x is None else orbits.x
    return style.is_flatter_dressed(p2, orbits.mean)
