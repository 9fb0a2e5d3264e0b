"""The lattice spacings: which ensembles share one, and their errors as modes of ln a."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints
from h4mpi._units import Units
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.spacing import GIVEN, Spacing
from h4mpi.fit import linalg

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
        stored = given is None or list(map(str, given)) == ["stored"]
        if stored:
            given = _stored(ensembles, names, units)
        given, index = list(given), None if labels is None else _numbered(labels, len(ensembles))
        if index is not None and len(given) == index.max() + 1:
            given = [given[coupling] for coupling in index]
        if len(given) != len(ensembles):
            raise InputError(
                f"there are {len(ensembles)} ensembles but {len(given)} spacings: "
                f"give {option.spacings} one for each, in the same order"
            )
        stated = [Spacing.parse(spacing) for spacing in given]
        if index is None:
            index = _numbered([float(f"{spacing.value:.12g}") for spacing in stated], len(stated))

        chosen, notes = [], []
        if stored and units.unit:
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
        modes = error_modes([given[i] for i in chosen], [stated[i].error for i in chosen])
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
    if len(labels) != count:
        raise InputError(f"{option.group} takes a label for each of the {count} ensembles")
    distinct = list(dict.fromkeys(map(str, labels)))
    return np.array([distinct.index(str(label)) for label in labels])


def _stored(ensembles: Sequence[Ensemble], names: list[str], units: Units) -> list[Any]:
    for ensemble, name in zip(ensembles, names, strict=True):
        if not ensemble.scale:
            raise InputError(
                f"{name} stores no spacing: give {option.spacings}, with one for each ensemble"
            )
        if units.unit and ensemble.scale.source != GIVEN:
            raise InputError(
                f"{name} stores its spacing in fm: give {option.spacings} in {units.length}"
            )
    return [ensemble.scale for ensemble in ensembles]


def _best_stated(members: list[int], stated: list[Spacing], names: list[str], length: str) -> int:
    """The member with the smallest error, among those that state one.

    They are not averaged, since they may come from one measurement.
    """
    best = min(members, key=lambda i: stated[i].error or math.inf)
    for i in members:
        if not agree(stated[best], stated[i]):
            raise InputError(
                f"{names[best]} and {names[i]} are in one {option.group}, but their spacings are "
                f"{stated[best].written(length)} and {stated[i].written(length)}"
            )
    return best


def error_modes(given: Sequence[Any], errors: Sequence[float]) -> Floats:
    """A root of the covariance of the given numbers. Only gvars can be correlated."""
    covariance = np.diag(np.square(errors))
    if correlated := [i for i, spacing in enumerate(given) if hasattr(spacing, "sdev")]:
        import gvar

        covariance[np.ix_(correlated, correlated)] = gvar.evalcov([given[i] for i in correlated])
    variances, modes = np.linalg.eigh(covariance)
    variances[variances < 1e-12 * variances.max()] = 0  # round-off, where errors are all shared
    return modes * np.sqrt(variances)


# The lattice spacings of a fit, and their errors as independent modes of ln a.


DISTINCT_SPACINGS = 1.01  # the least ratio of two spacings that shows a dependence on a


@dataclass(frozen=True, eq=False)
class Spacings:
    """One for each dataset. Modes are (dataset, variable), and each variable has unit variance."""

    value: Floats
    fitted: Floats  # the modes that the curves refine
    propagated: Floats  # the modes that only move the result; the first is the common scale

    @classmethod
    def exact(cls, value: Floats) -> "Spacings":
        return cls.of(value, np.zeros((len(value), 1)))

    @classmethod
    def of(cls, value: Floats, modes: Floats) -> "Spacings":
        """Curves know only the ratios, so the variables that change no ratio are not fitted."""
        _, strength, variables = linalg.svd(modes - modes.mean(axis=0), full=True)
        ratios = int((strength > 1e-7 * np.abs(modes).max()).sum())
        scale_error = np.linalg.norm(modes[0] @ variables[ratios:].T)
        return cls(value, modes @ variables[:ratios].T, np.full((len(value), 1), scale_error))

    @property
    def distinct(self) -> bool:
        return bool(self.value.max() >= DISTINCT_SPACINGS * self.value.min())

    @property
    def looseness(self) -> float:
        """The largest error of a ln a that is fitted."""
        return float(np.linalg.norm(self.fitted, axis=1).max())

    def shifted(self, ln_factors: Floats) -> "Spacings":
        return replace(self, value=self.value * np.exp(ln_factors))

    def reordered(self, order: Ints) -> "Spacings":
        return Spacings(self.value[order], self.fitted[order], self.propagated[order])

    def without_stretch(self) -> tuple["Spacings", Floats]:
        """Take out the fitted mode that pulls the coarse spacings away from the fine ones."""
        ln_a = np.log(self.value)
        variable = self.fitted.T @ (ln_a - ln_a.mean())
        if not variable.any():
            variable = np.ones_like(variable)
        variable /= np.linalg.norm(variable)
        stretch = self.fitted @ variable
        return replace(self, fitted=self.fitted - np.outer(stretch, variable)), stretch

    def propagating(self, mode: Floats) -> "Spacings":
        return replace(self, propagated=np.column_stack([self.propagated, mode]))
