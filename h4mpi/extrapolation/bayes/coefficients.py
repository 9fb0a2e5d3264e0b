"""The posterior of one model's coefficients, averaged over draws of its priors.

Under the widths w, the coefficients have the covariance S = (XᵀC⁻¹X + w⁻²)⁻¹, and

    S = S XᵀC⁻¹X S + S w⁻² S.

The first part is noise, which resampling measures through the estimator. The second is what the
data leave unknown of each prior. It is a sum over coefficients, so it splits into the parts of a
budget, as in lsqfit.
"""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats, Mask
from h4mpi.extrapolation import linalg
from h4mpi.extrapolation.bayes.gaussian import Problem
from h4mpi.extrapolation.bayes.model import Model
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import ARTIFACTS, BOX, DISAGREEMENT, POWERS, Budget

_LEADING_PATTERNS = 2  # of a term's changes from draw to draw; more would claim chance overlaps


@dataclass(frozen=True, eq=False)
class Coefficients:
    mean: Floats
    root: Floats  # the mean of S is root @ rootᵀ
    needed: Mask  # the coefficients that the reported values depend on
    unknown: dict[str, Floats]  # by part of the budget: a root of their covariance

    @classmethod
    def of(cls, model: Model, problem: Problem, draws: Floats, needed: Mask) -> "Coefficients":
        """`draws` holds equally likely widths."""
        parts = {
            part: model.where(lambda term, part=part: term.prior.part == part)  # type: ignore[misc]
            for part in dict.fromkeys(term.prior.part for term in model.terms)
        }
        each, roots = [], linalg.RootSum(model.count)
        unknown = {part: linalg.RootSum(int(needed.sum())) for part in parts}
        for widths in draws:
            ridge = problem.solve(widths)
            each.append(ridge.coefficients)
            roots.add_triangle(ridge.root)
            shrinkage = ridge.shrinkage(needed)
            for part, members in parts.items():
                unknown[part].add(shrinkage[:, members & (widths > 0)])

        mean = np.mean(each, axis=0)
        for part, scatter in _shared_out(np.array(each) - mean, problem, parts).items():
            unknown[part].add(scatter[:, needed].T)
        norm = np.sqrt(len(draws))
        return cls(mean, roots.root / norm, needed, {p: s.root / norm for p, s in unknown.items()})

    def budget(self, gradient: Floats) -> Budget:
        """What the data leave unknown of values with this gradient."""
        needed = gradient[:, self.needed]
        return {part: Covariance.of(needed @ root) for part, root in self.unknown.items()}

    def gain(self, triangle: Floats) -> Floats:
        """S Rᵀ, for the triangle R of some whitened equations."""
        return self.root @ (triangle @ self.root).T


def _shared_out(scatter: Floats, problem: Problem, parts: dict[str, Mask]) -> dict[str, Floats]:
    """Split the scatter (draw, coefficient) between the draws into orthogonal parts.

    A part whose prior is scanned, as the box's is, takes what moves in step with its own effect on
    the data. The artifacts take the rest.
    """
    shares = {}
    for part, members in parts.items():
        if part in (BOX, POWERS, DISAGREEMENT):
            effect = scatter[:, members] @ problem.matrix[:, members].T
            patterns = linalg.svd(effect)[0][:, :_LEADING_PATTERNS]
            shares[part] = patterns.T @ scatter
            scatter = scatter - patterns @ shares[part]
    return shares | {ARTIFACTS: scatter}
