"""The artifacts of a Z factor: large logarithms from loops, and perhaps more at tree level.

Wilson and clover quarks have none at tree level. Those of domain-wall quarks reach tens of percent.
Over a window they look like the a²p² ln a²p² of a loop, and no evidence tells the two apart, but
they go to another Z. Their size does tell them apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._types import Announce, Floats
from h4mpi.effects.spacing import Discretisation, even_powers
from h4mpi.fit.linalg import by_row
from h4mpi.fit.model import Prior, Role, Term
from h4mpi.fit.plan import Plan, trial
from h4mpi.fit.series import Kinematics

# Loops give quarks an a²p² ln a²p² that is as large as their a²p², and the two nearly cancel.
_RATES = {"order": (0.2, 0.45), "degree": (0.02, 0.1), "logarithm": (1.5, 2)}
# A known artifact of quarks is less sure of its isotropic part than of the rest.
REMAINING_LOOP_ISOTROPIC = Prior(-2.9, (0.3, 0.7), _RATES)
# A whole loop goes with g² and c_SW², so at equal ap it differs by a fifth between two couplings.
_WHOLE_RATES = _RATES | {"degree": (0.2, 0.45)}
LOOP_ISOTROPIC = Prior(-0.9, (0.3, 0.3), _WHOLE_RATES, remaining=REMAINING_LOOP_ISOTROPIC)
# With a large c_SW, a loop rises by up to 10% below a²p² = 1, and then stays level. Over a window
# that is nearly a change of Z, so the data cannot show that it is absent, and its size is fixed.
REMAINING_LEVEL = Prior(-4.6)
LEVEL = Prior(-3, remaining=REMAINING_LEVEL)
# Where quarks have artifacts at tree level, those are of order 1.
TREE_ISOTROPIC = Prior(-0.6, (0.5, 0.6), {"degree": (0.3, 0.6)})
# They then take the larger part, and the loops need no room for that of a large c_SW.
BESIDE_TREE = replace(LOOP_ISOTROPIC, centre=-1.6, rates=_RATES)

TREE_DEGREE = 6
# The ε of a²p² = 0.8. A domain wall of height M has its nearest singularity at −(1 − |1 − M|)².
TREE_SCALE = 0.1
# What one loop gives to clover quarks stays below these, even at c_SW = 1.8 and 0.09 fm.
LOOP_LOGARITHM = 0.5  # the coefficient of εℓ
LOOP_SIZE = 0.1  # the rms of all isotropic artifacts


@dataclass(frozen=True, kw_only=True, eq=False)
class QuarkDiscretisation(Discretisation):
    tree_level: bool = False

    def settled(self, plan: Plan, announce: Announce) -> Self:
        """With artifacts at tree level, if a trial without them needs more than loops can give."""
        found = trial(plan)
        logarithm = found.coefficients[found.model.places[even_powers(LOOP_ISOTROPIC)[1].name]][0]
        if abs(logarithm) < LOOP_LOGARITHM and found.isotropic_size < LOOP_SIZE:
            return self
        return replace(self, tree_level=True)

    def simplest(self) -> Self:
        return replace(self, tree_level=False) if self.tree_level else self

    def even_terms(self, plan: Plan) -> list[Term]:
        if self.tree_level:
            return [_tree_term(plan.spacings.value), *even_powers(BESIDE_TREE)]
        level = Term("a level loop", Role.ISOTROPIC, LEVEL, 1, lambda at: _turning(at)[:, None])
        return [*even_powers(LOOP_ISOTROPIC), level]

    def notes(self, plan: Plan) -> Iterator[str]:
        yield from super().notes(plan)
        if self.tree_level:
            yield (
                "the artifacts are larger than loops give, so they are also fitted at tree "
                "level, as for domain-wall quarks"
            )


def _turning(at: Kinematics) -> Floats:
    """t = ε/(ε + TREE_SCALE), which starts as a²p² and ends at 1."""
    return at.size / (at.size + TREE_SCALE)


def _tree_term(spacings: Floats) -> Term:
    """ε·c(t), which has a power series in a²p² and no logarithm.

    Tadpoles shift a parameter such as the height of a domain wall, so a second c goes with ln a.
    """
    degrees, middle = np.arange(TREE_DEGREE + 1), np.log(spacings).mean()

    def columns(at: Kinematics) -> Floats:
        series = by_row(at.size, chebvander(2 * _turning(at) - 1, TREE_DEGREE))
        return np.hstack([series, (np.log(at.spacing) - middle) * series])

    # The terms in a² may cancel, so that those in a⁴ lead.
    steps = {"degree": np.tile((degrees - 1).clip(0), 2)}
    count = 2 * len(degrees)
    return Term("tree level", Role.ISOTROPIC, TREE_ISOTROPIC, count, columns, steps)
