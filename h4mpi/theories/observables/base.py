"""What every observable states. The run, the store and the reports know nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from h4mpi._diagnostic import Diagnostic
from h4mpi._report import Row
from h4mpi._types import Floats, Ints, Steps
from h4mpi.geometry import Geometry
from h4mpi.theories.base import Part, State
from h4mpi.theories.gauge.theory import GaugeTheory

# A command's arguments, by their names in Python; and `wilson_action`, if that made the links.
Options = Mapping[str, Any]


class Gauge(IntEnum):
    """In the order in which a configuration passes through them."""

    UNFIXED = 0
    COULOMB = 1
    LANDAU = 2
    LANDAU_IN_SINGLE = 3  # for solvers: only the fixed links are left, in single precision


class Space(NamedTuple):
    """One stored ensemble."""

    name: str
    geometry: Geometry
    n: Ints
    dimension: float | None  # of mass
    mass: float | None = None  # am, of a quark


class Observable(Part, ABC):
    """A measurement is a row of numbers. Rows are binned, and the bins are then finished."""

    name: str
    gauge = Gauge.UNFIXED
    needs: ClassVar[tuple[str, ...]] = ()  # the observables whose bins `finish` reads
    options: ClassVar[tuple[str, ...]] = ()  # those of a command that belong to it
    costly: ClassVar[bool] = False  # each measurement is worth a checkpoint
    smaller: ClassVar[str] = ""  # how to get fewer numbers, if the bins do not fit in memory
    renormalised: ClassVar[bool | None] = True  # it needs a factor for its limit; None if unknown
    even_in_a: ClassVar[bool] = True  # it is known to have no artifacts of order a
    without_beta: ClassVar[str] = ""  # what is wrong with it if β is not given

    @property
    @abstractmethod
    def spaces(self) -> list[Space]:
        """The finished bins hold these, end to end."""

    @property
    def width(self) -> int:
        """The numbers in a measurement."""
        return sum(len(space.n) for space in self.spaces)

    @property
    def points(self) -> Ints:
        """The orbit that each number of a measurement belongs to."""
        return np.vstack([space.n for space in self.spaces])

    @property
    def working_bytes(self) -> float:
        """The peak memory of a rank while it is measured."""
        return 0.0

    @property
    def lasting_bytes(self) -> float:
        """The memory that a rank holds for it throughout the run."""
        return 0.0

    def check_cost(self, bytes_for_each_number: float) -> None:
        """Refuse what cannot finish, before any long work. The bytes are those of the bins."""
        return

    def preparing(self) -> Steps[None]:
        """Long work before the run."""
        yield from ()

    @property
    def window_flag(self) -> str:
        """The flag that limits its orbits, with its value, if the H4 step may lack some."""
        return ""

    @property
    def wanted_modes(self) -> Mapping[str, Any]:
        """What it needs of `Configuration.spectrum`, beyond the power."""
        return {}

    @abstractmethod
    def measure(self, configuration: Any) -> Steps[Floats]:
        """Kernels are imported here, so that reading and merging need no compiler."""

    def lost(self, row: Mapping[str, Floats]) -> list[bool]:
        """For each of `spaces`: whether a measurement with a failure lacks it."""
        return [any(np.isnan(row[name]).all() for name in (self.name, *self.needs))] * len(
            self.spaces
        )

    def finish(self, bins: Mapping[str, Floats], counts: Ints) -> Floats:
        """The bins of `spaces`, from the binned measurements of each observable by its name."""
        return bins[self.name]

    def facts(self, indicator: float) -> dict[str, Any]:
        """Further fields of its ensembles, given the mean of the theory's indicator."""
        return {}

    @property
    def watched(self) -> list[int]:
        """The numbers of a measurement that `outliers` looks at."""
        return []

    def outliers(self, history: Floats, sources: Sequence[object]) -> list[Diagnostic]:
        """`history` is (configuration, watched number)."""
        return []

    def heading(self) -> list[Row]:
        """Rows for the report of a run."""
        return []


class GaugeObservable(Observable):
    """One that is measured on a `Configuration` of links."""

    def __init__(self, theory: GaugeTheory) -> None:
        self.theory = theory

    @classmethod
    def asked_for(cls, theory: GaugeTheory, options: Options) -> Self:
        """For a new run, with its defaults. Raises `InputError` if it cannot be measured."""
        return cls(theory)

    @classmethod
    def restored(cls, theory: GaugeTheory, state: State) -> Self:
        return cls(theory)

    @property
    def working_bytes(self) -> float:
        return self.theory.fixing_bytes
