"""Whether one ensemble agrees with its own errors and with its fit."""

from collections.abc import Iterator

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._options import option
from h4mpi.analysis.window import Analysis, second_direction, spread_of_directions
from h4mpi.ensemble.conventions import could_be_samples, lowest
from h4mpi.ensemble.points import PointMeans
from h4mpi.ensemble.readings import SLICES_CURE, better_reading
from h4mpi.fit.estimate import Covariance
from h4mpi.fit.goodness import REJECTED, Goodness, goodness
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linear import Fit
from h4mpi.fit.model import Role
from h4mpi.fit.prediction import CurveModel
from h4mpi.fit.search import natural_widths

EXCESS_SCATTER = 1.5  # in variance; less hardly changes an error
TOO_QUIET = 0.2  # of the expected χ²; samples of the wrong kind give 1/(their number) or less
_SEE_THE_ENSEMBLE = "The likely cause is in the ensemble's own warning"
_HARMLESS = (Cause.INCOMPLETE, Cause.JOURNAL, Cause.DAMAGED_JOURNAL, Cause.FEW_BINS, Cause.NO_BETA)


def before_a_fit(analysis: Analysis) -> list[Diagnostic]:
    """What is known of one ensemble without any."""
    return [*analysis.ensemble.faults, *_unlike_slices(analysis)]


def _unlike_slices(analysis: Analysis) -> Iterator[Diagnostic]:
    """Time slices that must not be fitted together. Not every ensemble was checked for that."""
    ensemble = analysis.ensemble
    if analysis.window.sliced:
        return
    found = next((own for own in ensemble.cautions if own.cause is Cause.UNLIKE_SLICES), None)
    if not found and ensemble.geometry.lattice.time_is_distinct:
        orbits = PointMeans(ensemble.n, ensemble.mean, ensemble.error, ensemble.n_configs)
        low = lowest(ensemble.geometry, ensemble.n)
        found = better_reading(ensemble.geometry, orbits.keep(low))
    if found and found.cause is Cause.UNLIKE_SLICES:
        yield found
    elif ensemble.renormalised and mixes_matsubara_modes(analysis):  # a field that interacts
        evidence = (
            f"the lattice {ensemble.geometry.lattice} is at finite temperature, where each "
            "Matsubara mode has a curve of its own, and this fit mixes them"
        )
        yield Diagnostic(Cause.UNLIKE_SLICES, evidence, SLICES_CURE)


def mixes_matsubara_modes(analysis: Analysis) -> bool:
    ensemble = analysis.ensemble
    lattice, modes = ensemble.geometry.lattice, ensemble.n[analysis.shells.orbit, -1]
    if ensemble.geometry.space != "momentum" or ensemble.geometry.twisted:
        return False
    short_time = lattice.dimension > 2 and lattice.extents[-1] < lattice.size
    return short_time and not analysis.window.sliced and len(set(modes)) > 1


def misfit_between_slices(analysis: Analysis, sliced: list[Fit]) -> Iterator[Diagnostic]:
    """For data that one curve does not describe, given the fits of each slice by itself."""
    if max(fit.scatter for fit in sliced) < EXCESS_SCATTER:
        if not goodness(analysis.data, sliced).rejected:
            evidence = "the data fit within each Matsubara mode, but not as one curve"
            yield Diagnostic(Cause.UNLIKE_SLICES, evidence, SLICES_CURE)


def _has_a_known_fault(analysis: Analysis) -> bool:
    return any(found.cause not in _HARMLESS for found in analysis.ensemble.diagnostics)


def _could_be_samples(analysis: Analysis, fit: Fit) -> bool:
    """h4mpi knows what it has made itself."""
    ensemble = analysis.ensemble
    made_here = ensemble.run or ensemble.renormalised is not None
    return not made_here and could_be_samples(fit.scatter, ensemble.n_configs)


def no_samples(analysis: Analysis) -> Iterator[Diagnostic]:
    if analysis.data.correlations_unknown:
        yield Diagnostic(
            Cause.NO_SAMPLES,
            "there are no samples, so nothing shows how the orbits are correlated",
            "Ingest a value for each configuration to carry their correlations through",
        )


def excess_scatter(analysis: Analysis, fit: Fit) -> Iterator[Diagnostic]:
    if fit.scatter < EXCESS_SCATTER:
        return
    kind = analysis.ensemble.samples
    cure: Cure | str = (
        "Bins that are too short can cause this, and so can a window that is too wide"
    )
    if _has_a_known_fault(analysis):
        cure = _SEE_THE_ENSEMBLE
    elif kind == "configs" and _could_be_samples(analysis, fit):
        words = "{}. If these are jackknife or bootstrap samples, ingest them with {}"
        cure = Cure(words, cure, option.samples("jackknife"))
    elif kind == "bootstrap":
        words = "{}. If these are jackknife samples, ingest them with {}"
        cure = Cure(words, cure, option.samples("jackknife"))
    evidence = (
        f"the data scatter {fit.scatter**0.5:.2g} times more than their errors, and the result's "
        "errors are widened to match"
    )
    yield Diagnostic(Cause.EXCESS_SCATTER, evidence, cure)


def errors_too_large(analysis: Analysis, quality: Goodness) -> Iterator[Diagnostic]:
    """N samples that are declared as the wrong kind have a variance N or N² times too large."""
    kind = analysis.ensemble.samples
    if kind == "configs" or not quality.expected or not quality.p_value > 1 - REJECTED:
        return
    if (ratio := quality.chi2 / quality.expected) > TOO_QUIET:
        return
    real, cure = "configurations", Cure("Ingest configurations with {}", option.samples("configs"))
    if kind == "jackknife":
        real = "bootstrap samples or configurations"
        words = "Ingest the first with {}, and the second with {}"
        cure = Cure(words, option.samples("bootstrap"), option.samples("configs"))
    evidence = (
        f"the errors are at least {ratio**-0.5:.0f} times larger than the scatter of the data, as "
        f"when {real} are declared as {kind} samples"
    )
    yield Diagnostic(Cause.ERRORS_TOO_LARGE, evidence, cure)


def misfit(analysis: Analysis, quality: Goodness, bayesian: bool) -> Iterator[Diagnostic]:
    if not quality.rejected:
        return
    words = "Its errors leave the misfit out: narrow the window, or use {}"
    cure: Cure | str = Cure(words, option.method("auto"))
    if _has_a_known_fault(analysis):
        cure = _SEE_THE_ENSEMBLE
    elif bayesian:
        cure = "The error grows with the misfit, but may still be too small: narrow the window"
    evidence = f"the ansatz does not describe the data (χ²/dof = {quality.chi2 / quality.dof:.3g})"
    yield Diagnostic(Cause.MISFIT, evidence, cure)


def singular_covariance(analysis: Analysis, total: Covariance) -> Iterator[Diagnostic]:
    """For the methods whose only error is the resampled one."""
    rank, shells = min(len(total.signs), analysis.data.error_dof), len(total.diagonal)
    if not total.diagonal.any() and rank < shells:
        yield Diagnostic(
            Cause.SINGULAR_COVARIANCE,
            f"the covariance is singular: it has rank {rank:g} for {shells} shells, so a "
            "correlated fit to them fails",
            Cure("Take fewer shells, more bins, or {}", option.method("auto")),
        )


# Whether the window holds what the method needs.

SPARSE_SHELLS = {2: 1.25, 3: 1.25, 4: 2}  # orbits per shell; low dimensions are always thin
SPARSE_PAIRS = 1.25  # three invariants label a shell of pairs, so these are thin too
FEW_ORBITS = 20  # with fewer, the priors dominate
UNRESOLVED = 0.25  # the part of the artifacts' natural size that the data may leave unknown
NARROW_DIRECTIONS = 0.08  # a spread of p^[4]/(p²)² below that of any whole lattice


def periodic_images(analysis: Analysis) -> Iterator[Diagnostic]:
    past_half = analysis.window.n2_max > analysis.ensemble.geometry.default_n2_max
    if analysis.shells.position_space and past_half:
        evidence = "past R = L/2, periodic images break rotational symmetry too"
        yield Diagnostic(Cause.PERIODIC_IMAGES, evidence)


def sparse_shells(analysis: Analysis) -> Iterator[Diagnostic]:
    """For the methods that see the artifacts only within a shell."""
    lattice, density = analysis.ensemble.geometry.lattice, analysis.shells.sizes.mean()
    _, legs, dimension = analysis.shells.vectors.shape
    if density >= (SPARSE_SHELLS[dimension] if legs == 1 else SPARSE_PAIRS):
        return
    evidence = f"Too few orbits per shell ({density:.2f} on average): the artifacts are barely seen"
    cure: Cure | str = ""
    if lattice.time_is_distinct and lattice.dimension > 2 and not analysis.window.sliced:
        words = (
            "At the aspect ratio T/L = {}/{}, few points of different time slices share a shell; "
            "{} needs none to"
        )
        cure = Cure(words, lattice.extents[-1], lattice.size, option.slices(True))
    yield Diagnostic(Cause.FEW_ORBITS, evidence, cure)


def few_orbits(fit: Fit, smooth: bool) -> Iterator[Diagnostic]:
    """For the Bayesian methods, whose priors then dominate."""
    orbits = len(fit.shells.orbit)
    if smooth:
        scarce, counted = orbits < FEW_ORBITS, f"{orbits} orbits in the window"
    else:
        extra = orbits - len(fit.shells)
        determined = extra - fit.dof  # the coefficients that the data fix
        scarce = extra < FEW_ORBITS or determined < 1
        counted = f"{extra} orbits beyond one for each shell"
    if scarce:
        yield Diagnostic(
            Cause.FEW_ORBITS,
            f"the data say little about the artifacts ({counted}), "
            "so the result leans on the priors and its errors are wide",
        )


def few_directions(curve: CurveModel) -> Iterator[Diagnostic]:
    """Artifacts that are smaller than the noise stay unknown too, but no direction would help."""
    shells = curve.datasets[0].shells
    if spread_of_directions(shells) < NARROW_DIRECTIONS and _unresolved(curve) > UNRESOLVED:
        yield Diagnostic(
            Cause.FEW_DIRECTIONS,
            "the data can hardly tell artifacts from physics, so the result leans on the priors "
            "and its errors are wide",
            second_direction(shells),
        )


def _unresolved(curve: CurveModel) -> float:
    """What the data leave unknown of the anisotropic terms, if those have their natural size."""
    dataset, widths = curve.datasets[0], natural_widths(curve.model)
    chosen = curve.model.where(lambda term: term.role is Role.ANISOTROPIC)
    terms = by_row(1 / np.hypot(dataset.mean, dataset.error), curve.linear_system(0)[0][:, chosen])
    left = terms @ curve.problem.solve(widths).shrinkage(chosen)
    return float(np.linalg.norm(left) / np.linalg.norm(terms * widths[chosen]))


def soft_shells(analysis: Analysis) -> Iterator[Diagnostic]:
    """Of pairs: shells with a vanishing leg, where other shells have none."""
    legs = analysis.everything.legs[:, analysis.everything.legs.any(axis=0)]
    count = int((legs.any(axis=1) & ~legs.all(axis=1)).sum())
    if count and analysis.window.n2_min >= 0:
        evidence = f"{count} shells with one leg at zero are left out"
        yield Diagnostic(Cause.LEFT_OUT, evidence, Cure("{} keeps them", option.n2_min(-1)))
