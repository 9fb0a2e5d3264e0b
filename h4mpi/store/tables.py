"""Results as text tables."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from typing import Any

from h4mpi._errors import InputError
from h4mpi.result.core import Result
from h4mpi.result.factors import LATEX_HEAD, csv_columns, has_factors, latex
from h4mpi.store.output import Output

_TABLE_HEADS = (
    *(b"spacing,Z", LATEX_HEAD.encode()),
    *(b"p2,", b"r2,", b"p_gev,value,", b"r_fm,value,"),
    *(b"p,value,error,statistical_error,", b"r,value,error,statistical_error,"),
)


def refuse_unless_table(output: Output) -> None:
    """Only a table of results is replaced, never data."""
    if output.occupied:
        with output.path.open("rb") as file:
            if not file.read(64).startswith(_TABLE_HEADS):
                raise InputError(
                    f"{output.name} exists and is not a table of results: choose another"
                )


def save_table(result: Result, path: str | os.PathLike, kind: str) -> None:
    with Output(path) as output:
        refuse_unless_table(output)
        write_table(output, result, kind)


def write_table(output: Output, result: Result, kind: str) -> None:
    """`kind` is "csv" or "latex"."""
    if kind == "csv":
        columns = csv_columns(result) if "fits" in result.settings else result.columns()
        return write_csv(output, {name: column.tolist() for name, column in columns.items()})
    if not has_factors(result):
        raise InputError("only Z factors are written as LaTeX")
    output.write(lambda stream: stream.write(latex(result).encode()))


def write_csv(output: Output, columns: Mapping[str, Sequence[Any]]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(columns)
    table.writerows(zip(*columns.values(), strict=True))
    output.write(lambda stream: stream.write(text.getvalue().encode()))
