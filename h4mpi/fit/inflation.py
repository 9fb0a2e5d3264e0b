"""Variance inflation: the noise is raised where the data scatter more than their errors allow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from h4mpi._types import Announce, Floats, Mask
from h4mpi.fit import linalg
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.estimate import Covariance
from h4mpi.fit.gaussian import Problem
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linearised import Linearised, ModelFit, estimator
from h4mpi.fit.noise import Noise, smooth_basis

DECISIVE = 4  # a gain in ln evidence that chance rarely gives
_PASSES = 3  # each dataset's noise changes the fit of the others
_LEAST_OWN_FRACTION = 1e-4

Fitted = TypeVar("Fitted", bound=Linearised)


def with_true_noise(models: list[Fitted], announce: Announce) -> list[Fitted]:
    """The models, with the noise that the residuals of the best of them call for."""
    evidences = []
    for index, fitted in enumerate(models):
        announce(f"fitting model {index + 1} of {len(models)}")
        evidences.append(fitted.first_search.ln_evidence)
    best = models[int(np.argmax(evidences))]
    factors = _variance_factors(best)
    if all(factor == 1 for factor in factors):
        return models
    # All are inflated alike, so that none gets less weight than its own errors gave it.
    common = max(1.0, *factors)
    datasets = []
    for dataset, factor in zip(best.datasets, factors, strict=True):
        noise = _rescaled(dataset, min(factor, 1)).noise.inflated(common)
        datasets.append(replace(dataset, noise=replace(noise, excess=factor)))
    return [fitted.with_datasets(datasets) for fitted in models]


def _variance_factors(fitted: Linearised) -> list[float]:
    """Each dataset's own variance is multiplied by r = χ²/dof, if that is decisively likelier.

    The gain in ln likelihood is dof·(r − 1 − ln r)/2. Since r is itself an estimate, the errors
    follow Student's t, whose variance is larger by dof/(dof − 2).

    Errors without samples do not say how much of the noise is shared. So r < 1 is then taken as
    the part that is not.
    """
    stated = fitted.datasets
    factors = [1.0] * len(stated)
    for _ in range(_PASSES):
        ridge, before = fitted.problem.solve(fitted.first_search.widths), list(factors)
        for i, problem in enumerate(fitted.problems):
            chi2, dof = problem.residual(ridge)
            least = _LEAST_OWN_FRACTION if stated[i].data.correlations_unknown else 1
            ratio = max(chi2 / max(dof, 1e-3), least / factors[i])
            if dof * (ratio - 1 - np.log(ratio)) / 2 > DECISIVE:
                student = 1 + 2 / max(dof - 2, 0.5)
                factors[i] *= ratio * student
        if factors == before:
            break
        fitted = fitted.with_datasets(list(map(_rescaled, stated, factors)))
    return factors


def _rescaled(dataset: Dataset, factor: float) -> Dataset:
    if factor >= 1:
        return replace(dataset, noise=dataset.noise.inflated(factor))
    return replace(dataset, noise=dataset.noise.mostly_shared(factor, dataset.shells))


# Cross-validation of the noise.
#
# The shared modes of the noise are estimated from the same bins that are fitted. A curve fit
# subtracts part of each mode, and does that better for those bins than for new ones, above all if
# the noise has long tails, as a ghost's has. So the jackknife error is too small. Here each bin
# goes through a fit whose noise was estimated without it, and the shortfall is added to the error.


FOLDS = 8
FEWEST_FOLD_BINS = 12  # degrees of freedom; fewer leave too little to estimate the noise from


def missed_noise(fit: ModelFit, announce: Announce) -> Covariance:
    """For one model, under its likeliest prior."""
    equations = fit.equations
    root = equations.problem.solve(fit.search.widths).root
    missed = Covariance.zero(len(fit.prediction.value))
    for index, dataset in enumerate(equations.datasets):
        if not needs_validation(dataset):
            continue
        announce(f"cross-validating the noise of ensemble {index + 1}")
        bins = dataset.data.fluctuations(dataset.shells)
        whole = estimator(equations, index, root, fit.prediction)
        quoted = (whole(bins) ** 2).sum(axis=1) + dataset.noise.unseen_through(whole).error ** 2
        held_out = _held_out(fit, index, bins)
        true = (held_out**2).sum(axis=1)
        shortfall = np.divide(true - quoted, true, out=np.zeros_like(true), where=true > quoted)
        missed += Covariance.of(by_row(np.sqrt(shortfall), held_out))
    return missed


def with_held_out_noise(dataset: Dataset) -> Dataset:
    """With the smooth noise that the modes fail to take out of bins that they have not seen.

    A comparison of evidences has no error to widen afterwards, so it needs this noise in advance.
    """
    if not needs_validation(dataset):
        return dataset
    noise, bins = dataset.noise, dataset.data.fluctuations(dataset.shells)
    left = np.hstack([fold.unexplained(bins[:, held]) for held, fold in folds(dataset)])
    basis = smooth_basis(dataset.shells, dataset.error, noise.own)
    along: Floats = basis.T @ by_row(1 / noise.own, left)
    # Few bins leave some combinations without noise, so each function also gets its own variance.
    along = np.hstack([along, np.diag(np.linalg.norm(along, axis=1))])
    along = linalg.triangle(along.T).T
    modes = np.hstack([noise.modes, by_row(noise.own, basis @ along)])
    return replace(dataset, noise=replace(noise, modes=modes))


def needs_validation(dataset: Dataset) -> bool:
    return dataset.noise.components > 0 and dataset.data.error_dof >= FEWEST_FOLD_BINS


def folds(dataset: Dataset) -> Iterator[tuple[Mask, Noise]]:
    """Some of the bins, and the noise as only the other bins show it."""
    assert dataset.data.bin_counts is not None
    fold_of_bin = np.arange(len(dataset.data.bin_counts)) % FOLDS
    for fold in range(FOLDS):
        held = fold_of_bin == fold
        noise = Noise.of_some_bins(dataset.data, dataset.shells, ~held)
        yield held, noise.inflated(dataset.noise.inflation)


def _held_out(fit: ModelFit, dataset: int, bins: Floats) -> Floats:
    """(value, bin): how each bin moves the values, in a fit that knows only the other folds."""
    equations = fit.equations
    matrix = equations.linear_system(dataset)[0]

    def moved(held: Mask, noise: Noise) -> Floats:
        """S XᵀC⁻¹ bins."""
        white = noise.whiten(matrix)
        problems = list(equations.problems)
        problems[dataset] = Problem.of(white, np.zeros(len(white)), len(white))
        root = Problem.joint(problems).solve(fit.search.widths).root
        return root @ ((white @ root).T @ noise.whiten(bins[:, held]))

    changes = [moved(held, noise) for held, noise in folds(equations.datasets[dataset])]
    return fit.prediction.gradient @ np.hstack(changes)
