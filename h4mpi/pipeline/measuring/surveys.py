"""What the plaquettes and headers of gauge files show, before any is measured."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._report import some_of
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.drift import FAR, Monitor
from h4mpi.ensemble.readings import SLICES_CURE
from h4mpi.theories.base import Theory
from h4mpi.theories.gauge.links import PLANES
from h4mpi.theories.run import Source, Survey

_ANISOTROPY = 0.02  # between the plaquettes of two directions; finite temperature gives less
_SAME = 1e-6  # in all six planes, which a gauge fixing in single precision keeps


def plaquette_monitor(
    theory: Theory, files: Sequence[Source], chain: Ints, plaquette: Floats
) -> Monitor:
    """The files are in chain order."""
    names = np.array([_name(file, files) for file in files])
    return Monitor("plaquette", names, chain, plaquette, _scatter(theory, plaquette))


def survey_warnings(theory: Theory, survey: Mapping[Source, Survey]) -> list[Diagnostic]:
    names = {file: _name(file, list(survey)) for file in survey}
    by_name = {names[file]: own for file, own in survey.items()}
    checks = (_couplings, _anisotropy, _copies)
    return [found for check in checks for found in check(theory, by_name)] if survey else []


def _couplings(theory: Theory, survey: Mapping[str, Survey]) -> Iterator[Diagnostic]:
    stated: dict[float, list[str]] = {}
    for name, own in survey.items():
        if own.beta:
            stated.setdefault(round(own.beta, 5), []).append(name)
    listing = ", and ".join(f"β = {beta:g} in {some_of(own)}" for beta, own in stated.items())
    if len(stated) > 1:
        evidence = f"the files state different couplings: {listing}"
        yield Diagnostic(Cause.MIXTURE, evidence, "Measure each by itself")
    elif stated and theory.beta and not math.isclose(theory.beta, next(iter(stated)), rel_tol=1e-4):
        yield Diagnostic(
            Cause.WRONG_BETA,
            f"--beta is {theory.beta:g}, but the files state {listing}",
            "The gluon propagator is in proportion to β, so check which is right",
        )


def _anisotropy(theory: Theory, survey: Mapping[str, Survey]) -> Iterator[Diagnostic]:
    planes = np.array([own.planes for own in survey.values()])
    noise = FAR * 2 * _scatter(theory, planes.mean(axis=1)) / math.sqrt(len(planes))
    means = planes.mean(axis=0)
    holds = [np.array([axis in plane for plane in PLANES]) for axis in range(4)]
    differences = [abs(means[own].mean() - means[~own].mean()) for own in holds]
    if differences[axis := int(np.argmax(differences))] > max(_ANISOTROPY, noise):
        cause, cure = Cause.UNLIKE_SLICES, SLICES_CURE
        if axis < 3 or not theory.lattice.time_is_distinct:
            cause = Cause.ANISOTROPY
            cure = Cure("Its orbits mix directions that differ, so the results are not valid")
        yield Diagnostic(
            cause,
            f"the lattice is anisotropic: plaquettes that extend in {'xyzt'[axis]} are "
            f"{means[holds[axis]].mean():.4f}, and the others {means[~holds[axis]].mean():.4f}. "
            "h4mpi fixes the gauge and measures as for equal spacings",
            f"At the least, {cure}",
        )


def _copies(_: Theory, survey: Mapping[str, Survey]) -> Iterator[Diagnostic]:
    """Plaquettes are gauge invariant, so they also find a copy that has been gauge fixed."""
    ordered, pairs = sorted(survey.items(), key=lambda item: item[1].planes[0]), []
    for i, (name, own) in enumerate(ordered):
        for j in range(i + 1, len(ordered)):
            other_name, other = ordered[j]
            if other.planes[0] - own.planes[0] > _SAME:
                break
            if np.allclose(own.planes, other.planes, rtol=0, atol=_SAME):
                pairs.append(" and ".join(sorted([name, other_name])))
                break
    if pairs:
        listing = some_of(sorted(pairs), "; ")
        yield Diagnostic(
            Cause.COPIES,
            f"the same configuration is there twice, perhaps in another gauge: {listing}",
            "That makes the errors too small, so leave out one of each pair",
        )


def _scatter(theory: Theory, plaquette: Floats) -> float:
    """Of one configuration's plaquette P. A single plaquette scatters by about 1 − P."""
    return float(1 - np.median(plaquette)) / math.sqrt(6 * theory.lattice.volume) + 1e-9


def _name(file: Source, files: Sequence[Source]) -> str:
    """Without the directory that the first and the last file share."""
    shared = os.path.commonpath([os.path.dirname(str(own)) for own in (file, files[0], files[-1])])
    return os.path.relpath(str(file), shared)
