"""Which ensembles share a coupling, and the stated spacing of each coupling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi._units import Units
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.spacing import GIVEN, Spacing

COARSEST_PLAUSIBLE = 0.2  # fm; nobody takes a continuum limit from a finest spacing above this
STRAINED = 3.5  # errors by which two values of one spacing may differ
ROUNDED_SPACING = 0.01  # the relative difference between them that rounding explains


@dataclass(frozen=True, eq=False)
class Couplings:
    """Everything is by ensemble, and in the unit of length."""

    index: Ints  # couplings are numbered as they first appear
    spacing: Floats
    modes: Floats  # (ensemble, variable): the error of ln a, in independent variables
    stored: bool  # whether the spacings come from the files
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, ensembles: Sequence[Ensemble], given: Any, labels: Any, names: list[str], units: Units
    ) -> "Couplings":
        """`given` has a spacing for each ensemble, or for each of the groups that `labels` make."""
        stored = given is None or (
            isinstance(given, str | list) and given in ("stored", ["stored"])
        )
        if stored:
            given = _stored(ensembles, names, units)
        elif isinstance(given, str) or not np.iterable(given):
            given = [given]
        given, index = list(given), None if labels is None else _numbered(labels, len(ensembles))
        if index is not None and len(given) == index.max() + 1:
            given = [given[coupling] for coupling in index]
        if len(given) != len(ensembles):
            raise InputError(
                f"there are {len(ensembles)} ensembles but {len(given)} spacings: "
                "give --spacing one for each, in the same order"
            )
        stated = [Spacing.parse(spacing) for spacing in given]
        if index is None:
            index = _numbered([float(f"{spacing.value:.12g}") for spacing in stated], len(stated))

        chosen, notes = [], []
        if stored and units.length != "fm":
            notes.append(f"the stored spacings are taken to be in {units.length}")
        for coupling in range(index.max() + 1):
            members = np.flatnonzero(index == coupling).tolist()
            chosen.append(_best_stated(members, stated, names, units.length))
            if len({stated[i][:2] for i in members}) > 1:
                sharing = " and ".join(names[i] for i in members)
                notes.append(
                    f"{sharing} share the spacing {stated[chosen[-1]].written(units.length)}"
                )
        value = np.array([stated[i].value for i in chosen])
        modes = _error_modes([given[i] for i in chosen], [stated[i] for i in chosen])
        return cls(index, value[index], (modes / value[:, None])[index], stored, tuple(notes))

    @property
    def error(self) -> Floats:
        return self.spacing * np.linalg.norm(self.modes, axis=1)

    @property
    def first_members(self) -> Ints:
        """For each ensemble, the first ensemble that has its coupling."""
        _, first = np.unique(self.index, return_index=True)
        return first[self.index]


def agree(first: Spacing, second: Spacing) -> bool:
    allowed = STRAINED * math.hypot(first.error, second.error)
    return abs(first.value - second.value) <= max(allowed, ROUNDED_SPACING * first.value)


def _numbered(labels: Any, count: int) -> Ints:
    if isinstance(labels, str) or not np.iterable(labels) or len(labels := list(labels)) != count:
        raise InputError(f"--group takes a label for each of the {count} ensembles")
    distinct = list(dict.fromkeys(map(str, labels)))
    return np.array([distinct.index(str(label)) for label in labels])


def _stored(ensembles: Sequence[Ensemble], names: list[str], units: Units) -> list[Any]:
    for ensemble, name in zip(ensembles, names, strict=True):
        if not ensemble.scale:
            raise InputError(
                f"{name} stores no spacing: give --spacing, with one for each ensemble"
            )
        if units.length != "fm" and ensemble.scale.source != GIVEN:
            raise InputError(f"{name} stores its spacing in fm: give --spacing in {units.length}")
    return [ensemble.scale for ensemble in ensembles]


def _best_stated(members: list[int], stated: list[Spacing], names: list[str], length: str) -> int:
    """The member with the smallest error, among those that state one.

    They are not averaged, since they may come from one measurement.
    """
    best = min(members, key=lambda i: stated[i].error or math.inf)
    for i in members:
        if not agree(stated[best], stated[i]):
            raise InputError(
                f"{names[best]} and {names[i]} are in one --group, but their spacings are "
                f"{stated[best].written(length)} and {stated[i].written(length)}"
            )
    return best


def _error_modes(given: list[Any], stated: list[Spacing]) -> Floats:
    """A root of the covariance of the spacings. Only gvars can be correlated."""
    covariance = np.diag([spacing.error**2 for spacing in stated])
    if correlated := [i for i, spacing in enumerate(given) if hasattr(spacing, "sdev")]:
        import gvar

        covariance[np.ix_(correlated, correlated)] = gvar.evalcov([given[i] for i in correlated])
    variances, modes = np.linalg.eigh(covariance)
    variances[variances < 1e-12 * variances.max()] = 0  # round-off, where errors are all shared
    return modes * np.sqrt(variances)
