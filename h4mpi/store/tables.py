"""Results as text tables."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from typing import Any

from h4mpi._errors import InputError
from h4mpi.result.core import Result
from h4mpi.store.output import Output

_TABLE_HEADS = (
    *(b"p2,", b"r2,", b"p_gev,value,", b"r_fm,value,"),
    *(b"p,value,error,statistical_error,", b"r,value,error,statistical_error,"),
)


def refuse_unless_csv(output: Output, cure: str = "change --csv") -> None:
    """Only a table of results is replaced, never data."""
    if output.occupied:
        with output.path.open("rb") as file:
            if not file.read(64).startswith(_TABLE_HEADS):
                raise InputError(f"{output.name} exists and is not a table of results: {cure}")


def save_table(result: Result, path: str | os.PathLike) -> None:
    with Output(path) as output:
        refuse_unless_csv(output, "choose another path")
        write_table(output, result)


def write_table(output: Output, result: Result) -> None:
    write_csv(output, {name: column.tolist() for name, column in result.columns().items()})


def write_csv(output: Output, columns: Mapping[str, Sequence[Any]]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(columns)
    table.writerows(zip(*columns.values(), strict=True))
    output.write(lambda stream: stream.write(text.getvalue().encode()))
