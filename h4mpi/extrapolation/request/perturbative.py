"""The settings of perturbation theory, and whether the data suit it."""

from numbers import Integral
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._notation import value_and_error
from h4mpi._types import Floats
from h4mpi.extrapolation.bayes.transforms import SIGNIFICANCE
from h4mpi.extrapolation.curve.physics import Physics, RenormalisationFactor, TaylorCoupling
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.couplings import COARSEST_PLAUSIBLE
from h4mpi.extrapolation.request.settings import Settings
from h4mpi.extrapolation.terms.perturbative import FROZEN_SCALE
from h4mpi.perturbation import FactorRunning, TaylorRunning
from h4mpi.perturbation.running import OPERATORS, RATIO, SCHEMES

PERTURBATIVE_SCALE = 9  # times Λ; a window must reach this far
_MOST_FLAVOURS = 6
_LAMBDAS = (0.02, 2.0)  # GeV; another value is likely in MeV or in lattice units
_TYPICAL_LAMBDA = 0.25


def physics_of(settings: Settings) -> Physics:
    if settings.method == "renormalize":
        return _factor(settings)
    if not settings.taylor:
        return Physics()
    for flag in ("mu", "zero_at", "dimension", "dressing", "sommer"):
        if getattr(settings, flag):
            raise InputError(
                "--taylor takes the coupling as it is, with no factor and no dimension: drop "
                f"--{flag.replace('_', '-')}"
            )
    return TaylorCoupling(TaylorRunning(_flavours(settings.nf), _TYPICAL_LAMBDA))


def require_perturbative_data(
    settings: Settings, analyses: list[Analysis], names: list[str], spacings: Floats
) -> None:
    geometry = analyses[0].ensemble.geometry
    if geometry.space == "position" or geometry.lattice.dimension != 4 or settings.sliced:
        raise InputError("perturbation theory here is for momenta in four dimensions, without --nt")
    if geometry.space == "pair" and (settings.taylor or settings.scheme == "ri-prime"):
        raise InputError("pairs of momenta need renormalize with --scheme smom or smom-gamma")
    for name, analysis in zip(names, analyses, strict=True):
        window = analysis.shells.orbit
        mean, error = analysis.data.mean[window], analysis.data.error[window]
        if (unclear := mean <= SIGNIFICANCE * error).any():
            raise InputError(
                f"{name} is {mean[unclear][0]:.3g} ± {error[unclear][0]:.2g} at an orbit of the "
                "window, but must be clearly positive: check its sign, or raise --n2-min"
            )
    reaches = [own.reach(a) for own, a in zip(analyses, spacings, strict=True)]
    reach = max(own.high for own in reaches)
    needed = PERTURBATIVE_SCALE * (settings.lambda_[0] if settings.lambda_ else _TYPICAL_LAMBDA)
    if reach < needed:
        cure = "Measure higher momenta, or add a finer lattice"
        if spacings.min() > COARSEST_PLAUSIBLE:
            cure = "Check that --spacing is in fm"
        elif max(own.highest for own in reaches) > needed:
            cure = "Widen the window with --p2-max, or add a finer lattice"
        raise InputError(
            f"the momenta end too low: they reach {reach:.3g} GeV, and perturbation theory needs "
            f"{needed:.3g} GeV. {cure}"
        )


def parsed_lambda(given: Any) -> tuple[float, float]:
    """In GeV, from 0.34, "0.34(1)", (0.34, 0.01) or a gvar."""
    try:
        value, error = value_and_error(given)
    except (TypeError, ValueError):
        raise InputError(f"cannot read --lambda {given!r}: write 0.34, or '0.34(1)'") from None
    if not (_LAMBDAS[0] <= value <= _LAMBDAS[1] and 0 <= error < value / 2):
        raise InputError(
            f"--lambda is Λ of MS-bar in GeV, such as '0.34(1)', with an error below half of it; "
            f"not {given!r}"
        )
    return float(value), float(error)


def _factor(settings: Settings) -> RenormalisationFactor:
    for flag, choices in (("operator", (*OPERATORS, RATIO)), ("scheme", SCHEMES)):
        if (given := getattr(settings, flag)) not in choices:
            raise InputError(f"--{flag} must be one of {', '.join(choices)}, not {given!r}")
    assert settings.lambda_ and settings.operator and settings.scheme
    value, error = settings.lambda_
    lowest = FROZEN_SCALE * value
    if settings.mu is None or not lowest <= settings.mu < np.inf:
        raise InputError(
            f"--mu is the scale of MS-bar in GeV, and the series need it above {lowest:.3g}; "
            f"not {settings.mu}"
        )
    flavours = _flavours(settings.nf)
    running = FactorRunning(flavours, value, settings.operator, settings.scheme, settings.mu)
    return RenormalisationFactor(running, error / value)


def _flavours(given: Any) -> int:
    if not isinstance(given, Integral) or not 0 <= int(given) <= _MOST_FLAVOURS:
        raise InputError(f"give --nf, the number of sea quarks from 0 to {_MOST_FLAVOURS}")
    return int(given)
