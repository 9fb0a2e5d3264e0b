"""The local H4 method of arXiv:0705.3523: a regression in each shell.

A shell uses the highest order that its orbits determine. One that cannot fix even the a² slope
borrows it from the others.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError, UndeterminedError
from h4mpi._options import declared, number, option
from h4mpi._types import Floats, Mask
from h4mpi.classic.method import Polynomial, columns, independent_terms, laurent, term_values
from h4mpi.ensemble import Ensemble
from h4mpi.fit.data import Data
from h4mpi.fit.goodness import grossly_large
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linear import RELEVANT, Estimator, Fit, Solution, Weights, solve
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import Monomial, artifact_terms

_REMEDY = Cure(
    "Widen the window ({}), or fit the slopes with fewer {}.", option.n2_max, option.powers
)


@dataclass(frozen=True, kw_only=True)
class Local(Polynomial):
    slopes: str = declared(
        None, "local (default laurent)", choices=("laurent", "interpolate", "massive")
    )
    mass: float = declared(
        None, "am: chooses among stored masses, or for --slopes massive", number, within=(0, 1e30)
    )

    def resolved(self, ensemble: Ensemble) -> Self:
        slopes, mass = self.slopes or "laurent", self.mass
        if slopes != "massive" and mass is not None:
            raise InputError(f"{option.mass} applies only to {option.slopes('massive')}")
        if slopes == "massive" and mass is None:
            if ensemble.run is None:
                raise InputError(
                    f"{option.slopes('massive')} needs {option.mass}, in lattice units"
                )
            mass = ensemble.run.mass
        found = replace(super().resolved(ensemble), slopes=slopes, order=self.order or 2, mass=mass)
        return found.with_powers(ensemble, slopes)

    def fit(self, data: Data, shells: Shells) -> Fit:
        functions = laurent(shells.x, self.powers) if self.slopes == "laurent" else None
        if self.slopes == "massive":  # those of a free propagator, (c₁ + c₂p²)/(p² + m²)²
            functions = laurent(shells.x, (0, 1)) / (shells.x[:, None] + self.mass**2) ** 2
        return _fit(data, shells, self.order, self.target, functions)


@dataclass(frozen=True, eq=False)
class _Regression:
    """All shells' own regressions, in the space of orbit data divided by their errors."""

    weights: Weights
    directions: list[Floats]  # orthonormal within each shell, or zero there
    intercept: Floats  # Σ_shell intercept·y/error is the shell's value
    determined: Mask

    @property
    def dof(self) -> int:
        shells = self.weights.shells
        fitted = np.sum([shells.total(direction**2) for direction in self.directions], axis=0)
        return round((shells.sizes - fitted)[self.determined].sum())

    def residuals(self, values: Floats) -> Floats:
        shells = self.weights.shells
        rest = by_row(self.determined[shells.index] / self.weights.error, values)
        for direction in self.directions:
            rest = rest - by_row(direction, shells.total(by_row(direction, rest))[shells.index])
        return rest


def _regress(weights: Weights, terms: list[Monomial]) -> _Regression:
    """Gram–Schmidt in all shells at once, carrying each direction's value at the target."""
    shells, index = weights.shells, weights.shells.index
    directions: list[Floats] = [weights.shell_error[index] / weights.error]
    at_target = [weights.shell_error]
    determined = np.ones(len(shells), dtype=bool)
    usable = determined.copy()
    for order in sorted({term.order for term in terms}):
        start = len(directions)
        for term in (term for term in terms if term.order == order):
            column, target = term.values / weights.error, np.zeros(len(shells))
            size = np.sqrt(shells.total(column**2))
            for direction, value in 2 * list(zip(directions, at_target, strict=True)):
                overlap = shells.total(direction * column)
                column, target = column - overlap[index] * direction, target - overlap * value
            norm = np.sqrt(shells.total(column**2))
            measured = norm > 1e-9 * size
            usable &= measured | (np.abs(target) <= RELEVANT * size * weights.shell_error)
            scale = measured / np.where(measured, norm, 1)
            directions.append(column * scale[index])
            at_target.append(target * scale)
        directions[start:] = [direction * usable[index] for direction in directions[start:]]
        if order == 2:
            determined = usable.copy()
    intercept = np.sum([d * v[index] for d, v in zip(directions, at_target, strict=True)], axis=0)
    return _Regression(weights, directions, intercept, determined)


def _interpolated(weights: Weights, term: Monomial, known: Mask) -> tuple[Floats, Floats]:
    """Rows and loadings for slopes taken linearly from the nearest shells that have one."""
    shells = weights.shells
    if not known.any():
        raise UndeterminedError(f"no shell in the window holds several orbits. {_REMEDY}")
    means, deviations = weights.split(term_values(shells, term))
    sources, wanting = np.flatnonzero(known), np.flatnonzero(~known)
    position = np.interp(shells.x[wanting], shells.x[sources], np.arange(len(sources)))
    used = np.unique([np.floor(position), np.ceil(position)]).astype(int)
    loadings = np.zeros((len(shells), len(used)))
    loadings[wanting] = by_row(means[wanting], np.maximum(0, 1 - abs(position[:, None] - used)))
    rows = (shells.index == sources[used, None]) * deviations
    return by_row(1 / (rows**2).sum(axis=1), rows) / weights.error, loadings


def _fit(data: Data, shells: Shells, order: int, target: str, slopes: Floats | None) -> Fit:
    """`slopes` holds the functions that the a² slopes are fitted with; None interpolates."""
    weights = Weights.of(data, shells)
    terms, notes = independent_terms(artifact_terms(shells, order, target))
    leading = [term for term in terms if term.order == 2]
    regression = _regress(weights, terms)
    estimator = Estimator.within_shells(shells, regression.intercept / weights.error)
    borrowing = ~regression.determined
    diagnostics: tuple[Diagnostic, ...] = ()
    if borrowing.any():
        if slopes is not None:
            # Fitting the shells' slopes with weights 1/error² is the global a² fit.
            shared = solve(weights, columns(shells, leading, slopes), _REMEDY)
            rows, loadings = shared.estimator.rows, by_row(borrowing, shared.estimator.loadings)
            diagnostics = _judge_slopes(data, shared, _regress(weights, leading))
        elif shells.legs.shape[1] == 1:
            rows, loadings = _interpolated(weights, leading[0], regression.determined)
        else:
            raise InputError(
                f"slopes interpolate in one variable only: use {option.slopes('laurent')}"
            )
        estimator = replace(estimator, rows=rows, loadings=loadings)
        notes += (f"{borrowing.sum()} of {len(shells)} shells borrow their slope from the others",)
    fit = Fit.linear(data, estimator, regression.residuals, regression.dof)
    return replace(fit, notes=notes, diagnostics=diagnostics)


def _judge_slopes(data: Data, shared: Solution, own: _Regression) -> tuple[Diagnostic, ...]:
    """The χ² of the slope fit is what the shared fit adds to the shells' own regressions."""
    mean = data.mean[shared.weights.shells.orbit]
    chi2 = float(np.sum(shared.residuals(mean) ** 2 - own.residuals(mean) ** 2))
    if not grossly_large(chi2, dof := shared.dof - own.dof):
        return ()
    evidence = (
        f"the slope ansatz does not describe the slopes (χ²/dof = {chi2 / dof:.3g}), so the errors "
        "of shells that borrow one are too small"
    )
    cure = Cure("Narrow the window, or use {}", option.method("auto"))
    return (Diagnostic(Cause.MISFIT, evidence, cure),)
