"""Were the data read as they were meant? These checks name a flag, and change nothing.

Under the right reading, a Green function is smooth in p̂² and its invariants, at every point and
not only after the average over orbits.
"""

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import readings
from h4mpi.ensemble.points import PointMeans, show
from h4mpi.geometry import Geometry

MOST_POINTS = 1500
PARTS = {"real": np.real, "imag": np.imag, "abs": np.abs}
_GROSS = 15.0  # χ²/dof
_FEWEST_DOF = 5  # for a χ² to say anything


def lowest(geometry: Geometry, points: np.ndarray) -> Ints:
    """The indices of the points that the checks use."""
    size = ((points / geometry.periods) ** 2).sum(axis=1)
    order = np.argsort(size, kind="stable")
    return np.sort(order[~geometry.at_origin(points)[order]][:MOST_POINTS])


def take_part(values: np.ndarray, part: str | None) -> np.ndarray:
    """Without a choice, complex values stay so until `require_real` has seen them."""
    if part is not None and part not in PARTS:
        raise InputError(f"{option.part} must be one of {', '.join(PARTS)}, not {part!r}")
    return PARTS[part](values) if part else values  # type: ignore[operator]


def require_real(data: PointMeans) -> list[str]:
    """Notes, if the imaginary part is zero within errors."""
    if not data.mean.imag.any():
        return []
    pulls = np.abs(data.mean.imag) / data.steady_error
    if np.mean(pulls**2) > (30 if 0 < data.count < 5 else 4):
        worst = np.argmax(pulls)
        raise InputError(
            f"the values are complex: {data.mean[worst]:.4g} at {show(data.points[worst])}. "
            f"Choose {option.part('real')}, imag or abs"
        )
    return ["the imaginary part is zero within errors, and is dropped"]


def suspicions(geometry: Geometry, data: PointMeans, undeclared: bool) -> list[Diagnostic]:
    """With `undeclared`, the samples were taken for configurations."""
    if data.count == 1 or geometry.vectors > 1:
        return []
    if found := _beyond_half(geometry, data):
        return [found]
    if len(data.points) < readings.FEWEST_POINTS:
        return []
    if found := readings.better_reading(geometry, data):
        return [found]
    pulls, dof = _pulls_in_orbits(geometry, data)
    scatter = float(pulls @ pulls / dof) if dof >= _FEWEST_DOF else 0.0
    seen, noise_like = "the members of an orbit disagree", _like_noise(pulls)
    if geometry.space == "momentum" and undeclared:
        p = readings.momenta(geometry, data)
        misfit = readings.roughness(p, data)
        # What a richer function cannot absorb is noise.
        if _GROSS < max(scatter, misfit) == misfit and could_be_samples(misfit, data.count):
            if readings.roughness(p, data, rich=True) > 0.6 * misfit:
                scatter, noise_like = misfit, True
                seen = "the orbits scatter about a smooth function"
    if scatter < _GROSS:
        return []
    evidence = f"{seen} by {scatter**0.5:.3g} times their errors"
    if undeclared and noise_like and could_be_samples(scatter, data.count):
        words = "If these are no configurations, declare them with {} or bootstrap"
        return [
            Diagnostic(Cause.UNDECLARED_SAMPLES, evidence, Cure(words, option.samples("jackknife")))
        ]
    cure = "Check that the value is a scalar, that time comes last, and that the origin is 0"
    return [Diagnostic(Cause.UNLIKE_MEMBERS, evidence, cure)]


def could_be_samples(scatter: float, count: int) -> bool:
    """N jackknife samples that are taken for configurations give χ²/dof = (N − 1)², and bootstrap
    samples give N. Beyond that, --samples would only hide some other fault."""
    return 0 < scatter < 3 * count**2


def _like_noise(pulls: Floats) -> bool:
    """A fault shows in some points far more than in others. For noise this ratio is 0.67."""
    sizes = np.abs(pulls[pulls != 0])
    return bool(len(sizes) and np.median(sizes) > 0.35 * np.sqrt(np.mean(sizes**2)))


def _beyond_half(geometry: Geometry, data: PointMeans) -> Diagnostic | None:
    """A correlator is periodic, but a Wilson loop of side L − R is not one of side R."""
    if geometry.space != "position":
        return None
    orbit, beyond = geometry.group(data.points)[1], (data.points < 0).any(axis=1)
    shared = np.isin(orbit, np.intersect1d(orbit[beyond], orbit[~beyond]))
    if not shared.any():
        return None
    near, far = (data.keep(shared & side) for side in (~beyond, beyond))
    (inner, inner_error), (outer, outer_error) = (_by_orbit(geometry, own) for own in (near, far))
    pulls = (outer - inner) / np.hypot(inner_error, outer_error)
    # Noise of any size has both signs, and also shows among the near points themselves.
    within, dof = _pulls_in_orbits(geometry, data.keep(np.flatnonzero(~beyond)))
    noise = max(float(within @ within) / dof, 1.0) if dof >= _FEWEST_DOF else 1.0
    if np.mean(pulls**2) < _GROSS * noise or abs(np.sign(pulls).mean()) < 0.8:
        return None
    doubled = "x".join(str(2 * extent) for extent in geometry.lattice.extents)
    return Diagnostic(
        Cause.NOT_PERIODIC,
        f"the values at R and at L − R disagree by {np.mean(pulls**2) ** 0.5:.3g}σ, yet are "
        "averaged. So they are not periodic, as Wilson loops are not",
        Cure("Leave out the rows beyond L/2, or keep them apart with {}", option.lattice(doubled)),
    )


def _by_orbit(geometry: Geometry, data: PointMeans) -> tuple[Floats, Floats]:
    """The weighted mean of each orbit, and its error."""
    orbit, weight = geometry.group(data.points)[1], data.steady_error**-2
    total = np.bincount(orbit, weight)
    return np.bincount(orbit, weight * data.mean.real) / total, total**-0.5


def off_centre(geometry: Geometry, n: Ints, mean: Floats, error: Floats) -> bool:
    """For all orbits of a lattice. A Green function changes fastest near the origin."""
    x = (n + geometry.twists / 2) / geometry.periods
    near, far = (np.argsort(((x - end) ** 2).sum(axis=1), kind="stable")[:6] for end in (0, 0.5))
    noise = np.nan_to_num(error[far]).max()
    return len(n) >= 30 and bool(np.ptp(mean[far]) > max(5 * np.ptp(mean[near]), 8 * noise))


def _pulls_in_orbits(geometry: Geometry, data: PointMeans) -> tuple[Floats, int]:
    """The distance of each point from its orbit's mean, in errors; and their degrees of freedom."""
    orbit = geometry.group(data.points)[1]
    pulls = (data.mean.real - _by_orbit(geometry, data)[0][orbit]) / data.steady_error
    return np.where(np.bincount(orbit)[orbit] > 1, pulls, 0), int(len(orbit) - orbit.max() - 1)
