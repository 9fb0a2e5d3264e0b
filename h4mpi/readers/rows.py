"""Measured points as the readers deliver them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints

MAX_ID = 2**53


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked rows of one file. With neither errors nor configs, the file is one configuration."""

    file: int  # the position in the list of files
    lines: Ints
    points: Ints  # signed
    values: Floats
    errors: Floats | None = None
    configs: Ints | None = None


def file_ids(paths: Sequence[str]) -> tuple[Ints, str]:
    """A configuration id for each file, and a note on where the ids come from.

    A shell sorts 12 before 6, so the order of the arguments is the last resort.
    """
    seen: dict[str, str] = {}
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path} is given twice (also as {seen[real]})")
        seen[real] = path
    for part in (os.path.basename, str):
        stems = [re.sub(r"\.(h5|hdf5)$", "", part(path), flags=re.I) for path in paths]
        numbers = [[int(digits) for digits in re.findall(r"[0-9]+", stem)] for stem in stems]
        if len({len(row) for row in numbers}) == 1 and numbers[0]:
            columns = list(zip(*numbers, strict=True))
            varying = [column for column in columns if len(set(column)) > 1] or columns[-1:]
            if (
                len(varying) == 1
                and len(set(varying[0])) == len(paths)
                and max(varying[0]) < MAX_ID
            ):
                return np.array(
                    varying[0]
                ), "configurations are ordered by the number in their file's name"
    return np.arange(len(paths)), (
        "no single number tells the files apart, so configurations keep the order of the arguments"
    )
