"""Whether the quarks of a Z factor have artifacts at tree level.

Wilson and clover quarks have none. Those of domain-wall quarks reach tens of percent. Over a window
they look like the a²p² ln a²p² of a loop, and no evidence tells the two apart, but they go to
another Z. Their size does tell them apart.
"""

from dataclasses import replace

from h4mpi.extrapolation.curve.physics import RenormalisationFactor
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.trials import Trials
from h4mpi.extrapolation.terms.isotropic import LEADING_LOGARITHM

# What one loop gives to clover quarks stays below these, even at c_SW = 1.8 and 0.09 fm.
LOOP_LOGARITHM = 0.5  # the coefficient of εℓ
LOOP_SIZE = 0.1  # the rms of all isotropic artifacts


def with_tree_level(plan: Plan) -> Plan:
    """With those artifacts, if a trial fit without them needs more than loops can give."""
    assert isinstance(plan.physics, RenormalisationFactor)
    thin = plan.thinned()
    trial = Trials.of(thin).fit(thin)
    logarithm = trial.coefficients[trial.model.places[LEADING_LOGARITHM]][0]
    if abs(logarithm) < LOOP_LOGARITHM and trial.isotropic_size < LOOP_SIZE:
        return plan
    return replace(plan, physics=replace(plan.physics, tree_level=True))
