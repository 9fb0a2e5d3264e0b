"""Whether the window holds what the method needs."""

from collections.abc import Iterator

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi.extrapolation.bayes.model import Role
from h4mpi.extrapolation.bayes.search import natural_widths
from h4mpi.extrapolation.curve.prediction import CurveModel
from h4mpi.extrapolation.linear.fit import Fit
from h4mpi.extrapolation.linear.solver import by_row
from h4mpi.extrapolation.request.analysis import Analysis
from h4mpi.extrapolation.request.support import second_direction, spread_of_directions

SPARSE_SHELLS = {2: 1.25, 3: 1.25, 4: 2}  # orbits per shell; low dimensions are always thin
SPARSE_PAIRS = 1.25  # three invariants label a shell of pairs, so these are thin too
FEW_ORBITS = 20  # with fewer, the priors dominate
UNRESOLVED = 0.25  # the part of the artifacts' natural size that the data may leave unknown
NARROW_DIRECTIONS = 0.08  # a spread of p^[4]/(p²)² below that of any whole lattice


def periodic_images(analysis: Analysis) -> Iterator[Diagnostic]:
    past_half = analysis.settings.n2_max > analysis.ensemble.geometry.default_n2_max
    if analysis.shells.position_space and past_half:
        evidence = "past R = L/2, periodic images break rotational symmetry too"
        yield Diagnostic(Cause.PERIODIC_IMAGES, evidence)


def sparse_shells(analysis: Analysis) -> Iterator[Diagnostic]:
    """For the methods that see the artifacts only within a shell."""
    if analysis.settings.method in ("democratic", "cornell") or analysis.smooth:
        return
    lattice, density = analysis.ensemble.geometry.lattice, analysis.shells.sizes.mean()
    _, legs, dimension = analysis.shells.vectors.shape
    if density >= (SPARSE_SHELLS[dimension] if legs == 1 else SPARSE_PAIRS):
        return
    evidence = f"Too few orbits per shell ({density:.2f} on average): the artifacts are barely seen"
    cure = ""
    if lattice.time_is_distinct and lattice.dimension > 2 and not analysis.settings.sliced:
        cure = (
            f"At the aspect ratio T/L = {lattice.extents[-1]}/{lattice.size}, few points of "
            "different time slices share a shell; --slices does not need them to"
        )
    yield Diagnostic(Cause.FEW_ORBITS, evidence, cure)


def few_orbits(analysis: Analysis, fit: Fit) -> Iterator[Diagnostic]:
    """For the Bayesian methods, whose priors then dominate."""
    orbits = len(fit.shells.orbit)
    if analysis.smooth:
        scarce, counted = orbits < FEW_ORBITS, f"{orbits} orbits in the window"
    elif analysis.settings.method == "auto":
        extra = orbits - len(fit.shells)
        determined = extra - fit.dof  # the coefficients that the data fix
        scarce = extra < FEW_ORBITS or determined < 1
        counted = f"{extra} orbits beyond one for each shell"
    else:
        return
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


def skipped_slices(skipped: list[int]) -> Iterator[Diagnostic]:
    if skipped:
        evidence = f"the slices nt = {skipped} have too few orbits to fit, and are left out"
        yield Diagnostic(Cause.LEFT_OUT, evidence)


def soft_shells(analysis: Analysis) -> Iterator[Diagnostic]:
    """Of pairs: shells with a vanishing leg, where other shells have none."""
    legs = analysis.everything.legs[:, analysis.everything.legs.any(axis=0)]
    count = int((legs.any(axis=1) & ~legs.all(axis=1)).sum())
    if count and analysis.settings.n2_min >= 0:
        evidence = f"{count} shells with one leg at zero are left out"
        yield Diagnostic(Cause.LEFT_OUT, evidence, "--n2-min -1 keeps them")
