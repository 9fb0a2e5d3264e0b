"""A theory that the user has written: a class with `start`, `update` and `measure`."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi._user_code import UserCode, call
from h4mpi.geometry import Lattice
from h4mpi.theories.base import Flags, State, Theory
from h4mpi.theories.user.declaration import Measures, declare

_METHODS = ("start", "update", "measure")


@dataclass
class UserTheory(Theory):
    code: UserCode
    lattice: Lattice
    declared: Measures

    indicator, indicator_meaning = "mean_square", "the mean of |field|^2"
    runs_user_code = True

    @classmethod
    def load(cls, reference: str, lattice: Lattice) -> "UserTheory":
        code = UserCode.load(reference)
        model = call(f"{code.name}() fails; a theory is made with no arguments", code.target)
        if missing := [name for name in _METHODS if not callable(getattr(model, name, None))]:
            raise InputError(
                f"{code.name} has no method {missing[0]}: a theory needs start(lattice, rng), "
                "update(field, rng) and measure(field)"
            )
        space, dimension = getattr(model, "space", "momentum"), getattr(model, "dimension", None)
        try:
            return cls(code, lattice, declare(None, space, dimension))
        except InputError as error:
            raise InputError(f"{code.name}: {error}") from None

    @classmethod
    def restored(cls, lattice: Lattice, state: State) -> "UserTheory":
        stored = state["user_theory"]
        code = UserCode(stored["name"], stored["digests"])
        return cls(code, lattice, Measures(**stored["declared"]))

    def __str__(self) -> str:
        return f"{self.name}, {self.lattice}"

    @property
    def name(self) -> str:
        return self.code.name

    @property
    def flags(self) -> Flags:
        return {"--theory": self.name, "--lattice": self.lattice}

    def state(self) -> State:
        stored = {"name": self.name, "digests": self.code.digests}
        return {"user_theory": stored | {"declared": self.declared._asdict()}}

    def adopt(self, stored: State) -> list[Diagnostic]:
        return self.code.adopt(stored["user_theory"]["digests"], bool(stored["measured"]))

    def cautions(self) -> list[Diagnostic]:
        return self.code.cautions()

    @property
    def stream_label(self) -> str:
        return str(self)

    def origin(self, indicators: Sequence[float], chains: Sequence[tuple]) -> str:
        """The mean square of a spin model is always 1, so it cannot tell runs apart."""
        text = f"{[tuple(seed) for seed in chains]} {self.code.digests} {len(indicators)}"
        return f"{self}, chains {zlib.crc32(text.encode()):08x}"

    @property
    def separation(self) -> int:
        return 1

    @property
    def thermalization(self) -> int:
        return 100

    @property
    def field_bytes(self) -> int:
        """If it has one real number at each site."""
        return 8 * self.lattice.volume

    @property
    def updating_bytes(self) -> float:
        """The field, its copy for `measure`, and what that returns. The rest is not known."""
        return 3 * self.field_bytes
