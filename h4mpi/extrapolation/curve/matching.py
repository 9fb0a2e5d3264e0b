"""Scale setting by matching: spacings whose stated errors are wide.

A curve that is nearly a power matches at almost any stretch of the spacings. Gauss-Newton steps
would then drift towards windows that overlap less, since those have less to disagree about. The
evidence charges for that freedom, so the stretch is integrated over with the evidence.
"""

from dataclasses import replace

import numpy as np

from h4mpi.extrapolation.bayes.profile import integrate
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.curve.trials import LINEAR_SPACING, Trials


def matched(plan: Plan) -> Plan:
    """With the stretch at its posterior mean, and its posterior error left to be propagated."""
    if plan.spacings.looseness <= LINEAR_SPACING:
        return plan
    rest, stretch = plan.spacings.without_stretch()
    size = np.abs(stretch).max()
    held = replace(plan, spacings=rest, equal_boxes=_may_have_equal_boxes(plan)).thinned()
    trials = Trials.of(held)

    def ln_evidence(s: float) -> float:
        moved = replace(held, spacings=rest.shifted(s * stretch / size))
        return trials.fit(moved).second_search.ln_evidence

    profile = integrate(ln_evidence, size)
    assert profile
    spacings = rest.shifted(profile.mean * stretch / size)
    return replace(plan, spacings=spacings.propagating(profile.error * stretch / size))


def _may_have_equal_boxes(plan: Plan) -> bool:
    """Within 2σ. A term for the box would then vanish at the right stretch and hide the others."""
    ln_sizes, modes = np.log(plan.sizes), plan.spacings.fitted
    errors = np.linalg.norm(modes[:, None] - modes, axis=2)
    return bool((np.abs(ln_sizes[:, None] - ln_sizes) <= 2 * errors).all())
