"""The figures of one extrapolation, which need no known answer."""

from pathlib import Path
from typing import Any

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.result import Extrapolation
from h4mpi.plots import style


def plot_result(result: Extrapolation, directory: Path) -> list[Path]:
    paths = [
        style.save(fishbone(result), directory / "fishbone.png"),
        style.save(artifacts(result), directory / "artifacts.png"),
        style.save(residuals(result), directory / "residuals.png"),
    ]
    if result.scan:
        axes = style.new_axes("$a^2p^2_{max}$", "χ²/dof against the continuum", _title(result))
        style.draw_scans(axes, [(result.scan, {"color": style.RESULT, "label": result.label})])
        paths.append(style.save(axes, directory / "chi2-scan.png"))
    return paths


def fishbone(result: Extrapolation) -> Any:
    """The raw orbits with the extrapolated shells over them."""
    x, xlabel = _abscissa(result)
    factor, ylabel = _flattening(result)
    orbits = result.orbits
    axes = style.new_axes(xlabel, ylabel, _title(result))
    # Each time slice is a curve of its own, and only a few can be told apart.
    nt = result.coordinates.get("nt", np.zeros(len(x), dtype=int))
    slices = np.unique(nt)
    slices = np.unique(slices[(np.array([0, 0.2, 0.4, 1]) * (len(slices) - 1)).round().astype(int)])
    shown = np.isin(nt, slices)
    raw = np.array([x[orbits.shell], orbits.mean, orbits.error])
    raw[1:] *= factor[orbits.shell]
    style.points(
        axes, *raw[:, shown[orbits.shell]], color=style.RAW, alpha=0.55, label="raw orbits"
    )
    curve = np.array([x, result.value * factor, result.error * factor])
    label = "extrapolated" + f", nt = {', '.join(map(str, slices))}" * result.settings["slices"]
    style.points(axes, *curve[:, shown], color=style.RESULT, label=label, zorder=3)
    if curve[1].min() > 0 and np.ptp(np.log10(curve[1])) > 1.5:
        axes.set_yscale("log")
    return axes


def artifacts(result: Extrapolation) -> Any:
    """What was removed from each orbit. It shows the fishbone where the curve itself hides it."""
    x, xlabel = _abscissa(result)
    orbits = result.orbits
    relative = (result.value > 5 * result.error).all() or (result.value < -5 * result.error).all()
    scale = 100 / np.abs(result.value) if relative else np.ones(len(x))
    axes = style.new_axes(xlabel, "raw − extrapolated" + " (%)" * bool(relative), _title(result))
    removed = (orbits.mean - result.value[orbits.shell]) * scale[orbits.shell]
    raw = (x[orbits.shell], removed, orbits.error * scale[orbits.shell])
    style.points(axes, *raw, color=style.RAW, alpha=0.55, label="raw orbits")
    style.points(
        axes, x, 0 * x, result.error * scale, color=style.RESULT, label="error of the result"
    )
    return axes


def residuals(result: Extrapolation) -> Any:
    x, xlabel = _abscissa(result)
    title = f"{_title(result)}: χ²/dof = {result.chi2:.0f}/{result.dof:.0f}"
    axes = style.new_axes(xlabel, "(orbit − fit)/error", title)
    axes.axhspan(-2, 2, color="0.92")
    axes.axhline(0, color="black", linewidth=0.5)
    orbits = result.orbits
    style.points(axes, x[orbits.shell], orbits.residual, 0 * orbits.residual, color=style.RESULT)
    return axes


def _title(result: Extrapolation) -> str:
    return f"{result.geometry.lattice}, {result.label}" + ", by slice" * result.settings["slices"]


def _abscissa(result: Extrapolation) -> tuple[Floats, str]:
    c = result.coordinates
    spatial = "spatial " if "nt" in c else ""
    if "pq" in c:
        return 2 * (c["p2"] + c["q2"] + c["pq"]) / 3, "$a^2(p^2+q^2+r^2)/3$"
    if "r2" in c:
        return (
            (c["r_fm"], f"{spatial}$R$ (fm)")
            if "r_fm" in c
            else (np.sqrt(c["r2"]), f"{spatial}$R/a$")
        )
    return (c["p_gev"], f"{spatial}$p$ (GeV)") if "p_gev" in c else (c["p2"], f"{spatial}$a^2p^2$")


def _flattening(result: Extrapolation) -> tuple[Floats, str]:
    """A propagator falls so fast that its artifacts show only in p²F."""
    ones, c = np.ones(len(result.value)), result.coordinates
    if result.settings["dressing"]:
        return ones, "$p^2F$"
    if "n2" in c and "nt" not in c and (result.value > 0).all():
        if np.ptp(np.log(result.value * c["p2"])) < np.ptp(np.log(result.value)):
            return c["p2"], "$p^2F$"
    return ones, "$F$"
