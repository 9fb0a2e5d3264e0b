"""The value at p = 0.

It is often not the limit of the curve, since a zero mode feels the box most. So it has a small fit
of its own. Each ensemble's measured value is normalised as its curve is, and then

    value = F₀ · (1 + Σ c·(a/a_max)ⁿ + c·[g(L) − g(L of the result)]).
"""

from dataclasses import replace

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import linalg, priors
from h4mpi.extrapolation.bayes.average import PRIOR_DRAWS
from h4mpi.extrapolation.bayes.coefficients import Coefficients
from h4mpi.extrapolation.bayes.gaussian import Problem
from h4mpi.extrapolation.bayes.model import Model, Role, Term
from h4mpi.extrapolation.bayes.search import search
from h4mpi.extrapolation.bayes.transforms import IDENTITY
from h4mpi.extrapolation.curve.fit import MEASURED_ORIGINS
from h4mpi.extrapolation.errors.posterior import CONSTANT, FACTOR, ORIGIN, SPACING, Posterior
from h4mpi.extrapolation.priors import Prior
from h4mpi.extrapolation.terms.box import FORMS

_FREE = 100  # times the largest value: the width of the prior of F₀


def with_origin(
    posterior: Posterior, dimension: float, orders: list[int], boxes: Floats | None
) -> Posterior:
    """`orders` are those in a. `boxes` has each ensemble's, and last that of the result."""
    if MEASURED_ORIGINS not in posterior:
        return posterior
    if SPACING not in posterior:  # one ensemble, in lattice units
        gradient = posterior.gradient({MEASURED_ORIGINS: np.ones((1, 1))})
        return posterior.with_quantity(ORIGIN, posterior[MEASURED_ORIGINS].value, gradient)

    values, gradient = _normalised(posterior, dimension)
    covariance = posterior.estimate.propagated(values, gradient).total
    size = np.hypot(values, covariance.error).max()
    model, matrix = _model(posterior[SPACING].value, orders, boxes)
    matrix *= size

    # The errors are mostly shared, through the normalisation.
    correlation = covariance.scaled(1 / covariance.error).dense() + 1e-10 * np.eye(len(values))
    whitening = linalg.inverse_triangle(np.linalg.cholesky(correlation).T).T / covariance.error
    white = whitening @ matrix
    problem = Problem.of(white, whitening @ values, len(values))
    draws = search(model, problem, search(model, problem)).draws(PRIOR_DRAWS)
    found = Coefficients.of(model, problem, draws, needed=np.arange(model.count) == 0)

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


def _model(spacings: Floats, orders: list[int], boxes: Floats | None) -> tuple[Model, Floats]:
    """The terms, and their columns (ensemble, coefficient)."""
    terms, blocks = [], []

    def add(name: str, role: Role, prior: Prior, block: Floats, form: str | None = None) -> None:
        terms.append(Term(name, role, prior, block.shape[1], lambda _: block, form=form))
        blocks.append(block)

    add("F₀", Role.PHYSICS, priors.NORMALISATION, np.full((len(spacings), 1), _FREE))
    if boxes is not None:
        for form in FORMS:
            sizes = np.array([form.of_box(box / boxes.min()) for box in boxes])
            add(str(form), Role.BOX, priors.ORIGIN_BOX, sizes[:-1] - sizes[-1], str(form))
    powers = (spacings / spacings.max())[:, None] ** np.array(orders)
    # Without orders the column is zero, and only gives the search a prior to scan.
    add("artifacts", Role.ISOTROPIC, priors.ORIGIN_ARTIFACT, powers if orders else 0 * blocks[0])
    return Model(IDENTITY, "", terms), np.hstack(blocks).astype(float)
