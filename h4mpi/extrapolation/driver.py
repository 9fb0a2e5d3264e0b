"""`extrapolate`: fit, resample, test."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation.analysis import Analysis
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.fit import Fit
from h4mpi.extrapolation.goodness import Goodness, goodness
from h4mpi.extrapolation.result import Extrapolation, FittedOrbits
from h4mpi.extrapolation.scan import Truth, scan_continuum
from h4mpi.extrapolation.settings import HBAR_C, Settings
from h4mpi.extrapolation.statistics import statistics


def extrapolate(
    ensemble: Ensemble,
    method: str = "auto",
    *,
    n2_min: float = 5.0,
    n2_max: float | None = None,
    p2_max: float | None = None,
    slices: bool = False,
    target: str | None = None,
    order: int | None = None,
    basis: str | None = None,
    powers: tuple[int, int] | None = None,
    degree: int | None = None,
    slopes: str | None = None,
    mass: float | None = None,
    cut: str | None = None,
    cut_size: float | None = None,
    resampling: str | None = None,
    resamples: int | None = None,
    seed: int | None = None,
    dressing: bool = False,
    spacing: float | None = None,
    at: ArrayLike | None = None,
) -> Extrapolation:
    """Remove the hypercubic artifacts in the window ]n2_min, n2_max].

    `method` is "auto", "smooth", "global", "local", "democratic" or "cornell". The rest are the
    flags of `h4mpi analyze`, with the same defaults. Raises `InputError` for one that does not
    apply to the method, and for a window that cannot determine the result.
    """
    arguments = dict(locals())
    return run_analysis(Analysis.of(arguments.pop("ensemble"), Settings(**arguments)))


def run_analysis(analysis: Analysis, truth: Truth | None = None) -> Extrapolation:
    """With `truth`, the result is also tested against it."""
    fits, skipped = analysis.fit()
    data, settings = analysis.data, analysis.settings
    value = np.concatenate([fit.value for fit in fits])
    statistical, samples, bootstrap = statistics(analysis, fits)
    systematic = [fit.systematic for fit in fits if fit.systematic]
    quality = goodness(data, fits)
    result = Extrapolation(
        geometry=analysis.ensemble.geometry,
        settings=settings.given(),
        coordinates=_coordinates(analysis, fits),
        value=value,
        statistical=statistical,
        systematic=Covariance.blocks(systematic) if systematic else None,
        samples=None if samples is None else value + samples,
        bin_counts=None if samples is None else data.bin_counts,
        chain=None if samples is None else analysis.ensemble.chain,
        bootstrap=None if bootstrap is None else value + bootstrap,
        goodness=quality,
        models=_models(fits),
        parameters=_parameters(analysis, fits),
        orbits=fitted_orbits(analysis, fits, analysis.at),
        notes=_notes(analysis, fits),
        observable=analysis.ensemble.observable,
        scan=scan_continuum(analysis, fits, truth) if truth and not analysis.smooth else None,
    )
    return replace(result, warnings=_warnings(analysis, fits, skipped, result))


def _parameters(analysis: Analysis, fits: list[Fit]) -> dict[str, tuple[float, float]]:
    """Named parameters, with errors by the same route as the shell values'."""
    data, found = analysis.data, {}
    for fit in fits:
        suffix = f" (nt = {fit.shells.sector[0]})" if analysis.settings.slices else ""
        for name, row in fit.parameters.items():
            if analysis.settings.resampling == "none":
                spread = row * data.error[fit.shells.orbit]
            else:
                spread = row @ data.fluctuations(fit.shells)
            value = row @ data.mean[fit.shells.orbit]
            found[name + suffix] = (float(value), float(np.linalg.norm(spread)))
    return found


def fitted_orbits(analysis: Analysis, fits: list[Fit], at: Floats | None) -> FittedOrbits:
    """`at` holds the squares, in lattice units, of values that are not those of the shells."""
    rows = np.concatenate([fit.shells.orbit for fit in fits])
    sizes = np.concatenate([fit.shells.sizes for fit in fits])
    x = np.concatenate([fit.shells.x for fit in fits])
    shell = (
        np.arange(len(x))
        if at is None
        else np.abs(np.sqrt(x)[:, None] - np.sqrt(at)).argmin(axis=1)
    )
    corrected = [fit.corrected for fit in fits if fit.corrected is not None]
    return FittedOrbits(
        n=analysis.ensemble.n[rows],
        shell=np.repeat(shell, sizes),
        mean=analysis.data.mean[rows],
        error=analysis.data.error[rows],
        residual=np.concatenate([fit.residuals for fit in fits]),
        x=np.repeat(x, sizes) if corrected else None,
        corrected=np.concatenate(corrected) if corrected else None,
    )


def _coordinates(analysis: Analysis, fits: list[Fit]) -> dict[str, np.ndarray]:
    names, spacing, at = fits[0].shells.coordinates, analysis.settings.spacing, analysis.at
    columns = {n: np.concatenate([fit.shells.coordinates[n] for fit in fits]) for n in names}
    if at is not None:
        columns = {name: at / (analysis.shells.unit if name == "n2" else 1) for name in names}
    if spacing is not None:
        for name, physical, scale in (
            ("p2", "p_gev", HBAR_C / spacing),
            ("q2", "q_gev", HBAR_C / spacing),
            ("r2", "r_fm", spacing),
        ):
            if name in columns:
                columns[physical] = np.sqrt(columns[name]) * scale
    return columns


def _models(fits: list[Fit]) -> dict[str, float]:
    """Model weights, averaged over the sectors."""
    names = {name for fit in fits for name in fit.models}
    weights = {name: sum(fit.models.get(name, 0) for fit in fits) / len(fits) for name in names}
    return dict(sorted(weights.items(), key=lambda item: -item[1]))


def _notes(analysis: Analysis, fits: list[Fit]) -> tuple[str, ...]:
    reason = analysis.smooth_because
    switch = [f"{reason}, so auto fits one smooth curve, as --method smooth does"] if reason else []
    return _distinct([*switch, *(note for fit in fits for note in fit.notes)])


def _warnings(
    analysis: Analysis, fits: list[Fit], skipped: list[int], result: Extrapolation
) -> tuple[str, ...]:
    settings = analysis.settings
    suspected = any("--" in text for text in analysis.warnings) or bool(analysis.ensemble.cautions)
    found = [*analysis.warnings, *analysis.sparseness()]
    for warning in (warning for fit in fits for warning in fit.warnings):
        found.append(warning.partition(": narrow the window")[0] if suspected else warning)
    if skipped:
        found.append(f"the slices nt = {skipped} have too few orbits to fit, and are left out")
    if result.goodness.rejected:
        found.append(_misfit(result.goodness, settings.method, suspected))
    modes = min(len(result.statistical.signs), analysis.data.error_dof)
    if not (result.systematic or result.statistical.diagonal.any()) and modes < len(result.value):
        found.append(
            f"the covariance is singular: it has rank {modes:g} for {len(result.value)} shells, so "
            "a correlated fit to them fails. Take fewer shells, more bins, or --method auto"
        )
    if analysis.soft_shells and settings.n2_min >= 0:
        found.append(
            f"{analysis.soft_shells} shells with one leg at zero are left out: "
            "--n2-min -1 keeps them"
        )
    return _distinct(found)


def _misfit(quality: Goodness, method: str, suspected: bool) -> str:
    remedy = (
        "The systematic error grows with the misfit, but may still be too small: narrow the window"
        if method in ("auto", "smooth")
        else "Its errors leave the misfit out: narrow the window, or use --method auto"
    )
    if suspected:
        remedy = "The likely cause is in the ensemble's own warning"
    ratio = quality.chi2 / quality.dof
    return f"the ansatz does not describe the data (χ²/dof = {ratio:.3g}). {remedy}"


def _distinct(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))
