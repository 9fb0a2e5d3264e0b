"""The figures of a continuum limit."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from h4mpi._types import Floats, Mask
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.plots import style

_RATIO_POINTS = 16
_PERTURBATIVE = 2  # GeV, from which the running is drawn


def curve(result: Extrapolation) -> Any:
    """Each ensemble before and after its H4 step, the continuum, and below them their ratio."""
    (x, xlabel), orbits, limit = _abscissa(result), result.orbits, result.limit
    assert limit and orbits.corrected is not None and orbits.corrected_error is not None
    assert orbits.continuum is not None
    relative = bool(orbits.continuum.min() > 0 or orbits.continuum.max() < 0)
    label = "ratio to the continuum" if relative else f"less the continuum{unit_of_values(result)}"
    top, bottom = style.two_panels(xlabel, _ordinate(result), label, "The continuum limit")

    unit = limit.factor * (result.units.hbar_c / limit.spacing) ** result.settings.get(
        "dimension", 0
    )
    for i, (own, where, look) in enumerate(_ensembles(result)):
        factor, constant = _renormalisation(result, own, where)
        raw = factor * (orbits.mean[own] * unit[i] + limit.constant[i]) + constant
        style.points(top, where, raw, 0 * raw, color=look["color"], alpha=0.4, fmt="x")
        value, error = factor * orbits.corrected[own] + constant, orbits.corrected_error[own]
        style.points(top, where, value, abs(factor) * error, **look)
        compared = _compared(value, abs(factor) * error, orbits.continuum[own], relative)
        style.points(bottom, *_binned(where, *compared), color=look["color"])
    top.plot([], [], "x", color="0.6", markersize=3, label="before the H4 step")

    if orbits.running is not None:
        where = result.orbit_points
        shown = np.argsort(where)[np.sort(where) > _PERTURBATIVE]
        top.plot(
            where[shown], orbits.running[shown], "k--", linewidth=0.8, label="perturbative part"
        )

    order = np.argsort(x)
    x, value, error = x[order], result.value[order], result.error[order]
    for axes, band in ((top, (value, error)), (bottom, _compared(value, error, value, relative))):
        if "at" in result.settings:
            style.points(axes, x, *band, color=style.RESULT, zorder=5, label="continuum")
        else:
            style.band(axes, x, *band, label="continuum")
    bottom.axhline(1 if relative else 0, color="black", linewidth=0.5)
    style.logarithmic_if_steep(top, orbits.corrected)
    return top


def _renormalisation(result: Extrapolation, own: Mask, where: Floats) -> tuple[float, float]:
    """The factor and the constant that put one ensemble's own curve on the continuum at μ."""
    orbits, settings = result.orbits, result.settings
    assert orbits.continuum is not None and orbits.smooth is not None
    smooth, continuum = orbits.smooth[own], orbits.continuum[own]
    if "mu" in settings:
        return float(np.interp(settings["mu"], where, continuum / smooth)), 0.0
    if "zero_at" in settings:
        return 1.0, float(np.interp(settings["zero_at"], where, continuum - smooth))
    return 1.0, 0.0


def _compared(value: Floats, error: Floats, curve: Floats, relative: bool) -> tuple[Floats, Floats]:
    return (value / curve, error / np.abs(curve)) if relative else (value - curve, error)


def _binned(x: Floats, value: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
    """Weighted means of neighbouring orbits, whose own scatter would hide the band."""
    edges = np.linspace(x.min(), x.max(), _RATIO_POINTS + 1)[:-1]
    group, weight = np.unique(np.digitize(x, edges), return_inverse=True)[1], error**-2
    total = np.bincount(group, weight)
    means = (np.bincount(group, weight * column) / total for column in (x, value))
    return next(means), next(means), total**-0.5


def residuals(result: Extrapolation) -> Any:
    title = f"χ²/dof = {result.chi2:.0f}/{result.dof:.0f}"
    axes = style.residual_axes(_abscissa(result)[1], title)
    for own, where, look in _ensembles(result):
        style.points(axes, where, result.orbits.residual[own], 0 * where, **look)
    return axes


def _ensembles(result: Extrapolation) -> Iterator[tuple[Mask, Floats, dict[str, Any]]]:
    """Each one's orbits, their abscissa, and its look."""
    limit, orbits = result.limit, result.orbits
    assert limit and orbits.x is not None
    for i, (a, extents) in enumerate(zip(limit.spacing, limit.lattice, strict=True)):
        own = np.asarray(orbits.ensemble == i)
        where = result.orbit_points[own]
        label = f"a = {a:.3g} {style.literal(result.units.length)}, {_box(extents.tolist())}"
        color = style.ENSEMBLES[i % len(style.ENSEMBLES)]
        yield own, where, {"color": color, "label": label, "zorder": 2 + a / limit.spacing.max()}


def _box(extents: list[int]) -> str:
    """As in 24³×48."""
    runs = ((extent, len(list(equal))) for extent, equal in groupby(extents))
    return "×".join(f"{extent}{('', '²', '³', '⁴')[count - 1]}" for extent, count in runs)


def unit_of_points(result: Extrapolation) -> str:
    return style.literal(result.units.of_points(result.geometry.space == "position"))


def _abscissa(result: Extrapolation) -> tuple[Floats, str]:
    (x,), nt = result.coordinates.values(), result.settings.get("nt")
    label = f"${'R' if result.geometry.space == 'position' else 'p'}$ ({unit_of_points(result)})"
    return x, label if nt is None else f"spatial {label}, nt = {nt}"


def unit_of_values(result: Extrapolation) -> str:
    power = result.settings.get("dimension", 0)
    if not power or ("mu" in result.settings and "mom" not in result.settings):
        return ""
    unit = style.literal(result.units.of_values(power))
    return " (" + re.sub(r"\^([-\d.]+)$", r"$^{\1}$", unit) + ")"


def _ordinate(result: Extrapolation) -> str:
    s, unit = result.settings, unit_of_points(result)
    label = style.quantity(result) + unit_of_values(result)
    if "mom" in s:
        return f"{label}, MOM at {s['mu']:g} {unit}"
    if "mu" in s:
        return f"{label}, 1 at {s['mu']:g} {unit}"
    if "zero_at" in s:
        return f"{label}, 0 at {s['zero_at']:g} {unit}"
    return label
