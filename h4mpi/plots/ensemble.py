"""The figures of an ensemble, before any fit of its curve."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from h4mpi.analysis import paper
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.chiral import ChiralFit
from h4mpi.ensemble.derived import kinematics
from h4mpi.ensemble.joint import shared_orbits
from h4mpi.fit.linalg import one_blas_thread
from h4mpi.plots import paper as figures
from h4mpi.plots import style


def orbits(ensemble: Ensemble) -> Any:
    """Each orbit's average. Those of equal p² or R lie above each other, as a fishbone."""
    known = kinematics(ensemble.geometry, ensemble.n)
    name, value, error = style.literal(ensemble.observable or "F"), ensemble.mean, ensemble.error
    if "r2" in known:
        x, xlabel = np.sqrt(known["r2"]), "$R/a$"
    elif "pq" in known:
        x, xlabel = known["p2"] + known["q2"] + known["pq"], "$a^2(p^2+q^2+r^2)/2$"
    else:
        x, xlabel = known["p2"], "$a^2p^2$"
        if style.is_flatter_dressed(x[x > 0], value[x > 0]):
            moving = x > 0
            x, value, error, name = (
                x[moving],
                (x * value)[moving],
                (x * error)[moving],
                f"p² × {name}",
            )
    title = f"{ensemble.geometry.lattice}, {len(ensemble.n)} orbits"
    axes = style.new_axes(xlabel, f"{name} (lattice units)", title)
    style.points(axes, x, value, np.nan_to_num(error), color=style.RAW)
    style.logarithmic_if_steep(axes, value)
    return axes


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


def ensemble_figure(ensemble: Ensemble, fit: ChiralFit | None, kind: str | None) -> Figure:
    drawings: dict[str, Callable[[], Any]] = {"orbits": partial(orbits, ensemble)}
    if fit:
        drawings["chiral"] = partial(fits_in_the_mass, [fit])
    if ensemble.run:
        drawings |= _of_the_study(ensemble, ensemble.run.mass)
    with one_blas_thread():
        return style.finished(style.chosen(drawings, kind)())


def _of_the_study(ensemble: Ensemble, mass: float) -> dict[str, Callable[[], Any]]:
    title = figures.title(ensemble.geometry.lattice, mass, ensemble.n_configs)

    def comparison(methods: tuple[str, ...]) -> Any:
        cells = [paper.measure(ensemble, method) for method in methods]
        return figures.comparison({c.method: c.curve for c in cells if c.curve}, mass, title)

    def scans() -> Any:
        cells = [paper.measure(ensemble, method) for method in paper.METHODS]
        return figures.scans({cell.method: cell.scan for cell in cells if cell.scan}, title)

    return {
        "raw-fishbone": partial(figures.raw_fishbone, ensemble, mass, title),
        **{name: partial(comparison, methods) for name, methods in figures.COMPARED.items()},
        "chi2-scan": scans,
    }
