"""What the user's code measures: a function of the links, or the `measure` of a theory."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from h4mpi._diagnostic import Diagnostic
from h4mpi._errors import InputError
from h4mpi._types import Floats, Steps
from h4mpi._user_code import UserCode, call
from h4mpi.ensemble.order import natural
from h4mpi.geometry import Geometry, Lattice, make_geometry
from h4mpi.geometry.arrays import OrbitAverager
from h4mpi.theories.base import Flags, State
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables.base import Gauge, GaugeObservable, Observable, Space
from h4mpi.theories.user.declaration import Measures, declaration_of
from h4mpi.theories.user.theory import UserTheory

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration
    from h4mpi.theories.user.chain import UserChain

_GAUGES = {None: Gauge.UNFIXED, "coulomb": Gauge.COULOMB, "landau": Gauge.LANDAU}
_KEY = "user_observables"  # in the stored state
# The links in double precision, and their copy in the user's order, in units of those in single.
_COPIES = 4


class _Arrays(Observable):
    """Arrays on the whole lattice. Their names are known only once the code has returned some."""

    runs_user_code, renormalised, even_in_a = True, None, False
    lattice: Lattice
    declared: Measures
    returned: tuple[str, ...] = ()

    @cached_property
    def _averager(self) -> OrbitAverager:
        return OrbitAverager(self._geometry)

    @cached_property
    def _geometry(self) -> Geometry:
        return make_geometry(self.lattice.extents, self.declared.space)

    @property
    def spaces(self) -> list[Space]:
        geometry, dimension = self._geometry, self.declared.dimension
        return [Space(name, geometry, self._averager.n, dimension) for name in self.returned]

    @property
    def flags(self) -> Flags:
        return {f"{self.name} declared as": self.declared}

    @property
    def choices(self) -> Flags:
        return {f"{self.name} returning": ", ".join(self.returned)} if self.returned else {}

    def _entry(self) -> dict[str, Any]:
        return {"returned": self.returned}

    def state(self) -> State:
        return {_KEY: {self.name: self._entry()}}

    def adopt(self, stored: State) -> list[Diagnostic]:
        if stored.get("measured", True):  # else the names may be those that were refused
            self.returned = self.returned or tuple(stored[_KEY][self.name]["returned"])
        return []

    def _averages(self, function: str, result: Any, source: object) -> Floats:
        arrays = result if isinstance(result, Mapping) else {self.name: result}
        if not arrays or not all(isinstance(name, str) and name.strip() for name in arrays):
            raise InputError(f"{function} must return a dict with names as keys, on {source}")
        names = tuple(sorted(arrays, key=lambda name: (natural(name), name)))
        if self.returned and names != self.returned:
            raise InputError(
                f"{function} returned {', '.join(names)} on {source}, but "
                f"{', '.join(self.returned)} before"
            )
        averages = []
        for name in names:
            if fault := self._fault(arrays[name]):
                entry = f" for {name!r}" if arrays is result else ""
                raise InputError(f"on {source}, {function} returned{entry} {fault}")
            averages.append(
                self._averager(np.asarray(arrays[name], float), f"{function} on {source}")
            )
        self.returned = names
        return np.concatenate(averages)

    def _fault(self, returned: Any) -> str:
        try:
            array = np.asarray(returned)
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.dtype.kind == "c":
            return "complex values: return their real part, or each part under a name in a dict"
        if array.dtype.kind not in "biuf":
            return f"{type(returned).__name__}, which is no array of real numbers"
        if array.shape != self.lattice.extents:
            return f"the shape {array.shape}, but the lattice has {self.lattice.extents}"
        unusable = ~np.isfinite(array)
        # No fit needs the origin, where 1/p² is infinite.
        unusable.flat[0] = np.isnan(array.flat[0])
        if unusable.any():
            index = np.argwhere(unusable)[0].tolist()
            return f"{'NaN' if np.isnan(array[*index]) else 'infinity'} at the index {index}"
        return ""


class UserObservable(_Arrays, GaugeObservable):
    def __init__(self, theory: GaugeTheory, code: UserCode, declared: Measures) -> None:
        super().__init__(theory)
        self.code, self.declared, self.lattice = code, declared, theory.lattice
        self.name, self.gauge = code.name, _GAUGES[declared.gauge]

    @classmethod
    def load(cls, theory: GaugeTheory, reference: str) -> Self:
        code = UserCode.load(reference)
        return cls(theory, code, declaration_of(code.target))

    @staticmethod
    def is_stored(name: str, state: State) -> bool:
        return name in state.get(_KEY, ())

    @classmethod
    def stored(cls, theory: GaugeTheory, name: str, state: State) -> Self:
        entry = state[_KEY][name]
        found = cls(theory, UserCode(name, entry["digests"]), Measures(**entry["declared"]))
        found.returned = tuple(entry["returned"])
        return found

    def _entry(self) -> dict[str, Any]:
        known = {"digests": self.code.digests, "declared": self.declared._asdict()}
        return super()._entry() | known

    def adopt(self, stored: State) -> list[Diagnostic]:
        super().adopt(stored)
        return self.code.adopt(stored[_KEY][self.name]["digests"], bool(stored["measured"]))

    def cautions(self) -> list[Diagnostic]:
        return self.code.cautions()

    @property
    def working_bytes(self) -> float:
        """What the function itself needs is not known."""
        return self.theory.fixing_bytes + _COPIES * self.theory.field_bytes

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        source, links = configuration.source, configuration.as_array()
        yield
        result = call(f"{self.name} fails on {source}", self.code.target, links)
        return self._averages(self.name, result, source)


class FieldObservable(_Arrays):
    """The method `measure` of a user's theory. A bare array is stored under the theory's name."""

    def __init__(self, theory: UserTheory) -> None:
        self.name, self.lattice, self.declared = theory.name, theory.lattice, theory.declared

    def measure(self, configuration: tuple["UserChain", object]) -> Steps[Floats]:
        """It gets a copy of the field, so that it cannot change the chain."""
        (chain, source), function = configuration, f"{self.name}.measure"
        yield from ()
        result = call(f"{function} fails on {source}", chain.model.measure, chain.field.copy())
        return self._averages(function, result, source)
