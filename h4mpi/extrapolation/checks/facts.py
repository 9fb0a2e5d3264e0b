"""A request for a continuum limit, against what its ensembles know of themselves."""

from collections.abc import Iterator

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi.ensemble.spacing import GIVEN, Spacing
from h4mpi.extrapolation.checks import samples
from h4mpi.extrapolation.request import operators
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.couplings import ROUNDED_SPACING, agree
from h4mpi.extrapolation.request.limit import LimitRequest

OTHER_CONVENTION = 0.15  # in ln a; the values that people take for r₀ or √σ differ by less
EQUAL_TEMPERATURES = 0.05  # their relative spread; couplings are rarely tuned better


def contradictions(request: LimitRequest) -> Iterator[Diagnostic]:
    yield from request.facts
    for analysis, name in zip(request.analyses, request.names, strict=True):
        yield from (own.of(name) for own in of_ensemble(analysis, request.settings.operator))
    if doubt := request.doubtful_units:
        yield doubt
    elif not request.settings.unit:
        yield from stored_spacings(request)
    yield from missing_factor(request)
    yield from wrong_dimension(request)
    yield from temperatures(request)


def of_ensemble(analysis: Analysis, operator: str | None = None) -> Iterator[Diagnostic]:
    """What is known of one ensemble before any fit. `operator` is that of a Z factor."""
    yield from samples.inherited(analysis)
    yield from samples.unlike_slices(analysis)
    if analysis.artifact:
        yield from operators.of_artifact(analysis.ensemble, analysis.artifact, operator)


def stored_spacings(request: LimitRequest) -> Iterator[Diagnostic]:
    if (differing := _differing(request)) and not another_scale(request):
        evidence = "--spacing contradicts the files: " + "; ".join(differing)
        yield Diagnostic(
            Cause.WRONG_SPACING, evidence, "Leave out --spacing to take the stored ones"
        )


def another_scale(request: LimitRequest) -> list[str]:
    """A note, if all spacings differ from the stored ones as another value of r₀ would make them.
    One that the user has stored shows no convention by itself."""
    stored = [a.ensemble.scale for a in request.analyses if a.ensemble.scale]
    if request.settings.unit or len(stored) < len(request.names) or not _differing(request):
        return []
    ln_ratios = np.log(request.couplings.spacing / [own.value for own in stored])
    alone = not request.couplings.index.any() and stored[0].source == GIVEN
    if alone or np.ptp(ln_ratios) > ROUNDED_SPACING or abs(ln_ratios[0]) > OTHER_CONVENTION:
        return []
    factor = np.exp(ln_ratios.mean())
    return [
        f"the spacings are {factor:.3f} times the stored ones, which is taken for another scale"
    ]


def _differing(request: LimitRequest) -> list[str]:
    found, couplings = [], request.couplings
    for i, analysis in enumerate(request.analyses):
        given, stored = Spacing(couplings.spacing[i], couplings.error[i]), analysis.ensemble.scale
        if stored and not agree(given, stored):
            found.append(f"{request.names[i]} stores {stored}, and is given {given.value:g} fm")
    return found


def missing_factor(request: LimitRequest) -> Iterator[Diagnostic]:
    ensemble = request.analyses[0].ensemble
    if ensemble.renormalised and request.settings.mu is None:
        evidence = f"{ensemble.observable} is a bare quantity, with another factor at each spacing"
        yield Diagnostic(Cause.MISSING_FACTOR, evidence, "Renormalise it with --mu")


def wrong_dimension(request: LimitRequest) -> Iterator[Diagnostic]:
    """A curve that is simply 1 at μ does not depend on its dimension."""
    ensemble, settings = request.analyses[0].ensemble, request.settings
    if ensemble.dimension is None or (settings.mu is not None and not settings.mom):
        return
    name, dimension = ensemble.observable or "F", ensemble.dimension
    if settings.dressing:
        name, dimension = f"p² × {name}", dimension + 2
    if settings.dimension != dimension:
        evidence = f"{name} has the mass dimension {dimension:g}, not {settings.dimension:g}"
        yield Diagnostic(Cause.MISSING_DIMENSION, evidence, f"Give --dimension {dimension:g}")


def temperatures(request: LimitRequest) -> Iterator[Diagnostic]:
    """One Matsubara mode has a continuum limit only at one temperature."""
    if request.settings.nt is None:
        return
    if request.position_space:  # the slice is then a distance in time
        if request.settings.nt:
            evidence = "this time slice lies at another physical distance on each lattice"
            yield Diagnostic(Cause.TEMPERATURES, evidence, "Only --nt 0 has a continuum limit")
        return
    extents = np.array([a.ensemble.geometry.lattice.extents[-1] for a in request.analyses])
    each = request.units.hbar_c / (extents * request.couplings.spacing)
    if np.ptp(each) > EQUAL_TEMPERATURES * each.mean():
        listing = ", ".join(f"{own:.3g}" for own in each)
        evidence = (
            f"the ensembles have different temperatures, of {listing} {request.units.momentum}"
        )
        cure = "Check --spacing. A Matsubara mode needs the same physical time extent on all"
        yield Diagnostic(Cause.TEMPERATURES, evidence, cure)
