"""Artifacts that break rotational symmetry:  Σ I·c(u), for each product I of invariants."""

from collections import Counter

import numpy as np

from h4mpi._types import Floats
from h4mpi.fit.linalg import by_row
from h4mpi.fit.model import LOGARITHM, Prior, Role, Term, Transform
from h4mpi.fit.plan import Effect, Plan
from h4mpi.fit.series import Kinematics, affordable, degrees
from h4mpi.geometry.expansions import Expansion

_RATES = {
    "order": (1, 3),
    "degree": (0.02, 0.2, 0.5),
    "factors": (0.1, 1),
    "logarithm": (0.01, 0.5),
}
REMAINING_ANISOTROPIC = Prior(-2, (2, 1), _RATES)
ANISOTROPIC = Prior(0, (1.5, 1.5), _RATES, remaining=REMAINING_ANISOTROPIC)

# The lengths of the Chebyshev series. Longer ones change no result, as their priors are tiny.
ARTIFACT_DEGREES = {1: 9, 2: 9, 3: 5, 4: 6, 6: 4, 8: 2}  # by the order in a
# Pairs have series in three variables. Their degree is cut to this many columns for each order.
COLUMNS_PER_ORDER = 100


class Rotation(Effect):
    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        terms = invariant_terms(expansion, ANISOTROPIC)
        if transform is LOGARITHM:
            ratio = Term("ln p²/k²", Role.ANISOTROPIC, ANISOTROPIC, 1, _ln_ratio, {"order": 1})
            terms.append(ratio)
        return terms


def invariant_terms(expansion: Expansion, prior: Prior) -> list[Term]:
    legs = expansion.squares.shape[1]
    of_order = Counter(monomial.order for monomial in expansion.monomials)
    terms = []
    for index, monomial in enumerate(expansion.monomials):
        budget = COLUMNS_PER_ORDER // of_order[monomial.order]
        degree = degrees(legs, affordable(ARTIFACT_DEGREES[monomial.order], legs, budget))

        def columns(at: Kinematics, index: int = index, count: int = len(degree)) -> Floats:
            return by_row(at.invariants[:, index], at.series[:, :count])

        factors = len(monomial.degrees) - 1
        terms.append(
            Term(
                f"{monomial.name} at order a^{monomial.order}",
                Role.ANISOTROPIC,
                prior,
                len(degree),
                columns,
                {"order": monomial.order // 2 - 1, "degree": degree, "factors": factors},
            )
        )
    return terms


def _ln_ratio(at: Kinematics) -> Floats:
    """Data often carry a power of p², which is no periodic function."""
    if at.axis.soft:  # k² comes near to zero
        return np.zeros((len(at), 1))
    return np.log(at.p2[:, None] / at.squares)
