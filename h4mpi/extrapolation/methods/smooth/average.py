"""The average over families of curves, and its error budget."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.evidence import Mixture, shares_of
from h4mpi.extrapolation.fit import Fit
from h4mpi.extrapolation.methods.smooth.answer import Answer, Reader
from h4mpi.extrapolation.methods.smooth.held_out import missed_noise
from h4mpi.extrapolation.methods.smooth.pilot import settle
from h4mpi.extrapolation.methods.smooth.priors import Priors, search
from h4mpi.extrapolation.methods.smooth.question import Question
from h4mpi.extrapolation.methods.smooth.state import Linear, State
from h4mpi.extrapolation.solver import Estimator, by_row

_HOPELESS = 25.0  # behind the best in ln evidence, after a rough search
_REPRESENTATIVES = 24
# A family may cancel the leading artifact by chance, and then wins by its small priors alone.
_TEMPERING, _NEGLIGIBLE = 0.5, 0.01


@dataclass(frozen=True, eq=False)
class Curve:
    """Values are laid out as an `Answer`."""

    value: Floats
    fits: list[Fit]  # each piece's part in the values, and its residuals
    artifacts: Covariance
    spacings: Covariance
    models: dict[str, float]
    state: State
    levels: Floats  # each piece's variance, in units of its errors squared
    blindness: float  # how much of the artifacts' natural size the data leave unknown
    corrected: Floats  # each orbit without the terms that break rotations, in the answer's units
    corrected_error: Floats

    @property
    def layout(self) -> Answer:
        return Answer.of(self.state.question)


def fit_curve(question: Question) -> Curve:
    families, levels = settle(question)
    rough = [search(family.problem, family.groups) for family in families]
    best = max(priors.ln_evidence for priors in rough)
    tried = [
        (family, search(family.problem, family.groups, priors.best, thorough=True))
        for family, priors in zip(families, rough, strict=True)
        if priors.ln_evidence > best - _HOPELESS
    ]
    weights = shares_of(_TEMPERING * np.array([priors.ln_evidence for _, priors in tried]))
    chosen = [i for i in np.argsort(-weights) if weights[i] > _NEGLIGIBLE]
    shares = weights[chosen] / weights[chosen].sum()
    counts = np.where(weights < 0.1, _REPRESENTATIVES // 3, _REPRESENTATIVES)
    curves = [_posterior(tried[i][0], tried[i][1], levels, counts[i]) for i in chosen]

    values = np.array([curve.value for curve in curves])
    value = shares @ values
    artifacts = Covariance.of(by_row(np.sqrt(shares), values - value).T)
    spacings = Covariance.of(np.empty((len(value), 0)))
    for share, curve in zip(shares, curves, strict=True):
        artifacts += curve.artifacts.scaled(np.sqrt(share))
        spacings += curve.spacings.scaled(np.sqrt(share))
    leader, priors = tried[chosen[0]]
    artifacts += missed_noise(leader, priors.best, levels)
    fits = []
    for i, (fit, noise) in enumerate(zip(curves[0].fits, curves[0].state.noises, strict=True)):
        estimator = Estimator.mixture([curve.fits[i].estimator for curve in curves], shares)
        fits.append(replace(fit, value=value, estimator=estimator))
        artifacts += estimator.propagate(noise.own * np.sqrt(noise.unseen))
    models: dict[str, float] = defaultdict(float)
    for i, share in zip(chosen, shares, strict=True):
        models[tried[i][0].model.name] += float(share)
    return replace(
        curves[0],
        value=value,
        fits=fits,
        artifacts=artifacts.compressed(),
        spacings=spacings.compressed(),
        models=dict(models),
    )


def _posterior(family: Linear, priors: Priors, levels: Floats, count: int) -> Curve:
    """One family's curve, averaged over its priors."""
    state, q = family.state, family.state.question
    columns, data = family.system()
    basis, triangle = np.linalg.qr(state.whiten(columns))
    white = basis.T @ state.whiten(data)
    mixture = Mixture.of(triangle, white, priors.representatives(count), np.full(count, 1 / count))
    coefficients = mixture.filter @ white
    reader = Reader(family, coefficients)
    value, gradient = reader.answer()

    names = np.concatenate([[group.name] * group.shapes.shape[1] for group in family.groups])
    spacings = np.column_stack(
        [gradient @ mixture.root(names == "spacings", False), reader.scale_error()]
    )
    residuals = data - columns @ coefficients
    fits = []
    for piece, noise, own, design, left in zip(
        q.pieces, state.noises, *map(q.split, (basis, columns, residuals)), strict=True
    ):
        rows = noise.pull_back(own)
        estimator = Estimator(piece.shells, None, rows, -gradient @ mixture.filter)
        fitted = design @ mixture.filter
        respond: Callable[[Floats], Floats] = partial(_respond, piece.error, fitted, rows)
        dof = max(len(left) - float(np.sum(fitted * rows.T)), 0)
        fits.append(Fit(value, estimator, left / piece.error, respond, dof))

    natural = np.concatenate([group.natural for group in family.groups])
    breaking = names == "rotations"
    terms = by_row(1 / np.hypot(q.mean, q.error), columns[:, breaking])
    left = terms @ Mixture.of(triangle, white, natural[None], np.ones(1)).unresolved[0, breaking]
    return Curve(
        value,
        fits,
        Covariance.of(gradient @ mixture.root(names != "spacings")),
        Covariance.of(spacings),
        {},
        state,
        levels,
        float(np.linalg.norm(left) / np.linalg.norm(terms * natural[breaking])),
        *reader.corrected(residuals),
    )


def _respond(error: Floats, fitted: Floats, rows: Floats, data: Floats) -> Floats:
    return by_row(1 / error, data - fitted @ (rows @ data))
