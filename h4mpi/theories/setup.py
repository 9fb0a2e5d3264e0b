"""A theory and the observables that a run measures on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi.geometry import Lattice
from h4mpi.theories.base import Flags, Part, State, Theory
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables import catalogue
from h4mpi.theories.observables.base import Observable, Options
from h4mpi.theories.observables.user import FieldObservable
from h4mpi.theories.user.theory import UserTheory


@dataclass(frozen=True)
class Setup(Part):
    theory: Theory
    observables: Sequence[Observable]

    @classmethod
    def of_gauge_theory(cls, theory: GaugeTheory, options: Options) -> "Setup":
        return cls(theory, catalogue.asked_for(theory, options))

    @classmethod
    def of_user_theory(cls, theory: UserTheory) -> "Setup":
        return cls(theory, [FieldObservable(theory)])

    @classmethod
    def restored(cls, lattice: Lattice, state: State) -> "Setup":
        """That of a stored run, which can be merged and reported but not measured."""
        if "user_theory" not in state:
            theory = GaugeTheory(state["colours"], lattice, state["beta"])
            return cls(theory, catalogue.restored(theory, state))
        setup = cls.of_user_theory(UserTheory.restored(lattice, state))
        setup.observables[0].adopt(state)
        return setup

    def __str__(self) -> str:
        return str(self.theory)

    @property
    def parts(self) -> list[Part]:
        return [self.theory, *self.observables]

    @property
    def runs_user_code(self) -> bool:  # type: ignore[override]
        return any(part.runs_user_code for part in self.parts)

    @property
    def flags(self) -> Flags:
        names = ",".join(observable.name for observable in self.observables) or "none"
        found = {**self.theory.flags, "--observables": names}
        for observable in self.observables:
            found.update(observable.flags)
        return found

    @property
    def choices(self) -> Flags:
        return {name: value for part in self.parts for name, value in part.choices.items()}

    def state(self) -> State:
        """Observables of one kind may share a key, under which each has an entry."""
        found: dict[str, Any] = dict(self.theory.state())
        found["observables"] = [observable.name for observable in self.observables]
        for observable in self.observables:
            for key, value in observable.state().items():
                found[key] = found[key] | value if key in found else value
        return found

    def adopt(self, stored: State) -> list[Diagnostic]:
        return [warning for part in self.parts for warning in part.adopt(stored)]

    def cautions(self) -> list[Diagnostic]:
        return [warning for part in self.parts for warning in part.cautions()]

    def require_distinct_names(self) -> None:
        """Only the user's code can return a name that another observable has."""
        owners: dict[str, str] = {}
        for observable in self.observables:
            for name in dict.fromkeys(space.name for space in observable.spaces):
                if (owner := owners.setdefault(name, observable.name)) != observable.name:
                    raise InputError(f"{owner} and {observable.name} both give {name}: rename it")

    @property
    def columns(self) -> dict[str, slice]:
        """Where each observable lies in a measurement."""
        ends = accumulate(observable.width for observable in self.observables)
        pairs = zip(self.observables, ends, strict=True)
        return {observable.name: slice(end - observable.width, end) for observable, end in pairs}

    @property
    def width(self) -> int:
        """The numbers in a measurement."""
        return sum(observable.width for observable in self.observables)

    @property
    def working_bytes(self) -> float:
        """The peak memory of one rank's fields and tables, whatever its threads."""
        peaks = [observable.working_bytes for observable in self.observables]
        lasting = sum(observable.lasting_bytes for observable in self.observables)
        return max([self.theory.updating_bytes, *peaks]) + lasting
