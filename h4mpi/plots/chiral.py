"""The fits in the quark mass, at a few momenta."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from h4mpi.ensemble.chiral import ChiralFit
from h4mpi.ensemble.derived import kinematics
from h4mpi.ensemble.joint import shared_orbits
from h4mpi.plots import style

_SHOWN = (0.03, 0.15, 0.4, 0.8)  # the orbits, by their rank in p²
_COLUMNS, _MOST_PANELS = 3, 12


def fits_in_the_mass(fits: Sequence[ChiralFit]) -> Any:
    """A panel for each observable."""
    fits = fits[:_MOST_PANELS]
    columns = min(len(fits), _COLUMNS)
    rows = -(-len(fits) // columns)
    figure = style.new_figure(4.2 * columns + 0.6, 3.4 * rows)
    for index, fit in enumerate(fits):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw(axes, fit)
        axes.legend(fontsize="small")
    return axes


def _draw(axes: Any, fit: ChiralFit) -> None:
    """A pole is drawn as it is, and dashed once it is subtracted."""
    limit, form = fit.limit(), fit.dependence
    n = shared_orbits(fit.ensembles)[0]
    variable, size = next(iter(kinematics(limit.geometry, n).items()))
    chosen = np.argsort(size)[np.unique((np.array(_SHOWN) * len(size)).astype(int))]
    masses = np.linspace(0, 1.05 * form.masses.max(), 60)
    beyond_pole = masses[masses > 0.7 * form.masses.min()] if form.pole else masses
    for orbit, color in zip(chosen, style.ENSEMBLES, strict=False):
        values, label = form.values[:, orbit], "$a^2p^2$" if variable == "p2" else "$R^2$"
        style.points(
            axes,
            form.masses,
            values,
            fit.errors[:, orbit],
            color=color,
            label=f"{label} = {size[orbit]:.2f}",
        )
        axes.plot(beyond_pole, form.curve(orbit, beyond_pole), color=color, linewidth=0.8)
        if form.pole:
            axes.plot(
                masses, form.curve(orbit, masses, pole=False), "--", color=color, linewidth=0.8
            )
        own = (limit.n == n[orbit]).all(axis=1)
        if own.any():
            error = limit.total_error[own]
            style.points(axes, np.zeros(1), limit.mean[own], error, color=color, fmt="s")
    axes.set(xlabel="$am$", ylabel=style.literal(limit.observable or "value"))
