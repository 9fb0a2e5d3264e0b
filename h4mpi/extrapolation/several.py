"""The result of several ensembles: their common curve, and what the fit says of each."""

import math
from dataclasses import replace

import numpy as np

from h4mpi.extrapolation import sommer
from h4mpi.extrapolation.checks.facts import another_scale
from h4mpi.extrapolation.curve.fit import CurveFit
from h4mpi.extrapolation.curve.physics import RenormalisationFactor, TaylorCoupling
from h4mpi.extrapolation.curve.plan import Plan
from h4mpi.extrapolation.errors.posterior import CONSTANT, FACTOR, SPACING
from h4mpi.extrapolation.linear.goodness import joint_goodness
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.extrapolation.result.goodness import Goodness
from h4mpi.extrapolation.result.parts import FittedOrbits, Limit, relative_size
from h4mpi.extrapolation.single import fitted_orbits
from h4mpi.extrapolation.terms.perturbative import ln_running


def limit_result(
    request: LimitRequest, plan: Plan, curve: CurveFit, qualities: list[Goodness]
) -> Extrapolation:
    posterior, first = curve.posterior.in_units(request.unit), request.analyses[0].ensemble
    if request.settings.sommer:
        posterior = sommer.with_sommer(posterior, 1 / request.units.hbar_c, request.units.length)
    parameters = posterior.parameters()
    if parameters:
        parameters = replace(parameters, estimate=parameters.estimate.with_all_noise())
    counts, chain = first.bin_counts, first.chain
    if len(request.names) > 1:  # one jackknife runs over the bins of all
        samples, chain = posterior.estimate.samples, None
        counts = None if samples is None else np.ones(len(samples), dtype=np.int64)
    points = request.points(plan.spacings.value * request.units.hbar_c)
    notes = [*_notes(request, plan), *(note for fit in curve.fits for note in fit.notes)]
    unplaced = Extrapolation(
        geometry=request.analyses[curve.leader.state.finest].ensemble.geometry,
        settings=replace(request.settings, linear=plan.linear).given(),
        coordinates={request.units.coordinate(request.position_space): points},
        estimate=posterior.predict(points),
        posterior=posterior.for_storing(),
        fitted=parameters,
        bin_counts=None if posterior.estimate.samples is None else counts,
        chain=chain,
        goodness=joint_goodness(qualities),
        orbits=_orbits(request, plan, curve),
        models=curve.fits[0].models,
        notes=tuple(dict.fromkeys(notes)),
        limit=_limit(request, plan, curve, qualities),
        observable=first.observable,
        dimension=first.dimension,
    )
    return replace(unplaced.at(points), settings=unplaced.settings)


def _limit(request: LimitRequest, plan: Plan, curve: CurveFit, qualities: list[Goodness]) -> Limit:
    """Without the ensembles' curves, which depend on the points."""
    # BLAS may round equal rows differently, so a coupling's ensembles all take the first one's.
    first = request.couplings.first_members
    factor, constant, spacing = (
        curve.posterior[name].keep(first) for name in (FACTOR, CONSTANT, SPACING)
    )
    parts, none = curve.parts, np.empty((len(request.names), 0))
    box_effect = np.array([relative_size(p.box, p.continuum) for p in parts])
    return Limit(
        names=request.names,
        lattice=np.array([a.ensemble.geometry.lattice.extents for a in request.analyses]),
        stated_spacing=request.couplings.spacing,
        stated_spacing_error=request.couplings.error,
        spacing=spacing.value * request.units.hbar_c,
        spacing_error=spacing.error * request.units.hbar_c,
        factor=factor.value,
        factor_error=factor.error,
        constant=constant.value,
        constant_error=constant.error,
        chi2=np.array([quality.chi2 for quality in qualities]),
        dof=np.array([quality.dof for quality in qualities]),
        value=none,
        error=none,
        anisotropic=np.array([relative_size(p.whole - p.smooth, p.continuum) for p in parts]),
        isotropic=np.array([relative_size(p.isotropic, p.continuum) for p in parts]),
        group=request.couplings.index,
        box_effect=box_effect if plan.has_box_term else None,
    )


def _orbits(request: LimitRequest, plan: Plan, curve: CurveFit) -> FittedOrbits:
    each = []
    for index, (analysis, parts) in enumerate(zip(request.analyses, curve.parts, strict=True)):
        orbits = fitted_orbits(analysis, curve.fits[index], curve, index)
        if isinstance(plan.physics, RenormalisationFactor | TaylorCoupling):
            squares = curve.leader.state.squares[index]
            orbits = replace(orbits, running=np.exp(ln_running(plan.physics.running, squares)))
        each.append(
            replace(
                orbits,
                ensemble=np.full(len(orbits.mean), index),
                corrected_error=np.abs(orbits.error * parts.unit),
                smooth=parts.smooth,
                continuum=parts.continuum,
            )
        )
    return FittedOrbits.joined(each)


def _notes(request: LimitRequest, plan: Plan) -> list[str]:
    notes, box = list(request.couplings.notes), request.settings.box
    length = request.units.length
    if plan.physics.is_known and not plan.spacings.distinct:
        notes.append(
            "at one spacing, the terms in a²p² are told from the running by their form alone"
        )
    elif not plan.spacings.distinct:
        notes.append("all ensembles have one coupling, so terms in a²p² remain")
    if plan.linear:
        notes.append(
            "artifacts of order a are fitted. If they are known to be absent, give --no-linear"
        )
    elif plan.spacings.distinct:
        reason = "this quantity has none" if request.is_even_in_a else "of --no-linear"
        notes.append(f"artifacts of order a are not fitted, because {reason}; --linear fits them")
    if isinstance(plan.physics, RenormalisationFactor) and plan.physics.tree_level:
        notes.append(
            "the artifacts are larger than loops give, so they are also fitted at tree level, as "
            "for domain-wall quarks"
        )
    notes += another_scale(request)
    if plan.has_box_term and box is None:
        size, name = plan.sizes[plan.largest] * request.units.hbar_c, request.names[plan.largest]
        notes.append(
            f"the boxes differ, and the result is for the largest: {size:.2f} {length}, of {name}"
        )
    elif plan.has_box_term and box is not None:
        volume = "the infinite volume" if math.isinf(box) else f"a box of {box:g} {length}"
        notes.append(f"the boxes differ, and the result is for {volume}")
    if not any(analysis.no_origin_because for analysis in request.analyses):
        notes += request.analyses[0].origin_notes()
    return notes
