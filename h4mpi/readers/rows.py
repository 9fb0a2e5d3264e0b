"""Measured points as the readers deliver them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from h4mpi._types import Floats, Ints

if TYPE_CHECKING:
    from h4mpi.readers.table.layout import Layout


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
    layout: "Layout | None" = None
