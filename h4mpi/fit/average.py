"""The average over models.

    value = Σ P_m value_m,    covariance = Σ P_m [covariance_m + (value_m − value)²]

The second line is the law of total variance. The weights are tempered evidences, P_m ∝ Z_m^τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from h4mpi._types import Announce, Floats
from h4mpi.fit.estimate import ARTIFACTS, UNSEEN_NOISE, Budget, Covariance, joined
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linear import Estimator, Fit
from h4mpi.fit.linearised import Linearised, ModelFit
from h4mpi.fit.search import Search, search

TEMPERING = 0.5  # a model may cancel the leading artifact by chance, and win by small priors alone
HOPELESS = 25  # this far behind in ln evidence, a model is not searched in full
NEGLIGIBLE_WEIGHT = 0.01
PRIOR_DRAWS = 416  # times the root of a model's weight; their pairing then hardly moves an error


@dataclass(frozen=True, eq=False)
class Average:
    value: Floats
    weights: dict[str, float]  # by the name of the model, the largest first
    leader: ModelFit  # the model of the largest weight
    estimators: list[Estimator]  # one for each dataset
    budget: Budget  # all but what resampling gives

    def fit(self, dataset: int) -> Fit:
        """One dataset's part in the values. Its residuals are those of the leading model."""
        own = self.leader.equations.datasets[dataset]
        estimator, unsampled = self.estimators[dataset], own.data.bin_means is None
        shared = "orbits scatter less than their errors, so the rest is taken as shared noise"
        return Fit(
            value=self.value,
            estimator=estimator,
            residuals=self.leader.residuals(dataset) / own.error,
            respond=partial(self.leader.respond, dataset),
            dof=self.leader.dof(dataset),
            models=self.weights,
            scatter=own.noise.scatter,
            unsampled=own.noise.seen_through(estimator).compressed() if unsampled else None,
            notes=(shared,) if own.noise.excess < 1 else (),
        )


def average(models: Sequence[Linearised], announce: Announce, draws: int = PRIOR_DRAWS) -> Average:
    """All models must have the same datasets."""
    searched = _searched(models, announce)
    weights = softmax([TEMPERING * found.ln_evidence for _, found in searched])
    chosen = [i for i in np.argsort(-weights) if weights[i] > NEGLIGIBLE_WEIGHT]
    weights = weights[chosen] / weights[chosen].sum()

    datasets = models[0].datasets
    fits: list[ModelFit] = []
    estimators = []
    for index, weight in zip(chosen, weights, strict=True):
        announce(f"averaging model {len(fits) + 1} of {len(chosen)}")
        equations, found = searched[index]
        fits.append(ModelFit.of(equations, found, round(draws * weight**0.5)))
        estimators.append([fits[-1].estimator(e) for e in range(len(datasets))])
    mixed = [Estimator.mixture(list(own), weights) for own in zip(*estimators, strict=True)]

    values = np.array([fit.prediction.value for fit in fits])
    value = weights @ values
    within = [
        {part: covariance.scaled(weight**0.5) for part, covariance in fit.budget.items()}
        for fit, weight in zip(fits, weights, strict=True)
    ]
    between = Covariance.of(by_row(np.sqrt(weights), values - value).T)
    unseen = [d.noise.unseen_through(own) for d, own in zip(datasets, mixed, strict=True)]
    budget = joined(*within, {ARTIFACTS: between, UNSEEN_NOISE: Covariance.total(unseen)})

    by_name: dict[str, float] = {}
    for fit, weight in zip(fits, weights, strict=True):
        name = fit.equations.model.name
        by_name[name] = by_name.get(name, 0) + float(weight)
    ranked = dict(sorted(by_name.items(), key=lambda item: -item[1]))
    return Average(value, ranked, fits[0], mixed, budget)


def _searched(models: Sequence[Linearised], announce: Announce) -> list[tuple[Linearised, Search]]:
    """A rough search of every model, and a full one of those that stand a chance."""
    announce("weighing the models")
    rough = [search(fitted.model, fitted.problem) for fitted in models]
    best = max(found.ln_evidence for found in rough)
    return [
        (fitted, search(fitted.model, fitted.problem, found))
        for fitted, found in zip(models, rough, strict=True)
        if found.ln_evidence > best - HOPELESS
    ]
