"""The spacings of a request, against what its ensembles know of themselves and what a fit finds."""

from collections.abc import Iterator

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._options import option
from h4mpi._units import DISTANCES, HBAR_C, MOMENTA, Units
from h4mpi.ensemble.spacing import GIVEN, Spacing
from h4mpi.fit.plan import Inputs
from h4mpi.fit.spacings import COARSEST_PLAUSIBLE, ROUNDED_SPACING, STRAINED, agree
from h4mpi.result.parts import Limit

OTHER_CONVENTION = 0.15  # in ln a; the values that people take for r₀ or √σ differ by less
EQUAL_TEMPERATURES = 0.05  # their relative spread; couplings are rarely tuned better
LOOSE_SPACING = 0.05  # the relative error of a fitted spacing that matching has failed to fix


def of_spacings(inputs: Inputs) -> Iterator[Diagnostic]:
    if doubt := doubtful_units(inputs):
        yield doubt
    elif (differing := _differing(inputs)) and not another_scale(inputs):
        evidence = "the given spacings contradict the files: " + "; ".join(differing)
        cure = Cure("Leave out {} to take the stored ones", option.spacings)
        yield Diagnostic(Cause.WRONG_SPACING, evidence, cure)


def doubtful_units(inputs: Inputs) -> Diagnostic | None:
    """No fit can see the common scale of the spacings, so only their size gives it away."""
    spacing = inputs.couplings.spacing
    if spacing.min() <= COARSEST_PLAUSIBLE or inputs.units.unit:
        return None
    direct, inverse = (
        option.spacings([float(f"{a:.4g}") for a in fm])
        for fm in (spacing * HBAR_C, HBAR_C / spacing)
    )
    evidence = f"even the finest spacing is {spacing.min():.3g} fm, which is very coarse"
    cure = Cure("If the spacings are in GeV⁻¹, give them in fm: {}", direct)
    if spacing.min() > 1 / 2:  # no cutoff is lower, in GeV
        cure = Cure("{}. If they are 1/a in GeV, give {}", cure, inverse)
    cure = Cure("{}. If the theory has no fm, name their unit with {}", cure, option.unit)
    return Diagnostic(Cause.WRONG_UNITS, evidence, cure)


def another_scale(inputs: Inputs) -> list[str]:
    """A note, if all spacings differ from the stored ones as another value of r₀ would make them.
    One that the user has stored shows no convention by itself."""
    stored = [ensemble.scale for ensemble in inputs.ensembles if ensemble.scale]
    if len(stored) < len(inputs.names) or not _differing(inputs):
        return []
    ln_ratios = np.log(inputs.couplings.spacing / [own.value for own in stored])
    alone = not inputs.couplings.index.any() and stored[0].source == GIVEN
    if alone or np.ptp(ln_ratios) > ROUNDED_SPACING or abs(ln_ratios[0]) > OTHER_CONVENTION:
        return []
    factor = np.exp(ln_ratios.mean())
    return [
        f"the spacings are {factor:.3f} times the stored ones, which is taken for another scale"
    ]


def _differing(inputs: Inputs) -> list[str]:
    found, couplings = [], inputs.couplings
    for i, ensemble in enumerate(() if inputs.units.unit else inputs.ensembles):
        given, stored = Spacing(couplings.spacing[i], couplings.error[i]), ensemble.scale
        if stored and not agree(given, stored):
            found.append(f"{inputs.names[i]} stores {stored}, and is given {given.value:g} fm")
    return found


def temperatures(inputs: Inputs, nt: int | None) -> Iterator[Diagnostic]:
    """One Matsubara mode has a continuum limit only at one temperature."""
    units = inputs.units
    if nt and units.space == DISTANCES:  # the slice is then a distance in time
        evidence = "this time slice lies at another physical distance on each lattice"
        cure = Cure("Only {} has a continuum limit", option.nt(0))
        yield Diagnostic(Cause.TEMPERATURES, evidence, cure)
    each = units.hbar_c / inputs.couplings.spacing / [own.lattice[-1] for own in inputs.ensembles]
    if (
        nt is not None
        and units.space == MOMENTA
        and np.ptp(each) > EQUAL_TEMPERATURES * each.mean()
    ):
        listing = ", ".join(f"{own:.3g}" for own in each)
        evidence = f"the ensembles have different temperatures, of {listing} {units.momentum}"
        words = "Check {}. A Matsubara mode needs the same physical time extent on all"
        yield Diagnostic(Cause.TEMPERATURES, evidence, Cure(words, option.spacings))


def strained_spacings(limit: Limit, units: Units) -> Iterator[Diagnostic]:
    for name, stated, error, fitted in zip(
        limit.names, limit.stated_spacing, limit.stated_spacing_error, limit.spacing, strict=True
    ):
        if error and abs(fitted - stated) > STRAINED * error:
            evidence = f"{name} disagrees with the rest at its stated spacing"
            cure = Cure(
                "Check it and its error: the curves match at {:.4g} {}", fitted, units.length
            )
            yield Diagnostic(Cause.WRONG_SPACING, evidence, cure)


def loose_spacings(limit: Limit, scale_error: float) -> Iterator[Diagnostic]:
    for name, error in zip(limit.names, limit.spacing_error / limit.spacing, strict=True):
        if error > np.hypot(LOOSE_SPACING, scale_error):
            yield Diagnostic(
                Cause.LOOSE_SPACING,
                f"the curves hardly fix the spacing of {name}, whose error stays {error:.0%}",
                Cure("State it more precisely, or include the curve's bend ({})", option.n2_min(0)),
            )
