"""A request for a continuum limit, against what its ensembles know of themselves."""

from collections.abc import Iterator

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi.ensemble.spacing import Spacing
from h4mpi.extrapolation.request.couplings import ROUNDED_SPACING, agree
from h4mpi.extrapolation.request.limit import LimitRequest

EQUAL_TEMPERATURES = 0.05  # their relative spread; couplings are rarely tuned better


def contradictions(request: LimitRequest) -> Iterator[Diagnostic]:
    if doubt := request.doubtful_units:
        yield doubt
    elif not request.settings.unit:
        yield from stored_spacings(request)
    yield from missing_factor(request)
    yield from wrong_dimension(request)
    yield from temperatures(request)


def stored_spacings(request: LimitRequest) -> Iterator[Diagnostic]:
    differing, ratios = [], []
    for i, analysis in enumerate(request.analyses):
        if stored := analysis.ensemble.scale:
            given = request.couplings.spacing[i]
            ratios.append(given / stored.value)
            if not agree(Spacing(given, request.couplings.error[i]), stored):
                differing.append(f"{request.names[i]} stores {stored}, and is given {given:g} fm")
    if not differing:
        return
    cure = "Leave out --spacing to take the stored ones"
    if len(ratios) > 1 and np.ptp(ratios) < ROUNDED_SPACING * ratios[0]:
        cure += f", unless the common factor of {ratios[0]:.3f} is another convention for the scale"
    evidence = "--spacing contradicts the files: " + "; ".join(differing)
    yield Diagnostic(Cause.WRONG_SPACING, evidence, cure)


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
