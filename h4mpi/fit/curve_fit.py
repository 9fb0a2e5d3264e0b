"""The curve fit: datasets and models go in, and a posterior comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from h4mpi._types import Announce, Floats
from h4mpi.fit import linalg
from h4mpi.fit import posterior as names
from h4mpi.fit.average import PRIOR_DRAWS, Average, average
from h4mpi.fit.data import jackknife_factor
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.estimate import (
    SPACINGS,
    STATISTICS,
    UNSEEN_NOISE,
    Covariance,
    Estimate,
    joined,
    side_by_side,
)
from h4mpi.fit.gaussian import Problem
from h4mpi.fit.inflation import missed_noise, with_true_noise
from h4mpi.fit.linear import Estimator, Fit, estimate_of
from h4mpi.fit.linearised import Coefficients
from h4mpi.fit.model import IDENTITY, UNIT, Model, Prior, Role, Term
from h4mpi.fit.normalisation import Normalisation
from h4mpi.fit.posterior import CONSTANT, FACTOR, ORIGIN, SPACING, Posterior
from h4mpi.fit.prediction import (
    CurveModel,
    OrbitParts,
    best_expansion,
    converged,
    first_step,
    relative_size,
)
from h4mpi.fit.search import search
from h4mpi.fit.spacings import Spacings
from h4mpi.fit.state import State

MEASURED_ORIGINS = "measured origins"  # in the posterior: each dataset's own value at p = 0


@dataclass(frozen=True, eq=False)
class CurveFit:
    posterior: Posterior
    leader: CurveModel  # the model of the largest weight
    fits: list[Fit]  # for each dataset: its residuals in that model, and its part in the posterior
    parts: list[OrbitParts]  # for each dataset, in that model

    def effect_sizes(self, part: str) -> Floats:
        return self.sizes(lambda own: own.effects.get(part, 0 * own.smooth))

    def sizes(self, effect: Callable[[OrbitParts], Floats]) -> Floats:
        """(dataset, 2): its rms and its largest size, relative to the curve."""
        return np.array([relative_size(effect(own), own.continuum) for own in self.parts])


def fit_curve(
    datasets: list[Dataset],
    models: Sequence[Model],
    spacings: Spacings,
    normalisation: Normalisation,
    draws: int,
    announce: Announce,
) -> CurveFit:
    """Models whose transform does not apply to the data are left out."""
    state = State.start(datasets, spacings, normalisation)
    # One dataset is linearised about its data, unless a term is a large multiple of F. That term
    # would hold the noise of the data, and could then fit it away.
    if len(datasets) > 1 or any(model.means.any() for model in models):
        announce("fitting the spacings and the normalisations")
        expansion = models[0].expansion
        if any(model.expansion != expansion for model in models):
            thinned = State.start([own.thinned() for own in datasets], spacings, normalisation)
            expansion = best_expansion(first_step(thinned, models), models)
        state = converged(first_step(state, models), models, expansion).state
    curves = [CurveModel(state, model) for model in models if model.transform in state.transforms]
    curves = with_true_noise(curves, announce)
    found = average([curve for curve in curves if curve.stays_linear] or curves, announce, draws)

    leader, coefficients = found.leader.equations, found.leader.coefficients.mean
    assert isinstance(leader, CurveModel)
    missed = missed_noise(found.leader, announce)
    announce("resampling")
    fits = [found.fit(index) for index in range(len(datasets))]
    parts = [leader.at_orbits(coefficients, index) for index in range(len(datasets))]
    return CurveFit(_posterior(found, leader, fits, missed), leader, fits, parts)


def _posterior(
    found: Average, leader: CurveModel, fits: list[Fit], missed: Covariance
) -> Posterior:
    state, quantities = leader.state, leader.quantities(found.leader.coefficients.mean)
    lengths = {name: len(quantity.value) for name, quantity in quantities.items()}
    fitted = Posterior(leader.nodes, Estimate(found.value, {}), lengths, np.empty(0))

    budget = joined(found.budget, {UNSEEN_NOISE: missed})
    response = _response_to_spacings(found, state, fitted)
    if state.compares_couplings:
        budget = joined(budget, {SPACINGS: Covariance.of(response.T @ state.stated.propagated)})

    # The origins go through the same resampling as the curve, which keeps their correlations.
    estimate = _resampled(state.datasets, fits)
    if origins := len(estimate.value) - len(found.value):
        budget = side_by_side([budget, {}], [len(found.value), origins])
        lengths = lengths | {MEASURED_ORIGINS: origins}

    same_coupling = state.couplings[:, None] == state.couplings
    return Posterior(
        leader.nodes,
        estimate.widened(budget).compressed(),
        lengths,
        same_coupling @ response[:, fitted.rows(names.CURVE)],
        state.normalisation.fixed_point,
        tuple(term.parameter for term in leader.model.terms if term.parameter),
    )


def _resampled(datasets: list[Dataset], fits: list[Fit]) -> Estimate:
    """The values with their statistics, and then each dataset's origin, if all have one."""
    origins = [dataset.origin for dataset in datasets if dataset.origin]
    if len(origins) < len(datasets):
        each = [estimate_of(d.data, [part]) for d, part in zip(datasets, fits, strict=True)]
    else:
        measured = np.array(
            [d.data.mean[o.orbit[0]] for d, o in zip(datasets, origins, strict=True)]
        )
        each = []
        for index, (dataset, origin) in enumerate(zip(datasets, origins, strict=True)):
            picked = Estimator(origin, None, np.ones((1, 1)), -np.eye(len(datasets))[:, [index]])
            alone = Fit(measured, picked, np.empty(0), np.zeros_like, 0)
            each.append(estimate_of(dataset.data, [fits[index], alone]))
    if len(each) == 1:
        return each[0]
    total = joined(*(estimate.budget for estimate in each))
    budget = {part: own.compressed() for part, own in total.items()}
    if any(dataset.data.bin_means is None for dataset in datasets):
        return Estimate(each[0].value, budget)
    # One jackknife over the bins of all ensembles, scaled so that it gives their total variance.
    bins = np.vstack([_by_bin(dataset, own) for dataset, own in zip(datasets, each, strict=True)])
    return Estimate(each[0].value, budget, each[0].value - bins * (1 - 1 / len(bins)) ** -0.5)


def _by_bin(dataset: Dataset, estimate: Estimate) -> Floats:
    """(bin, value): shifts whose squares add up to the variance of the samples."""
    counts = dataset.data.bin_counts
    if estimate.samples is None or counts is None:  # they are bootstrap samples
        return estimate.budget[STATISTICS].factor.T
    shifts = (estimate.value - estimate.samples) * (counts.sum() / counts - 1)[:, None]
    return jackknife_factor(shifts, counts).T


def _response_to_spacings(found: Average, state: State, fitted: Posterior) -> Floats:
    """(dataset, value): the derivative with respect to the logarithm of a stated spacing.

    A larger spacing moves the model by ∂y/∂ ln a, just as if the data had moved the other way.
    """
    pairs = zip(found.estimators, state.slopes, strict=True)
    response = -np.array([estimator(slope) for estimator, slope in pairs])
    if not state.compares_couplings:
        return response
    for index in range(len(state.datasets)):  # these serve to compare the datasets with each other
        response[:, fitted.rows(names.curve_of(index))] = 0
    response[:, fitted.rows(names.SPACING)] += np.diag(fitted[names.SPACING].value)
    dimension = state.normalisation.dimension
    constants = state.constant * state.spacing**-dimension
    response[:, fitted.rows(names.CONSTANT)] += np.diag(dimension * constants)
    return response


# The value at p = 0 is often not the limit of the curve, since a zero mode feels the box most. So
# it has a small fit of its own. Each ensemble's measured value is normalised as its curve is, and
#
#     value = F₀ · (1 + the terms that the effects have there).


class OriginTerm(NamedTuple):
    prior: Prior
    columns: Floats  # (ensemble, coefficient)
    form: str | None = None


_FREE = 100  # times the largest value: the width of the prior of F₀


def with_origin(posterior: Posterior, dimension: float, terms: list[OriginTerm]) -> Posterior:
    if MEASURED_ORIGINS not in posterior:
        return posterior
    if SPACING not in posterior:  # one ensemble, in lattice units
        gradient = posterior.gradient({MEASURED_ORIGINS: np.ones((1, 1))})
        return posterior.with_quantity(ORIGIN, posterior[MEASURED_ORIGINS].value, gradient)

    values, gradient = _normalised(posterior, dimension)
    covariance = posterior.estimate.propagated(values, gradient).total
    size = np.hypot(values, covariance.error).max()
    terms = [OriginTerm(UNIT, np.full((len(values), 1), _FREE)), *terms]
    model, matrix = _model(terms), size * np.hstack([term.columns for term in terms])

    # The errors are mostly shared, through the normalisation.
    correlation = covariance.scaled(1 / covariance.error).dense() + 1e-10 * np.eye(len(values))
    whitening = linalg.inverse_triangle(np.linalg.cholesky(correlation).T).T / covariance.error
    white = whitening @ matrix
    problem = Problem.of(white, whitening @ values, len(values))
    widths = search(model, problem, search(model, problem)).draws(PRIOR_DRAWS)
    found = Coefficients.of(model, problem, widths, needed=np.arange(model.count) == 0)

    first = np.eye(1, model.count) * matrix[0, 0]
    estimator = first @ found.gain(white) @ whitening
    extended = posterior.with_quantity(ORIGIN, first @ found.mean, estimator @ gradient)
    unknown = found.budget(extended.gradient({ORIGIN: np.ones((1, 1))}).T @ first)
    return replace(extended, estimate=extended.estimate.widened(unknown))


def _normalised(posterior: Posterior, dimension: float) -> tuple[Floats, Floats]:
    """factor·y/a^D + constant for each ensemble, and its gradient."""
    y, factor, a = (posterior[name].value for name in (MEASURED_ORIGINS, FACTOR, SPACING))
    physical = y * a**-dimension
    derivatives = {
        MEASURED_ORIGINS: factor * a**-dimension,
        FACTOR: physical,
        CONSTANT: np.ones(len(y)),
        SPACING: -dimension * factor * physical / a,
    }
    gradient = posterior.gradient({name: np.diag(own) for name, own in derivatives.items()})
    return factor * physical + posterior[CONSTANT].value, gradient


def _model(terms: list[OriginTerm]) -> Model:
    """Only for its priors."""
    found = [
        Term(str(i), Role.OWN, own.prior, own.columns.shape[1], np.zeros_like, form=own.form)
        for i, own in enumerate(terms)
    ]
    return Model(IDENTITY, "", found)
