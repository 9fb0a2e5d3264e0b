"""The limit of zero quark mass of one observable, from its ensembles at several masses."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from h4mpi._diagnostic import Accepted, Cause, Cure, Diagnostic, admit
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats
from h4mpi.ensemble import joint
from h4mpi.ensemble.core import Ensemble
from h4mpi.ensemble.derived import (
    finished,
    kinematics,
    require_same_bins,
    require_same_geometry,
    usable,
)
from h4mpi.ensemble.masses import SAME_MASS, Critical, MassDependence, beyond_the_sea, look_bare

CHIRAL = "chiral"  # the part of a budget
PSEUDOSCALAR = "lp"  # the vertex that always has a pole
_TERMS: dict[float, str] = {0: "A", -1: "B/m", 1: "Cm"}
_CLEAR = 4  # σ, for a pole that chance does not give
_POLE_SIZE = 0.03  # of the data at the lightest mass, below which a pole does no harm
_STEEP = 0.15  # the same with two masses, where a slope in m passes for a pole
_INFRARED = 0.04  # the part of the orbits, those of the lowest momenta, in which a pole shows
_FALSE_ALARM = 1e-5  # for two measurements of one mass


@dataclass(frozen=True, eq=False)
class ChiralFit:
    """One observable at several masses."""

    ensembles: Sequence[Ensemble]
    sets: list[list[int]]  # those of the same configurations
    dependence: MassDependence
    errors: Floats  # (ensemble, shared orbit)
    remarks: list[str]
    cautions: list[Diagnostic]
    accept: Accepted

    @classmethod
    def of(
        cls,
        ensembles: Sequence[Ensemble],
        pole: bool,
        names: Sequence[str],
        accept: Accepted,
        critical: Critical | None = None,
    ) -> "ChiralFit":
        require_same_geometry(ensembles, names)
        named = [
            (subtracted(e, critical, name), name) for e, name in zip(ensembles, names, strict=True)
        ]
        named, remarks = _unbiased(sorted(named, key=lambda pair: pair[0].mass or 0))
        names = [name for _, name in named]
        ensembles = usable([ensemble for ensemble, _ in named], names, accept)
        masses = np.array([e.mass for e in ensembles])
        stated = [e.mass or 0 for e in ensembles if not e.critical and not e.is_measured]
        cautions = look_bare(stated) if stated else []
        sets = _sets(ensembles, names)
        cautions += _mixtures(ensembles, names)
        admit(cautions, accept)

        distinct = 1 + int((np.diff(masses) > SAME_MASS * np.abs(masses[1:])).sum())
        if masses[0] < 0 or (pole and not masses[0]):
            cause = "where a pole is infinite" if pole else "which is below the chiral limit"
            raise InputError(f"{names[0]} has the mass {masses[0]:g}, {cause}")
        if pole and distinct < 2:
            raise InputError(
                f"a pole needs two different masses, and {names[0]} has only am = {masses[0]:g}"
            )
        n, rows = joint.shared_orbits(ensembles)
        values = np.array([e.mean[own] for e, own in zip(ensembles, rows, strict=True)])
        errors = np.array([e.error[own] for e, own in zip(ensembles, rows, strict=True)])
        unit = np.nan_to_num(errors.mean(axis=0)) + 1e-12 * np.abs(values).max(axis=0) + 1e-100
        covariance = _covariance(ensembles, rows, sets, unit)
        variable, size = next(iter(kinematics(ensembles[0].geometry, n).items()))
        squares = size if variable == "p2" else 1 / size.clip(1)
        dependence = MassDependence(masses, distinct, pole, values, unit, covariance, squares)
        return cls(ensembles, sets, dependence, errors, remarks, cautions, accept)

    def limit(self) -> Ensemble:
        dependence, first = self.dependence, self.ensembles[0]
        # A checksum tells the doubts of this observable from those of any other.
        owner = f"{first.observable or 'value'} {zlib.crc32(dependence.values.tobytes()):08x}"
        own = {f"{label} in {owner}": shift for label, shift in dependence.own_doubts().items()}
        made = self._combination(dependence.weights)
        made = joint.with_doubts(made, CHIRAL, dependence.common_doubts() | own)
        made = finished(made, self.ensembles, [f"am = {mass:g}" for mass in dependence.masses])
        return replace(
            made,
            mass=0.0,
            pion_mass=0.0 if _seas_differ(self.ensembles) else made.pion_mass,
            dimension=first.dimension,
            renormalised=first.renormalised,
            notes=(*self._notes(), *self.remarks, *made.notes),
            cautions=(*made.cautions, *self.cautions, *self._undeclared_pole()),
        ).admitted(self.accept)

    def _notes(self) -> Iterator[str]:
        dependence = self.dependence
        form = " + ".join(_TERMS[power] for power in dependence.free_powers)
        form += " with a curvature" * dependence.shows_curvature
        listing = ", ".join(f"{mass:g}" for mass in dependence.masses)
        yield f"the chiral limit of {form}, from am = {listing}; further terms have priors"
        if len(self.sets) > 1:
            yield f"the masses come from {len(self.sets)} independent ensembles"

    def _combination(self, weights: Floats) -> Ensemble:
        return joint.evaluated(lambda values: weights @ np.array(values), self.ensembles, self.sets)

    def _undeclared_pole(self) -> list[Diagnostic]:
        """A pole curves the data as 1/m does, and most at low momentum.

        Two masses show no curvature. A pole then shows as a steep rise towards the lighter one.
        """
        dependence, lightest = self.dependence, self.dependence.masses[0]
        if dependence.pole or not lightest or dependence.distinct < 2:
            return []
        powers, least = ((0, -1, 1), _POLE_SIZE) if dependence.distinct > 2 else ((0, -1), _STEEP)
        term = self._combination(dependence.fitted(powers).gain[1] / lightest)
        size = next(iter(kinematics(term.geometry, term.n).values()))
        low = np.argsort(size)[: max(round(_INFRARED * len(size)), 3)]
        with np.errstate(all="ignore"):
            relative = np.nanmedian(term.mean[low] / dependence.values[0, low])
            significance = np.nanmedian(np.abs(term.mean[low]) / term.error[low])
        if not (relative > least and significance > _CLEAR):
            return []
        name = self.ensembles[0].observable or "value"
        evidence = (
            f"{name} rises towards small masses as a pole does: at the lowest momenta, a term in "
            f"1/m would be {relative:.0%} of it at am = {lightest:g}"
        )
        cure = Cure("If it has a Goldstone pole, give {}", option.pole(name))
        return [Diagnostic(Cause.POLE, evidence, cure)]


def subtracted(ensemble: Ensemble, critical: Critical | None, name: str) -> Ensemble:
    """With the mass am in place of a bare one."""
    if ensemble.mass is None:
        raise InputError(f"{name} stores no mass: ingest it with {option.mass}")
    if critical is None or critical == ensemble.critical:
        return ensemble
    if ensemble.critical or ensemble.is_measured:
        raise InputError(f"the critical mass is subtracted from {name} already: drop {critical}")
    return replace(ensemble, mass=critical.subtracted(ensemble.mass), critical=critical)


def has_pole(observable: str, poles: Sequence[str]) -> bool:
    return observable.lower() in (
        name.strip().lower() for text in poles for name in text.split(",")
    )


def _unbiased(named: list[tuple[Ensemble, str]]) -> tuple[list[tuple[Ensemble, str]], list[str]]:
    """Without the masses that lack some configurations, if any others remain."""
    biased = [any(d.cause is Cause.NOT_CONVERGED for d in e.cautions) for e, _ in named]
    if all(biased):
        return named, []
    notes = [
        f"am = {ensemble.mass:g} is left out, since it lacks configurations that did not converge"
        for (ensemble, _), fault in zip(named, biased, strict=True)
        if fault
    ]
    return [pair for pair, fault in zip(named, biased, strict=True) if not fault], notes


def _seas_differ(ensembles: Sequence[Ensemble]) -> bool:
    return len({ensemble.pion_mass for ensemble in ensembles} - {None}) > 1


def _mixtures(ensembles: Sequence[Ensemble], names: Sequence[str]) -> Iterator[Diagnostic]:
    """Files of another action, or two that contradict each other at one mass."""
    from scipy.special import stdtrit

    masses, pions = np.array([e.mass for e in ensembles]), [e.pion_mass for e in ensembles]
    if _seas_differ(ensembles) and beyond_the_sea(masses, pions) is None:
        evidence = "the pion masses differ, and the quark masses are not those of the sea"
        cure = "Take each sea to zero quark mass by itself. continuum and renormalize join them"
        yield Diagnostic(Cause.MIXTURE, evidence, cure)
    cure = "Check that both are the same quantity of one action, and check their masses"
    for (a, first), (b, second) in combinations(zip(ensembles, names, strict=True), 2):
        if a.beta and b.beta and not np.isclose(a.beta, b.beta, rtol=SAME_MASS):
            evidence = f"{first} has beta = {a.beta:g}, but {second} has {b.beta:g}"
            yield Diagnostic(Cause.MIXTURE, evidence, cure)
        if a.action and b.action and not a.action.is_like(b.action):
            yield Diagnostic(
                Cause.MIXTURE, f"{first} has {a.action}, but {second} has {b.action}", cure
            )
        if not np.isclose(a.mass or 0, b.mass or 0, rtol=SAME_MASS, atol=0):
            continue
        i, j = joint.shared_orbits([a, b])[1]
        with np.errstate(all="ignore"):
            difference = np.abs(a.mean[i] - b.mean[j])
            pull = np.nanmedian(difference / np.hypot(a.error[i], b.error[j]))
            relative = np.nanmedian(difference / np.abs(a.mean[i]))
        dof = min(own.independent_bins or np.inf for own in (a, b)) - 1
        if pull > -stdtrit(dof, _FALSE_ALARM / 2):  # the orbits may all move together
            evidence = (
                f"{first} and {second} both have the mass am = {a.mass:g}, but their values lie "
                f"{100 * relative:.2g}% apart, which is {pull:.0f}σ"
            )
            yield Diagnostic(Cause.MIXTURE, evidence, cure)


def _covariance(
    ensembles: Sequence[Ensemble], rows: list[Any], sets: list[list[int]], unit: Floats
) -> Floats:
    """Between the masses: the mean over the orbits, each in its own unit."""
    errors = np.nan_to_num([e.error[own] / unit for e, own in zip(ensembles, rows, strict=True)])
    size, correlation = np.sqrt(np.mean(errors**2, axis=1)), np.eye(len(ensembles))
    for members in (own for own in sets if len(own) > 1):
        noise = np.array(
            [
                (
                    (np.asarray(ensembles[i].bin_means) - ensembles[i].mean)[:, rows[i]] / unit
                ).ravel()
                for i in members
            ]
        )
        noise /= np.linalg.norm(noise, axis=1, keepdims=True).clip(min=1e-300)
        correlation[np.ix_(members, members)] = noise @ noise.T
    np.fill_diagonal(correlation, 1)
    size = size.clip(min=1e-6)  # data without noise
    return correlation * np.outer(size, size)


def _sets(ensembles: Sequence[Ensemble], names: Sequence[str]) -> list[list[int]]:
    sets: list[list[int]] = []
    for i, ensemble in enumerate(ensembles):
        for members in sets:
            if joint.same_configurations(ensembles[members[0]], ensemble):
                require_same_bins(ensembles[members[0]], ensemble, names[members[0]], names[i])
                members.append(i)
                break
        else:
            sets.append([i])
    for i, j in combinations(range(len(ensembles)), 2):
        if np.array_equal(ensembles[i].mean, ensembles[j].mean):
            raise InputError(f"{names[i]} and {names[j]} are the same data, given twice")
    for (i, *_), (j, *_) in combinations(sets, 2):
        if joint.fluctuate_together(ensembles[i], ensembles[j]):
            raise InputError(
                f"{names[i]} and {names[j]} share some of their configurations, and fluctuate "
                "together on those: ingest both on the same ones"
            )
    return sets
