"""The methods that give a value for each shell, and the fit of each time slice by itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from h4mpi._errors import UndeterminedError
from h4mpi._types import Floats
from h4mpi.extrapolation.bayes.average import Announce, silent
from h4mpi.extrapolation.checks.window import sparse_shells
from h4mpi.extrapolation.classic.cornell import fit_cornell
from h4mpi.extrapolation.classic.democratic import fit_democratic
from h4mpi.extrapolation.classic.global_fit import fit_global
from h4mpi.extrapolation.classic.local import fit_local
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.free_shells import fit_auto
from h4mpi.extrapolation.linear import bases
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.request import support
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.settings import Resolved
from h4mpi.geometry import Shells

Outcome = TypeVar("Outcome")


def fit_shells(
    analysis: Analysis, n2_max: float | None = None, announce: Announce = silent
) -> tuple[list[Fit], list[int]]:
    """A fit for each time slice, and the slices that could not be fitted."""
    if n2_max is not None:
        analysis = replace(
            analysis, shells=analysis.shells.window(analysis.settings.n2_min, n2_max)
        )
    return _each_slice(analysis, lambda shells: _fit(analysis, shells, announce))


def fit_curves(analysis: Analysis, announce: Announce) -> tuple[list[CurveFit], list[int]]:
    """The same for `--method smooth`, in lattice units."""

    def curve(shells: Shells) -> CurveFit:
        support.require_curve(shells)
        support.require_two_directions(shells)
        return Plan.in_lattice_units(analysis.dataset(shells)).fit(announce)

    return _each_slice(analysis, curve)


def _each_slice(
    analysis: Analysis, method: Callable[[Shells], Outcome]
) -> tuple[list[Outcome], list[int]]:
    shells, fits, skipped, causes = analysis.shells, [], [], []
    for sector in np.unique(shells.sector):
        try:
            fits.append(method(shells.keep(shells.sector == sector)))
        except UndeterminedError as cause:
            skipped.append(int(sector))
            causes.append(str(cause))
    if not fits:
        raise UndeterminedError(" ".join([causes[0], *map(str, sparse_shells(analysis))]))
    return fits, skipped


def _fit(analysis: Analysis, shells: Shells, announce: Announce) -> Fit:
    s, data = analysis.settings, analysis.data
    match s.method:
        case "democratic":
            return fit_democratic(data, shells, s.cut, s.cut_size)
        case "local":
            slopes = None if s.slopes == "interpolate" else _functions(s, shells.x)
            return fit_local(data, shells, s.order, s.target, slopes)
        case "global":
            return fit_global(data, shells, s.order, s.target, _functions(s, shells.x))
        case "cornell":
            return fit_cornell(data, shells)
        case _:
            support.require_full_shells(data, shells, s.target)
            return fit_auto(analysis.dataset(shells), announce)


def _functions(s: Resolved, x: Floats) -> Floats:
    match s.basis or s.slopes:
        case "chebyshev":
            return bases.chebyshev(x, s.degree)
        case "fourier":
            return bases.fourier(x, s.degree)
        case "massive":
            return bases.massive(x, s.mass)
        case _:
            return bases.laurent(x, s.powers)
