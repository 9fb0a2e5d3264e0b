"""One covariance for the logarithms of several fits of Z to the same ensembles.

They share their configurations, Λ, the spacings, the unknown orders and the chiral limits. Each
such input is a change of the data, which goes through every fit. Artifacts and power corrections
are each observable's own, so two fits share them as far as they share an observable.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from h4mpi._types import Floats
from h4mpi.curves.factor import STATED_LAMBDA
from h4mpi.curves.perturbative import UNKNOWN_ORDERS
from h4mpi.ensemble.core import Product
from h4mpi.ensemble.joint import labels_of
from h4mpi.ensemble.products import OBSERVABLES
from h4mpi.fit.curve_fit import CurveFit
from h4mpi.fit.estimate import SPACINGS, STATISTICS, Covariance, Estimate, joined
from h4mpi.fit.linalg import by_row
from h4mpi.fit.posterior import FACTOR
from h4mpi.result.core import Result

_INPUTS = (STATED_LAMBDA, UNKNOWN_ORDERS)

Modes = dict[Hashable, Floats]  # by label: the shift of ln Z at each coupling


class Fitted(NamedTuple):
    product: Product
    result: Result
    fit: CurveFit
    series: Hashable  # fits of the same one lack the same orders

    @property
    def logarithms(self) -> Estimate:
        """ln Z at each coupling."""
        assert self.result.fitted
        own = self.result.fitted.estimate.keep(slice(self.fit.leader.state.couplings.max() + 1))
        return own.propagated(np.log(own.value), np.diag(1 / own.value))


def joint_estimate(fits: Sequence[Fitted]) -> Estimate:
    """Fit after fit. Each keeps its own errors."""
    each, modes = [own.logarithms for own in fits], [_shared_modes(own) for own in fits]
    value, count = np.concatenate([own.value for own in each]), len(each[0].value)
    powers = np.array([[own.product.get(name, 0) for name in OBSERVABLES] for own in fits])
    overlaps = powers / np.linalg.norm(powers, axis=1, keepdims=True)
    sizes = {len(own.get(STATISTICS, ())) for own in modes}
    budget = {}
    for part in joined(*(own.budget for own in each)):
        parts = [own.budget.get(part, Covariance.zero(count)) for own in each]
        labels = list(dict.fromkeys(label for own in modes for label in own.get(part, ())))
        if labels and (part != STATISTICS or len(sizes) == 1):
            shifts = [[own.get(part, {}).get(k, np.zeros(count)) for k in labels] for own in modes]
            factor = np.hstack(shifts).T
            norm = np.linalg.norm(factor, axis=1).clip(1e-300)
            factor = by_row(np.concatenate([own.error for own in parts]) / norm, factor)
        else:
            roots = [_symmetric_root(own.dense()) for own in parts]
            factor = np.vstack([np.kron(w, root) for w, root in zip(overlaps, roots, strict=True)])
        budget[part] = Covariance.of(factor)
    samples = [own.samples for own in each if own.samples is not None]
    alike = len(samples) == len(each) and len(sizes) == 1
    return Estimate(value, budget, np.hstack(samples) if alike else None)


def _symmetric_root(matrix: Floats) -> Floats:
    sizes, modes = np.linalg.eigh(matrix)
    return modes * np.sqrt(sizes.clip(0)) @ modes.T


def _shared_modes(own: Fitted) -> dict[str, Modes]:
    """By their part of the budget."""
    model, posterior, estimate = own.fit.leader, own.fit.posterior, own.logarithms
    state, found = model.state, defaultdict[str, Modes](dict)
    first = np.unique(state.couplings, return_index=True)[1]
    rows = posterior.rows(FACTOR).start + first

    def add(part: str, labels: Iterable[Hashable], dataset: int, changes: Floats) -> None:
        """Z is the inverse of the factor."""
        moved = -own.fit.fits[dataset].estimator(changes)[rows].T / posterior.estimate.value[rows]
        for label, shift in zip(labels, moved, strict=True):
            found[part][label] = found[part].get(label, 0) + shift

    for i, dataset in enumerate(model.datasets):
        at = model.orbits(i)
        for term in (term for term in model.model.terms if term.prior in _INPUTS):
            labels = [
                (own.series if term.prior is UNKNOWN_ORDERS else 0, k) for k in range(term.count)
            ]
            add(term.prior.part, labels, i, by_row(at.response, term.columns(at)))
        spacings = np.append(state.stated.fitted[i], state.stated.propagated[i])
        add(SPACINGS, range(len(spacings)), i, np.outer(state.slopes[i], spacings))
        for part, shifts in dataset.data.doubts.items():
            named = [(i, label) for label in labels_of(dataset.ensemble, part)]
            add(part, named, i, shifts[dataset.shells.orbit])
    if (
        samples := estimate.bootstrap if estimate.samples is None else estimate.samples
    ) is not None:
        found[STATISTICS] = dict(enumerate(samples - estimate.value))
    return found
