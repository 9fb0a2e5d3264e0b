"""Ensembles whose stored masses are not that of the result. Their errors cover the difference."""

from collections.abc import Iterator, Sequence

import numpy as np

from h4mpi._diagnostic import Accepted, Cause, Diagnostic
from h4mpi._types import Floats
from h4mpi._units import Units
from h4mpi.ensemble import Ensemble, joint
from h4mpi.ensemble.chiral import CHIRAL, ChiralFit
from h4mpi.ensemble.derived import kinematics
from h4mpi.ensemble.mass_forms import INFRARED_SCALE
from h4mpi.ensemble.masses import SAME_MASS
from h4mpi.extrapolation.request.couplings import STRAINED, Couplings

# The relative range of am/a. Bare masses that are tuned alike differ by less, through their Z_m.
UNLIKE_MASSES = 0.25


def at_zero_mass(ensemble: Ensemble, name: str, accept: Accepted) -> Ensemble:
    """For a Z factor. The limit from one mass is that mass's value, with a wider error."""
    return ChiralFit.of([ensemble], False, [name], accept).limit() if ensemble.mass else ensemble


def at_one_mass(ensembles: Sequence[Ensemble], couplings: Couplings) -> list[Ensemble]:
    """For a continuum limit, which is at the mean mass. Δm changes the data by about Δm/p."""
    if (masses := _physical(ensembles, couplings)) is None:
        return list(ensembles)
    found = []
    for ensemble, away in zip(ensembles, (masses - masses.mean()) * couplings.spacing, strict=True):
        variable, size = next(iter(kinematics(ensemble.geometry, ensemble.n).items()))
        reach = np.sqrt(size) if variable == "r2" else (size + INFRARED_SCALE**2) ** -0.5
        shift = away * reach * ensemble.mean
        found.append(joint.with_doubts(ensemble, CHIRAL, {"another mass": shift}))
    return found


def unlike_masses(
    ensembles: Sequence[Ensemble], couplings: Couplings, units: Units
) -> Iterator[Diagnostic]:
    if (masses := _physical(ensembles, couplings)) is None:
        return
    allowed = UNLIKE_MASSES + STRAINED * (couplings.error / couplings.spacing).max()
    if np.ptp(masses) > allowed * np.abs(masses).mean():
        listing = ", ".join(f"{mass:.3g}" for mass in masses * units.hbar_c)
        evidence = f"the ensembles have different masses am/a, of {listing} {units.momentum}"
        cure = "Take each to zero mass with h4mpi chiral, or check --mass and --spacing"
        yield Diagnostic(Cause.UNLIKE_MASSES, evidence, cure)


def _physical(ensembles: Sequence[Ensemble], couplings: Couplings) -> Floats | None:
    """am/a of each, if all store a mass and those differ."""
    if any(ensemble.mass is None for ensemble in ensembles):
        return None
    masses = np.array([ensemble.mass for ensemble in ensembles]) / couplings.spacing
    return masses if np.ptp(masses) > SAME_MASS * np.abs(masses).mean() else None
