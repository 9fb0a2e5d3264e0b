"""A fit that has left its data behind gives no result."""

import numpy as np

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi.extrapolation.bayes.transforms import SIGNIFICANCE
from h4mpi.extrapolation.checks.limit import LARGE_BOX_EFFECT
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.errors.posterior import CURVE
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.result.parts import relative_size

DIVERGED = 0.2  # the relative distance from the data at which a fit has failed
RUNAWAY = 10  # times the largest of the data, at which a result has failed


def require_near_data(analysis: Analysis, values: list[Floats]) -> None:
    """For the values of one ensemble."""
    data, orbits = analysis.data, analysis.shells.orbit
    largest = (np.abs(data.mean) + data.error)[orbits].max()
    reached = np.abs(np.concatenate(values)).max()
    if not reached < RUNAWAY * largest:
        cure = " ".join(f"{found}." for found in analysis.ensemble.cautions)
        raise InputError(
            f"the fit diverges: it reaches {reached:.2g}, while the data stay below {largest:.2g}. "
            + (f"The ensemble has a warning: {cure}" if cure else _CHECK_POINTS)
        )


_CHECK_POINTS = "Check that the lattice and the points were read as they were meant"


def has_diverged(curve: CurveFit, explained: bool) -> bool:
    """The model misses the data, or the continuum is nowhere near any ensemble.

    Where a mistake is known, it is enough that even the finest lattice's artifacts pass the curve,
    or that the boxes have to take up much of it.
    """
    state = curve.leader.state
    finest = curve.parts[state.finest]
    if explained and relative_size(finest.isotropic, finest.continuum)[1] > 1:
        return True
    box_effect = max(relative_size(parts.box, parts.continuum)[0] for parts in curve.parts)
    if explained and box_effect > LARGE_BOX_EFFECT:
        return True
    for dataset, fitted in zip(state.datasets, state.fitted, strict=True):
        allowed = DIVERGED * np.median(np.abs(dataset.mean)) + SIGNIFICANCE * dataset.error
        if np.median(np.abs(fitted - dataset.mean) / allowed) > 1:
            return True
    pairs = zip(state.datasets, curve.parts, strict=True)
    largest = max((np.abs(p.smooth) + np.abs(d.error * p.unit)).max() for d, p in pairs)
    return not np.abs(curve.posterior[CURVE].value).max() < RUNAWAY * largest


def of_limit(found: list[Diagnostic]) -> InputError:
    if found:
        return InputError("the fit diverges: " + ". ".join(map(str, found)))
    return InputError(
        "the fit diverges, as no curve describes all ensembles. Check that they hold the same "
        "quantity, and check --spacing, --mu, --zero-at, --dimension and --linear"
    )
