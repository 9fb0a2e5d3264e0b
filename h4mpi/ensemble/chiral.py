"""The limit of zero quark mass, orbit by orbit.

The form is A + Cm, or A + Cm + B/m with a Goldstone pole. A is linear in the data, with weights
that all orbits share. The doubt about the form is the change of A when Dm² is added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError
from h4mpi._library import public
from h4mpi._types import Floats
from h4mpi.ensemble import joint
from h4mpi.ensemble.core import Ensemble
from h4mpi.ensemble.derived import finished, kinematics, require_same_bins, require_same_geometry
from h4mpi.ensemble.observables import SAME_MASS

CHIRAL = "chiral"  # the part of a budget
_CLEAR = 4  # σ, for a pole that chance does not give
_POLE_SIZE = 0.03  # of the data at the lightest mass, below which a pole does no harm
_STEEP = 0.15  # the same with two masses, where a slope in m passes for a pole
_INFRARED = 0.04  # the part of the orbits, those of the lowest momenta, in which a pole shows


@dataclass(frozen=True, eq=False)
class MassFit:
    """The least-squares fit of some powers of the mass."""

    powers: tuple[int, ...]  # 0 is the first
    gain: Floats  # (power, ensemble): takes the data to the coefficients

    @classmethod
    def of(cls, powers: tuple[int, ...], masses: Floats, errors: Floats) -> "MassFit":
        columns = masses[:, None] ** np.array(powers) / errors[:, None]
        size = np.linalg.norm(columns, axis=0)
        return cls(powers, np.linalg.pinv(columns / size) / size[:, None] / errors)

    def curve(self, values: Floats, masses: Floats, pole: bool = True) -> Floats:
        """At other masses, for one orbit's values."""
        terms = zip(self.powers, self.gain @ values, strict=True)
        return np.sum([c * masses**power for power, c in terms if pole or power >= 0], axis=0)


@dataclass(frozen=True, eq=False)
class ChiralFit:
    """One observable at several masses."""

    ensembles: Sequence[Ensemble]
    sets: list[list[int]]  # those of the same configurations
    masses: Floats
    values: Floats  # (ensemble, shared orbit)
    errors: Floats
    pole: bool

    @classmethod
    def of(cls, ensembles: Sequence[Ensemble], pole: bool, names: Sequence[str]) -> "ChiralFit":
        require_same_geometry(ensembles, names)
        for ensemble, name in zip(ensembles, names, strict=True):
            if ensemble.mass is None:
                raise InputError(f"{name} stores no mass: ingest it with --mass or --mass-column")
            if pole and not ensemble.mass > 0:
                raise InputError(f"{name} has the mass {ensemble.mass:g}, where a pole is infinite")
        order = np.argsort(np.array([e.mass for e in ensembles]), kind="stable")
        ensembles, names = [ensembles[i] for i in order], [names[i] for i in order]
        rows = joint.shared_orbits(ensembles)[1]
        fit = cls(
            ensembles,
            _sets(ensembles, names),
            np.array([e.mass for e in ensembles]),
            np.array([e.mean[own] for e, own in zip(ensembles, rows, strict=True)]),
            np.array([e.error[own] for e, own in zip(ensembles, rows, strict=True)]),
            pole,
        )
        if fit.distinct < 2:
            raise InputError(
                f"a chiral limit needs two different masses, and {names[0]} has only "
                f"am = {fit.masses[0]:g}"
            )
        return fit

    @property
    def distinct(self) -> int:
        """The number of different masses."""
        return 1 + int((np.diff(self.masses) > SAME_MASS * np.abs(self.masses[1:])).sum())

    @property
    def form(self) -> MassFit:
        return self._fitted(((0, -1, 1) if self.pole else (0, 1))[: self.distinct])

    def limit(self) -> Ensemble:
        form = self.form
        made = self._combination(form.gain[0])
        notes = [
            f"the chiral limit of {_written(form.powers)}, from am = "
            + ", ".join(f"{mass:g}" for mass in self.masses)
        ]
        if len(self.sets) > 1:
            notes.append(f"the masses come from {len(self.sets)} independent ensembles")
        if self.distinct > len(form.powers):
            shift = (self._fitted((*form.powers, 2)).gain[0] - form.gain[0]) @ self.values
            earlier = made.doubts.get(CHIRAL, np.empty((len(shift), 0)))
            doubts = {**made.doubts, CHIRAL: np.column_stack([earlier, shift])}
            made = replace(made, doubts=doubts)
        else:
            notes.append(
                f"{self.distinct} masses cannot test this form, so no error allows for another"
            )
        first = self.ensembles[0]
        made = finished(made, self.ensembles, [f"am = {mass:g}" for mass in self.masses])
        return replace(
            made,
            mass=0.0,
            chiral_fit=self,
            dimension=first.dimension,
            renormalised=first.renormalised,
            notes=(*notes, *made.notes),
            cautions=(*made.cautions, *self._undeclared_pole()),
        )

    def _fitted(self, powers: tuple[int, ...]) -> MassFit:
        """Each mass is weighted by its typical error."""
        relative = self.errors / self.errors.mean(axis=0).clip(min=1e-300)
        typical = np.nan_to_num(np.nanmedian(relative, axis=1), nan=1.0)
        return MassFit.of(powers, self.masses, np.where(typical > 0, typical, 1.0))

    def _combination(self, weights: Floats) -> Ensemble:
        return joint.evaluated(lambda values: weights @ np.array(values), self.ensembles, self.sets)

    def _undeclared_pole(self) -> list[Diagnostic]:
        """A pole curves the data as 1/m does, and most at low momentum.

        Two masses show no curvature. A pole then shows as a steep rise towards the lighter one.
        """
        if self.pole or self.masses[0] <= 0:
            return []
        if self.distinct > 2:
            weights, least = self._fitted((0, -1, 1)).gain[1] / self.masses[0], _POLE_SIZE
        else:
            weights, least = self._fitted((0, -1)).gain[1] / self.masses[0], _STEEP
        term = self._combination(weights)
        size = next(iter(kinematics(term.geometry, term.n).values()))
        low = np.argsort(size)[: max(round(_INFRARED * len(size)), 3)]
        with np.errstate(all="ignore"):
            relative = np.nanmedian(term.mean[low] / self.values[0, low])
            significance = np.nanmedian(np.abs(term.mean[low]) / term.error[low])
        if not (relative > least and significance > _CLEAR):
            return []
        name = self.ensembles[0].observable or "value"
        evidence = (
            f"{name} rises towards small masses as a pole does: at the lowest momenta, a term in "
            f"1/m would be {relative:.0%} of it at am = {self.masses[0]:g}"
        )
        return [Diagnostic(Cause.POLE, evidence, f"If it has a Goldstone pole, give --pole {name}")]


@public()
def chiral_limit(
    ensembles: Sequence[Ensemble], pole: str | Sequence[str] | None = None
) -> Ensemble:
    """One observable at zero mass, from its ensembles at several masses.

    If its name is in `pole`, it has a term in 1/m. One without a name is called "value".
    """
    if (
        not isinstance(ensembles, Sequence)
        or not all(isinstance(e, Ensemble) for e in ensembles)
        or not ensembles
    ):
        raise InputError("a chiral limit needs a list of ensembles, one for each mass")
    held = list(dict.fromkeys(e.observable or "value" for e in ensembles))
    if len(held) > 1:
        raise InputError(f"a chiral limit takes one observable, not {held[0]} and {held[1]}")
    poles = [pole] if isinstance(pole, str) else list(pole or ())
    if poles and held == ["value"] and "value" not in poles:
        raise InputError(f"these ensembles have no name, so give pole='value', not {pole!r}")
    names = [f"ensemble {i + 1}" for i in range(len(ensembles))]
    return ChiralFit.of(ensembles, has_pole(held[0], poles), names).limit()


def has_pole(observable: str, poles: Sequence[str]) -> bool:
    return observable.lower() in (
        name.strip().lower() for text in poles for name in text.split(",")
    )


def _written(powers: tuple[int, ...]) -> str:
    return " + ".join({0: "A", -1: "B/m", 1: "Cm"}[power] for power in powers)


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
