"""The figures that `Ensemble.plot` gives."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from h4mpi._library import one_blas_thread
from h4mpi.ensemble import Ensemble
from h4mpi.pipeline import paper
from h4mpi.plots import chiral, style
from h4mpi.plots import paper as figures
from h4mpi.plots.ensemble import orbits


def ensemble_figure(ensemble: Ensemble, kind: str | None) -> Figure:
    drawings: dict[str, Callable[[], Any]] = {"orbits": partial(orbits, ensemble)}
    if ensemble.chiral_fit:
        drawings["chiral"] = partial(chiral.fits_in_the_mass, [ensemble.chiral_fit])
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
