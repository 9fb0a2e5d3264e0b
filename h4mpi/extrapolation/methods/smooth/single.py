"""`--method smooth`: one curve through the orbits of one ensemble."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._errors import InputError, UndeterminedError
from h4mpi._types import Floats
from h4mpi.extrapolation.bases import unit_interval
from h4mpi.extrapolation.fit import Data, Fit
from h4mpi.extrapolation.goodness import scatter_warning
from h4mpi.extrapolation.methods.smooth.average import fit_curve
from h4mpi.extrapolation.methods.smooth.question import Piece, Question
from h4mpi.geometry import Shells

MIN_ORBITS, MIN_SHELLS = 6, 3
SHARED_NOISE = ("orbits scatter less than their errors, so the rest is taken as shared noise",)
_BLIND, _FEW_ORBITS = 0.25, 20
_ONE_RAY = 1e-3  # the rms spread of p^[4]/(p²)² about a smooth function of p²
_MEASURE = (
    "Measure a second direction of clearly different {s}^[4]/({s}²)², such as (1,1,1,0) beside "
    "(1,1,1,1), over the same range; or a second lattice spacing, for `h4mpi continuum`"
)


def require_points(shells: Shells) -> None:
    if shells.vectors.shape[1] > 1:
        raise InputError("a smooth curve is a function of one momentum or position, not of pairs")
    if len(shells.orbit) < MIN_ORBITS or len(shells) < MIN_SHELLS:
        raise UndeterminedError(
            f"the data cannot support an extrapolation: the window holds {len(shells.orbit)} "
            f"orbits in {len(shells)} shells, and a curve needs {MIN_ORBITS} in {MIN_SHELLS}. "
            "Widen the window (--n2-min, --n2-max)"
        )


def fit_smooth(data: Data, shells: Shells, target: str, dressing: bool, at: Floats | None) -> Fit:
    """The curve at the squares `at`, in lattice units, or else at the shells."""
    require_points(shells)
    remedy = _MEASURE.format(s=shells.symbols)
    if _on_one_ray(shells):
        raise UndeterminedError(
            "the data cannot tell artifacts from physics: they lie on a single ray, where every "
            f"invariant is a function of {shells.symbols}². {remedy}"
        )
    question = Question([Piece(data, shells)], target, shells.x if at is None else at, dressing)
    curve = fit_curve(question)
    (fit,), part, level = curve.fits, curve.layout.curve, curve.levels[0]
    warnings = scatter_warning(level)
    if curve.blindness > _BLIND:
        warnings += (
            "the data can hardly tell artifacts from physics, so the result leans on the priors "
            f"and its errors are wide. {remedy}",
        )
    if len(shells.orbit) < _FEW_ORBITS:
        warnings += (
            f"the data say little about the artifacts ({len(shells.orbit)} orbits in the window), "
            "so the result leans on the priors",
        )
    return replace(
        fit,
        value=fit.value[part],
        estimator=replace(fit.estimator, loadings=fit.estimator.loadings[part]),
        systematic=curve.artifacts.keep(part).compressed(),
        models=curve.models,
        noise=curve.state.noises[0],
        corrected=curve.corrected,
        notes=SHARED_NOISE * bool(level < 1),
        warnings=warnings,
    )


def _on_one_ray(shells: Shells) -> bool:
    x = shells.x[shells.index]
    ratio = (shells.vectors**4).sum(axis=(1, 2)) / x**2
    trend = chebvander(unit_interval(np.log(x)), min(3, len(x) // 4))
    return bool(np.std(ratio - trend @ np.linalg.lstsq(trend, ratio)[0]) < _ONE_RAY)
