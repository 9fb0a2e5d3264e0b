"""What a continuum limit can show to be wrong with its spacings and its artifacts."""

from collections.abc import Iterator

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._units import Units
from h4mpi.extrapolation.request.couplings import STRAINED
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.result.parts import Limit

LOOSE_SPACING = 0.05  # the relative error of a fitted spacing that matching has failed to fix
LARGE_ARTIFACT = 0.3  # the rms of isotropic artifacts, at ten times their natural size
LARGE_BOX_EFFECT = 0.1  # its rms over all orbits, most of which lie far above the lowest momentum

LINEAR_CURE = "If the action has artifacts of order a, as Wilson quarks do, drop --no-linear"


def large_artifacts(request: LimitRequest, limit: Limit) -> Iterator[Diagnostic]:
    assert limit.isotropic is not None
    denied = not (request.linear or request.is_even_in_a)
    worst = int(limit.isotropic[:, 0].argmax())
    if (size := limit.isotropic[worst, 0]) > LARGE_ARTIFACT and denied:
        evidence = (
            f"the isotropic artifacts of {limit.names[worst]} are {size:.0%} (rms), where terms "
            "in a² are usually a few percent"
        )
        yield Diagnostic(Cause.LINEAR_ARTIFACTS, evidence, LINEAR_CURE)


def large_box_effects(limit: Limit) -> Iterator[Diagnostic]:
    if limit.box_effect is None:
        return
    worst = int(limit.box_effect[:, 0].argmax())
    if (size := limit.box_effect[worst, 0]) > LARGE_BOX_EFFECT:
        evidence = (
            f"the fit ascribes {size:.0%} (rms) of {limit.names[worst]} to its box, which is far "
            "more than a box usually does"
        )
        yield Diagnostic(Cause.DISAGREEMENT, evidence, "Check --spacing and --group")


def strained_spacings(limit: Limit, units: Units) -> Iterator[Diagnostic]:
    for name, stated, error, fitted in zip(
        limit.names, limit.stated_spacing, limit.stated_spacing_error, limit.spacing, strict=True
    ):
        if error and abs(fitted - stated) > STRAINED * error:
            evidence = f"{name} disagrees with the rest at its stated spacing"
            cure = f"Check --spacing and its error: the curves match at {fitted:.4g} {units.length}"
            yield Diagnostic(Cause.WRONG_SPACING, evidence, cure)


def loose_spacings(limit: Limit, scale_error: float) -> Iterator[Diagnostic]:
    for name, error in zip(limit.names, limit.spacing_error / limit.spacing, strict=True):
        if error > np.hypot(LOOSE_SPACING, scale_error):
            yield Diagnostic(
                Cause.LOOSE_SPACING,
                f"the curves hardly fix the spacing of {name}, whose error stays {error:.0%}",
                "State it more precisely, or include the curve's bend (--n2-min 0)",
            )
