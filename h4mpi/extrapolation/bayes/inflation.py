"""Variance inflation: the noise is raised where the data scatter more than their errors allow."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from h4mpi.extrapolation.bayes.average import Announce
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.linearised import Linearised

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
