"""What a run must know of a theory whose configurations it measures one by one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from h4mpi._diagnostic import Diagnostic
from h4mpi.ensemble.spacing import Spacing
from h4mpi.geometry import Lattice

State = Mapping[str, Any]  # what a file stores of a run, as JSON
Flags = Mapping[str, object]  # values by the flag that sets them


class Part:
    """A theory or an observable, as a file stores it and as a later job takes it up."""

    runs_user_code: ClassVar[bool] = False

    @property
    def flags(self) -> Flags:
        """A job must agree in these to resume the run, and so must runs that are merged."""
        return {}

    @property
    def choices(self) -> Flags:
        """What the run decided for itself. A job that resumes it adopts them."""
        return {}

    def state(self) -> State:
        return {}

    def adopt(self, stored: State) -> list[Diagnostic]:
        """Take over the choices of a stored run. Returns what the user should know of it."""
        return []

    def cautions(self) -> list[Diagnostic]:
        """Warnings that hold whatever the configurations are."""
        return []


class Theory(Part, ABC):
    """A theory on one lattice."""

    lattice: Lattice
    beta: float | None = None
    # One number that shows the state of a configuration, and how a file describes its history.
    indicator: ClassVar[str]
    indicator_meaning: ClassVar[str]
    sweeps: ClassVar[int] = 1  # in an update

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def spacing(self) -> Spacing | None:
        """That of the configurations which h4mpi generates, if it is known."""
        return None

    @property
    @abstractmethod
    def stream_label(self) -> str:
        """Theories with different labels share no random numbers, even with the same seed."""

    @property
    @abstractmethod
    def separation(self) -> int:
        """The default number of updates between configurations."""

    @property
    @abstractmethod
    def thermalization(self) -> int:
        """The default number of updates before the first."""

    @property
    @abstractmethod
    def field_bytes(self) -> int:
        """Of one configuration."""

    @property
    @abstractmethod
    def updating_bytes(self) -> float:
        """The peak memory of a rank that measures nothing."""

    @abstractmethod
    def origin(self, indicators: Sequence[float], chains: Sequence[tuple]) -> str:
        """A text that tells these configurations from all others."""
