"""Measured points as the readers deliver them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from h4mpi._diagnostic import Diagnostic
from h4mpi._types import Floats, Ints


class Origin(Protocol):
    """What a table knows beyond its numbers."""

    @property
    def observables(self) -> list[str | None]: ...

    @property
    def config_name(self) -> str | None: ...

    @property
    def label_columns(self) -> dict[str, str]:
        """The names of the columns that hold the "chain" and the "source"."""

    def remarks(self) -> tuple[list[str], list[Diagnostic]]: ...

    def nothing_selected(self) -> str: ...

    def ignored_fields(self, number: int) -> dict[str, str]: ...


class Unit(NamedTuple):
    """A measurement, as a table's columns name it. Without a config, its file names it."""

    config: int | str | None = None
    chain: str = ""
    source: str = ""


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked rows of one file."""

    file: int  # the position in the list of files
    lines: Ints
    points: Ints  # signed
    values: np.ndarray  # (row, observable), real or complex
    errors: Floats | None = None
    units: tuple[Unit, ...] = (Unit(),)
    unit: Ints | None = None  # each row's index into `units`, if there are several
    weights: Floats | None = None  # of each unit
    layout: Origin | None = None
    mass: float | None = None
