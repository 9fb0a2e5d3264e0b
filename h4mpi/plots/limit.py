"""The figures of a continuum limit."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from h4mpi._types import Floats, Mask
from h4mpi._units import HBAR_C
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.plots import style

_APPROACHES, _RATIO_POINTS = 4, 16
_PERTURBATIVE = 2  # GeV, from which the running is drawn


def curve(result: Extrapolation) -> Any:
    """Each ensemble before and after its H4 step, the continuum, and below them their ratio."""
    (x, xlabel), orbits, limit = _abscissa(result), result.orbits, result.limit
    assert limit and orbits.corrected is not None and orbits.corrected_error is not None
    assert orbits.continuum is not None
    relative = bool(orbits.continuum.min() > 0 or orbits.continuum.max() < 0)
    label = "ratio to the continuum" if relative else f"less the continuum{_unit(result)}"
    top, bottom = style.two_panels(xlabel, _ordinate(result), label, "The continuum limit")

    unit = limit.factor * (HBAR_C / limit.spacing) ** result.settings.get("dimension", 0)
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
    if orbits.corrected.min() > 0 and np.ptp(np.log10(orbits.corrected)) > 1.5:
        top.set_yscale("log")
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


def approach(result: Extrapolation) -> Any:
    """Each ensemble's curve against a², at a few points."""
    (x, xlabel), limit = _abscissa(result), result.limit
    assert limit
    relative = (np.abs(result.value) > 5 * result.error).all() and "zero_at" not in result.settings
    ylabel = f"{style.quantity(result)} − continuum" + (" (%)" if relative else _unit(result))
    axes = style.new_axes("$a^2$ (fm²)", ylabel, "The approach to a = 0")
    axes.axhline(0, color="black", linewidth=0.5)
    seen = np.isfinite(limit.value).sum(axis=0)
    shared = np.flatnonzero(seen >= min(2, seen.max()))
    chosen = np.unique(shared[np.linspace(0, len(shared) - 1, _APPROACHES).round().astype(int)])
    order = np.argsort(limit.spacing)
    for k, i in enumerate(chosen):
        scale = 100 / abs(result.value[i]) if relative else 1
        a2 = np.append(0, limit.spacing[order] ** 2) + 0.008 * k * limit.spacing.max() ** 2
        values = np.append(0, limit.value[order, i] - result.value[i]) * scale
        errors = np.append(result.error[i], limit.error[order, i]) * scale
        label = f"{x[i]:.3g} {'fm' if 'fm' in xlabel else 'GeV'}"
        style.points(axes, a2, values, errors, fmt="o:", elinewidth=1, linewidth=0.8, label=label)
    return axes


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
        where = np.sqrt(orbits.x[own]) * (a if "r_fm" in result.coordinates else HBAR_C / a)
        label = f"a = {a:.3g} fm, {_box(extents.tolist())}"
        color = style.ENSEMBLES[i % len(style.ENSEMBLES)]
        yield own, where, {"color": color, "label": label, "zorder": 2 + a / limit.spacing.max()}


def _box(extents: list[int]) -> str:
    """As in 24³×48."""
    runs = ((extent, len(list(equal))) for extent, equal in groupby(extents))
    return "×".join(f"{extent}{('', '²', '³', '⁴')[count - 1]}" for extent, count in runs)


def _abscissa(result: Extrapolation) -> tuple[Floats, str]:
    c, nt = result.coordinates, result.settings.get("nt")
    x, label = (c["r_fm"], "$R$ (fm)") if "r_fm" in c else (c["p_gev"], "$p$ (GeV)")
    return x, label if nt is None else f"spatial {label}, nt = {nt}"


def _unit(result: Extrapolation) -> str:
    power = result.settings.get("dimension", 0)
    if not power or ("mu" in result.settings and "mom" not in result.settings):
        return ""
    return " (GeV)" if power == 1 else f" (GeV$^{{{power:g}}}$)"


def _ordinate(result: Extrapolation) -> str:
    s, unit = result.settings, "fm" if "r_fm" in result.coordinates else "GeV"
    label = style.quantity(result) + _unit(result)
    if "mom" in s:
        return f"{label}, MOM at {s['mu']:g} {unit}"
    if "mu" in s:
        return f"{label}, 1 at {s['mu']:g} {unit}"
    if "zero_at" in s:
        return f"{label}, 0 at {s['zero_at']:g} {unit}"
    return label
