"""What a stored run of any theory must offer, to be resumed or merged."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

from h4mpi._diagnostic import Accepted
from h4mpi._errors import InputError
from h4mpi.ensemble.spacing import Spacing
from h4mpi.store.output import Output

Settings = Mapping[str, object]  # by flag


class StoredRun(ABC):
    @abstractmethod
    def __init__(self, path: str) -> None:
        """Read and verify it."""

    @classmethod
    @abstractmethod
    def merging_bytes(cls, paths: Sequence[str]) -> float: ...

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """What its configurations share. Another run must agree, to be joined to it."""

    @property
    @abstractmethod
    def scale(self) -> Spacing | None: ...

    @property
    def remarks(self) -> list[str]:
        """On what was read beside the file itself."""
        return []

    @abstractmethod
    def absorb(self, other: Self) -> None:
        """Take over its configurations, and refuse any that would be counted twice."""

    def admit(self, accept: Accepted) -> None:  # noqa: B027
        """Refuse the runs that it has absorbed, if they are no one ensemble."""

    @abstractmethod
    def save(self, output: Output, scale: Spacing | None, provenance: Mapping[str, str]) -> Any:
        """Returns what to report."""


def require_same(path: str, stored: Settings, wanted: Settings) -> None:
    """In all that is wanted. A flag that the run lacks belongs to another that differs."""
    differences = [
        f"{flag} {stored[flag]}, not {value}"
        for flag, value in wanted.items()
        if stored.get(flag, value) != value
    ]
    if differences:
        raise InputError(f"{path} holds a run with {'; '.join(differences)}")


def require_extensible(path: str, runs: int, done: int, wanted: int) -> None:
    if runs > 1:
        raise InputError(f"{path} is a merge of several runs, and cannot be extended")
    if done > wanted:
        raise InputError(
            f"{path} holds a run with {done} configurations, more than --configs {wanted}"
        )
