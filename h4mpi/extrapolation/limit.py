"""`continuum_limit`: one fit of several lattice spacings, straight from their orbits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation import comparable
from h4mpi.extrapolation.analysis import Analysis
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.driver import fitted_orbits
from h4mpi.extrapolation.goodness import Goodness, goodness, scatter_warning
from h4mpi.extrapolation.methods.smooth import Curve, Piece, Question, fit_curve
from h4mpi.extrapolation.methods.smooth.single import SHARED_NOISE, require_points
from h4mpi.extrapolation.result import Extrapolation, FittedOrbits, Limit
from h4mpi.extrapolation.settings import HBAR_C, Settings, points, require_inside
from h4mpi.extrapolation.statistics import statistics

_POINTS = 60
_STRAINED = 3.5  # errors between a stated and a fitted spacing
_FAR = 0.15
_LOOSE = 0.05  # the relative error of a spacing, beyond that of the common scale
_NORMALISATION = "Check its spacing and its normalisation (--mu, --zero-at, --dimension)"


def continuum_limit(
    ensembles: Sequence[Ensemble],
    spacings: Sequence[Any],
    *,
    mu: float | None = None,
    zero_at: float | None = None,
    dimension: float = 0.0,
    dressing: bool = False,
    at: ArrayLike | None = None,
    n2_min: float = 5.0,
    n2_max: float | None = None,
    p2_max: float | None = None,
    names: Sequence[str] | None = None,
) -> Extrapolation:
    """The continuum curve of two or more ensembles, in GeV or fm.

    A spacing is in fm: 0.093, or with its error "0.093(1)" or (0.093, 0.001). `names` label the
    ensembles in messages. The other arguments are the flags of `h4mpi continuum`.
    """
    if isinstance(ensembles, Ensemble):
        ensembles = [ensembles]
    names = list(names or (f"ensemble {i + 1}" for i in range(len(ensembles))))
    stated = comparable.spacings(ensembles, spacings, names)
    if mu is not None and zero_at is not None:
        raise InputError("give --mu or --zero-at, not both")
    if not abs(dimension) <= 20:
        raise InputError(f"--dimension must be from −20 to 20, not {dimension}")
    window = Settings(
        method="smooth", n2_min=n2_min, n2_max=n2_max, p2_max=p2_max, dressing=dressing
    )
    analyses = [_analysis(e, window, name) for e, name in zip(ensembles, names, strict=True)]

    # The fit works in GeV alone; a distance in fm is `length` times one in 1/GeV.
    falling = analyses[0].shells.falling
    length, unit = (HBAR_C, "fm") if falling else (1.0, "GeV")
    ends = np.sqrt([(a.shells.x.min(), a.shells.x.max()) for a in analyses])
    ends *= stated[:, :1] if falling else HBAR_C / stated[:, :1]
    comparable.require_overlap(ends, names, unit)
    free, anchor = None, np.array([math.nan])
    for given, flag, kind in ((mu, "--mu", "factor"), (zero_at, "--zero-at", "constant")):
        if given is not None:
            free, anchor = kind, points(given, flag)
            require_inside(anchor, ends.min(), ends.max(), flag, unit)
    where = _default_points(ends, falling) if at is None else points(at)
    require_inside(where, ends.min(), ends.max(), "--at", unit)

    pieces = [
        Piece(analysis.data, analysis.shells, a / HBAR_C, error / a)
        for analysis, (a, error) in zip(analyses, stated, strict=True)
    ]
    squares, pivot = (where / length) ** 2, float(anchor[0] / length) ** 2
    target = analyses[0].settings.target
    curve = fit_curve(Question(pieces, target, squares, dressing, dimension, free, pivot))
    settings = {"method": "continuum", "mu": mu, "zero_at": zero_at, "dimension": dimension or None}
    settings |= {"n2_min": n2_min, "n2_max": n2_max, "p2_max": p2_max}
    settings = {
        k: v if isinstance(v, str) else float(v) for k, v in settings.items() if v is not None
    }
    extra: dict[str, Any] = {"dressing": bool(dressing)} | (
        {} if at is None else {"at": where.tolist()}
    )
    coordinates = {"r_fm" if falling else "p_gev": where}
    return _result(curve, analyses, names, stated, settings | extra, coordinates)


def _analysis(ensemble: Ensemble, window: Settings, name: str) -> Analysis:
    try:
        analysis = Analysis.of(ensemble, window)
        require_points(analysis.shells)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return analysis


def _default_points(ends: Floats, falling: bool) -> Floats:
    """Towards the cutoff, as far as two ensembles have data."""
    if falling:
        return np.linspace(np.sort(ends[:, 0])[1], ends.max(), _POINTS)
    return np.linspace(ends.min(), np.sort(ends[:, 1])[-2], _POINTS)


def _result(
    curve: Curve,
    analyses: list[Analysis],
    names: list[str],
    stated: Floats,
    settings: dict[str, Any],
    coordinates: dict[str, Any],
) -> Extrapolation:
    q, layout = curve.state.question, curve.layout
    fits = [replace(f, noise=n) for f, n in zip(curve.fits, curve.state.noises, strict=True)]
    parts = [statistics(a, [fit]).covariance for a, fit in zip(analyses, fits, strict=True)]
    statistical, systematic = sum(parts[1:], parts[0]), curve.artifacts + curve.spacings
    value, error = curve.value, (statistical + systematic).error
    qualities = [goodness(a.data, [fit]) for a, fit in zip(analyses, fits, strict=True)]

    at = q.at / q.to_physical(value[layout.spacing])[:, None]  # (ensemble, point), lattice units
    inside = [
        (x >= 0.98 * p.shells.x[0]) & (x <= 1.02 * p.shells.x[-1])
        for x, p in zip(at, q.pieces, strict=True)
    ]
    own, none = (value[layout.own], error[layout.own]), np.zeros(len(names))
    factor, constant = ((none + 1, none), own) if q.free == "constant" else (own, (none, none))
    alone, alone_error = (
        np.where(inside, v[layout.pieces].reshape(at.shape), np.nan) for v in (value, error)
    )
    limit = Limit(
        names=names,
        lattice=np.array([a.ensemble.geometry.lattice.extents for a in analyses]),
        stated_spacing=stated[:, 0],
        stated_spacing_error=stated[:, 1],
        spacing=value[layout.spacing] * HBAR_C,
        spacing_error=error[layout.spacing] * HBAR_C,
        factor=factor[0],
        factor_error=factor[1],
        constant=constant[0],
        constant_error=constant[1],
        chi2=np.array([quality.chi2 for quality in qualities]),
        dof=np.array([quality.dof for quality in qualities]),
        value=alone,
        error=alone_error,
        budget=curve.spacings.error[layout.curve],
    )
    each = [vars(fitted_orbits(a, [fit], x)) for a, fit, x in zip(analyses, fits, at, strict=True)]
    measured = {
        k: np.concatenate([o[k] for o in each]) for k, v in each[0].items() if v is not None
    }
    orbits = FittedOrbits(
        **measured,
        x=q.x,
        corrected=curve.corrected,
        ensemble=q.owner,
        corrected_error=curve.corrected_error,
    )
    return Extrapolation(
        geometry=analyses[q.finest].ensemble.geometry,
        settings=settings,
        coordinates=coordinates,
        value=value[layout.curve],
        statistical=_kept(statistical, layout.curve),
        systematic=_kept(systematic, layout.curve),
        samples=None,
        bin_counts=None,
        bootstrap=None,
        goodness=_joint(qualities),
        orbits=orbits,
        models=curve.models,
        notes=SHARED_NOISE * bool((curve.levels < 1).any()),
        warnings=_warnings(curve, analyses, limit, qualities),
        limit=limit,
        observable=analyses[0].ensemble.observable,
    )


def _kept(covariance: Covariance, part: slice) -> Covariance:
    return covariance.keep(part).compressed()


def _joint(qualities: list[Goodness]) -> Goodness:
    """The ensembles are independent, so their p-values combine by Fisher's rule."""
    from scipy.special import gammaincc

    chi2, dof = (sum(getattr(quality, name) for quality in qualities) for name in ("chi2", "dof"))
    for quality in qualities:
        if math.isnan(quality.p_value):
            return Goodness(chi2, dof, math.nan, quality.basis)
    surprise = -sum(math.log(max(quality.p_value, 1e-300)) for quality in qualities)
    return Goodness(
        chi2, dof, float(gammaincc(len(qualities), surprise)), min(q.basis for q in qualities)
    )


def _offset(curve: Curve, limit: Limit, piece: int) -> float:
    """The least relative distance between an ensemble's curve and the finest one's."""
    ratio = limit.value[piece] / limit.value[curve.state.question.finest]
    ratio = ratio[np.isfinite(ratio)]
    return float(np.abs(ratio - 1).min()) if len(ratio) and not curve.state.question.free else 0.0


def _warnings(
    curve: Curve, analyses: list[Analysis], limit: Limit, qualities: list[Goodness]
) -> tuple[str, ...]:
    q, found = curve.state.question, []
    size = limit.lattice[:, 0] * limit.spacing
    loosest = np.hypot(_LOOSE, q.spacing_modes[1])
    if outlier := curve.state.outlier:
        name, others = limit.names[outlier.piece], "the rest" if len(size) > 2 else "the other"
        cause = _NORMALISATION
        if outlier.infrared:
            others += " at large distance" if q.falling else " at low momentum"
            cause = f"Finite volume is the likely cause: its L is {size[outlier.piece]:.2f} fm"
        found.append(f"{name} disagrees with {others}, and counts for less there. {cause}")
    for i, (name, analysis, quality) in enumerate(
        zip(limit.names, analyses, qualities, strict=True)
    ):
        found += [f"{name}: {warning}" for warning in analysis.warnings]
        found += scatter_warning(curve.levels[i], f"the orbits of {name}")
        if quality.rejected:
            ratio = quality.chi2 / quality.dof
            found.append(f"{name} disagrees with the fitted curve (χ²/dof = {ratio:.3g})")
        if (offset := _offset(curve, limit, i)) > _FAR and not outlier:
            found.append(
                f"{name} disagrees with the finest ensemble by {offset:.0%} or more everywhere, "
                f"which is much for an artifact. {_NORMALISATION}"
            )
        if (
            abs(limit.spacing[i] - limit.stated_spacing[i])
            > _STRAINED * limit.stated_spacing_error[i]
            > 0
        ):
            found.append(
                f"{name} disagrees with the rest at its stated spacing: "
                f"the curves match at {limit.spacing[i]:.4g} fm"
            )
        if (error := limit.spacing_error[i] / limit.spacing[i]) > loosest:
            found.append(
                f"the curves hardly fix the spacing of {name}, and it may be off by more than its "
                f"{error:.0%}. State it more precisely, or include the curve's bend (--n2-min 0)"
            )
    return tuple(found)
