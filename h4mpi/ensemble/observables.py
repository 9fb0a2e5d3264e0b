"""The ensembles that one file holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from h4mpi._diagnostic import Accepted, Diagnostic, Refusal
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._report import Row, render
from h4mpi.ensemble.core import Ensemble
from h4mpi.ensemble.masses import SAME_MASS

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Observables:
    """Observables on the same configurations. Reports say once what they share."""

    ensembles: Sequence[Ensemble]
    heading: Sequence[Row] = ()  # further rows of the report
    cautions: Sequence[Diagnostic] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        found = list(map(str, self.cautions))
        for text, owners in self._owners(
            [list(map(str, e.diagnostics)) for e in self.ensembles]
        ).items():
            found.append(f"{owners}: {text}" if owners else text)
        return tuple(found)

    def admitted(self, accept: Accepted) -> "Observables":
        """A refusal names its observable, if there are several."""
        try:
            return replace(self, ensembles=[own.admitted(accept) for own in self.ensembles])
        except Refusal as refusal:
            owners = self._owners([e.diagnostics for e in self.ensembles])
            raise Refusal(*(found.of(owners[found]) for found in refusal.diagnostics)) from None

    def report(self, with_warnings: bool) -> str:
        each = [ensemble.rows(with_warnings) for ensemble in self.ensembles]
        heading = [(label, text) for label, text in self.heading]
        if len(each) > 1:
            heading.append(("observables", _listed([e.observable for e in self.ensembles])))
            masses = _masses(self.ensembles)
            hidden = ("observable", "mass") if len(masses) > 1 else ("observable",)
            if len(masses) > 1:
                heading.append(("masses", "am = " + ", ".join(f"{mass:g}" for mass in masses)))
            each = [[row for row in rows if row[0] not in hidden] for rows in each]
        by_label: dict[str, list[Row]] = {}
        for (label, text), owners in self._owners(each).items():
            by_label.setdefault(label, []).append((label, f"{text} ({owners})" if owners else text))
        return render(heading + [row for rows in by_label.values() for row in rows])

    def _owners(self, each: Sequence[Sequence[Item]]) -> dict[Item, str]:
        """Each item once, with the observables that it holds for, or "" if that is all."""
        owners: dict[Item, list[Ensemble]] = {}
        for ensemble, own in zip(self.ensembles, each, strict=True):
            for item in dict.fromkeys(own):
                owners.setdefault(item, []).append(ensemble)
        return {item: self._named(own) for item, own in owners.items()}

    def _named(self, some: Sequence[Ensemble]) -> str:
        """By what sets them apart from the rest."""
        names, masses = [e.observable for e in some], _masses(some)
        parts = []
        if set(names) != {e.observable for e in self.ensembles}:
            parts.append(_listed(names))
        if masses and set(masses) != set(_masses(self.ensembles)):
            parts.append("am = " + ", ".join(f"{mass:g}" for mass in masses))
        return " at ".join(parts)


def _masses(ensembles: Sequence[Ensemble]) -> list[float]:
    return list(dict.fromkeys(e.mass for e in ensembles if e.mass is not None))


def _listed(names: Sequence[str | None]) -> str:
    return ", ".join(dict.fromkeys(name or "value" for name in names))


def choose(held: Sequence[str | None], wanted: str | None, where: str) -> int:
    """Which of a file's observables is meant."""
    if wanted in held:
        return held.index(wanted)
    alike = [
        i for i, name in enumerate(held) if wanted is None or wanted.lower() == str(name).lower()
    ]
    if len(alike) == 1:  # columns, too, are found in either case
        return alike[0]
    listing = ", ".join(name or "one without a name" for name in held) or "none"
    if wanted is None and held:
        raise InputError(
            f"{where} holds the observables {listing}: choose one with {option.observable}"
        )
    raise InputError(
        f"{where} has no observable{f' {wanted!r}' * bool(wanted)}; it holds {listing}"
    )


def choose_mass(held: Sequence[float], wanted: float | None, where: str) -> int:
    """Which of a file's masses is meant."""
    listing = ", ".join(f"{mass:g}" for mass in held)
    if wanted is None:
        if len(held) == 1:
            return 0
        raise InputError(f"{where} holds the masses {listing}: choose one with {option.mass}")
    nearest = min(range(len(held)), key=lambda i: abs(held[i] - wanted), default=None)
    if nearest is None or not abs(held[nearest] - wanted) <= SAME_MASS * abs(wanted):
        raise InputError(f"{where} has no mass {wanted:g}; it holds {listing or 'none'}")
    return nearest
