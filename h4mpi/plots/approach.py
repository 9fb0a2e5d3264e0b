"""How the ensembles approach the continuum, at a few points of the curve."""

from typing import Any

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.errors.posterior import CURVE, curve_of
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.plots import style
from h4mpi.plots.limit import unit_of_points, unit_of_values

_PLACES = (0.05, 0.3, 0.55, 0.8)  # of the points, within the range that most ensembles share


def approach(result: Extrapolation) -> Any:
    """A panel for each point, with the difference of each ensemble from the continuum against a².

    The error of that difference is a band, since one fitted term moves all ensembles together.
    """
    (x,), limit = result.coordinates.values(), result.limit
    assert limit
    relative = (np.abs(result.value) > 5 * result.error).all() and "zero_at" not in result.settings
    chosen = _points(result, np.isfinite(limit.value).sum(axis=0))
    columns = min(len(chosen), 2)
    rows = -(-len(chosen) // columns)
    figure = style.new_figure(7, 1.7 + 2.2 * rows)
    for panel, i in enumerate(chosen):
        axes = figure.add_subplot(rows, columns, panel + 1)
        scale = 100 / abs(result.value[i]) if relative else 1
        a2, (difference, error) = limit.spacing**2, _differences(result, i) * scale
        axes.axhline(0, color="black", linewidth=0.5)
        order = np.array([k for k in np.argsort(a2) if np.isfinite(difference[k])], int)
        along, centre, width = (np.append(0, own[order]) for own in (a2, difference, error))
        style.band(axes, along, centre, width, "the fit, and its error")
        axes.plot(a2, difference, "o", color=style.RAW, zorder=6, label="ensembles")
        total = f"±{result.error[i] * scale:.2g}{'%' if relative else ''}"
        title = f"{x[i]:.3g} {unit_of_points(result)}: the limit has {total}"
        axes.set_title(title, fontsize="medium")
        axes.set_xlim(-0.06 * a2.max(), 1.08 * a2.max())
        if panel >= len(chosen) - columns:
            axes.set_xlabel(f"$a^2$ ({style.literal(result.units.length)}²)")
    unit = " (%)" if relative else unit_of_values(result)
    figure.supylabel(f"{style.quantity(result)} − continuum{unit}", fontsize="medium")
    figure.suptitle("The approach to a = 0")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return axes


def _points(result: Extrapolation, seen: np.ndarray) -> np.ndarray:
    """Where most ensembles have data. At the point of normalisation they agree by definition."""
    shared = np.flatnonzero((seen >= min(3, seen.max())) & (result.error > 0))
    if not len(shared):
        shared = np.arange(len(seen))
    return np.unique(shared[(np.array(_PLACES) * len(shared)).astype(int)])


def _differences(result: Extrapolation, point: int) -> Floats:
    """(value or error, ensemble). Each ensemble is first normalised as the continuum is."""
    (x,), limit, posterior = result.coordinates.values(), result.limit, result.posterior
    assert limit
    if posterior is None:  # before format version 4, files held no correlations between them
        return np.array([limit.value[:, point] - result.value[point], limit.error[:, point]])
    here, found = posterior.interpolation(x[[point]]), []
    for ensemble in range(len(limit.names)):
        own = posterior[curve_of(ensemble)].value
        value, gradient = here @ own, here
        if posterior.anchor:
            there, wanted = (
                posterior.interpolation(np.array(posterior.anchor[:1])),
                posterior.anchor[1],
            )
            if "zero_at" in result.settings:
                value, gradient = value - there @ own, here - there
            else:
                factor = wanted / (there @ own)
                value, gradient = value * factor, (here - there * value / (there @ own)) * factor
        both = posterior.gradient({curve_of(ensemble): gradient, CURVE: -here})
        difference = posterior.estimate.propagated(value - result.value[point], both)
        found.append([difference.value[0], difference.error[0]])
    return np.where(np.isfinite(limit.value[:, point]), np.transpose(found), np.nan)
