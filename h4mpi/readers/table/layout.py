"""Finding the header, the separator and the decimal mark from the start of a table."""

import re
from dataclasses import dataclass

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.table import fields
from h4mpi.readers.table.columns import ColumnChoice, Columns, find_columns

_TITLE_LINES = 20
_SAMPLE = 1000  # rows searched for a decimal mark


@dataclass(frozen=True)
class Layout:
    path: str
    geometry: Geometry
    header: list[str]
    columns: Columns
    delimiter: str | None
    decimal: str
    padding: int  # empty fields at the end of each row


def detect_layout(
    path: str, lines: list[str], geometry: Geometry, choice: ColumnChoice
) -> tuple[Layout, int]:
    """The layout, and the number of lines before the data."""
    start = next((i for i, line in enumerate(lines) if _is_data(line, geometry)), None)
    if choice.names:
        header = list(choice.names)
        columns = _located(f"{path}, --columns", header, geometry, choice)
        if columns is None:
            raise InputError(f"--columns names no point: {_expected(geometry)}")
    else:
        header, columns, position = _find_header(path, lines, start, geometry, choice)
        below = range(position + 1, len(lines))
        start = next((i for i in below if _has_number(lines[i])), None)
    if start is None:
        raise InputError(f"{path} has no rows of data")

    delimiter = _delimiter(lines[start], len(header), columns)
    used = (
        row[i]
        for line in lines[start : start + _SAMPLE]
        if _has_number(line)
        and len(row := fields.split(line, delimiter, len(header))) == len(header)
        for i in (columns.value, columns.used[-1])
    )
    marks = (mark for field in used for mark in ".," if mark in field)
    decimal = next(marks, ".")
    padding = max(lines[start].count(delimiter) + 1 - len(header), 0) if delimiter else 0
    return Layout(path, geometry, header, columns, delimiter, decimal, padding), start


def _numbers(line: str) -> list[bool]:
    tokens = re.split(r"[\s;,|\"]+", fields.before_comment(line))
    return [fields.number(token) is not None for token in tokens if token]


def _has_number(line: str) -> bool:
    return not fields.is_comment(line) and any(_numbers(line))


def _is_data(line: str, geometry: Geometry) -> bool:
    """Enough numbers for a row, or one short of it, and no assignment as in "beta = 6.0"."""
    if fields.is_comment(line) or re.search(r"=|:\s", fields.before_comment(line)):
        return False
    numbers = _numbers(line)
    return len(numbers) > geometry.width and sum(numbers) >= max(geometry.width, len(numbers) / 2)


def _find_header(
    path: str, lines: list[str], start: int | None, geometry: Geometry, choice: ColumnChoice
) -> tuple[list[str], Columns, int]:
    """The last line above the data that names the columns.

    A title full of numbers looks like data, so failing that, the next few lines are tried too.
    """
    complaint = None
    end = min(len(lines), _SAMPLE) if start is None else start
    for position in [*reversed(range(end)), *range(end, min(end + _TITLE_LINES, len(lines)))]:
        for delimiter in fields.DELIMITERS:
            header = fields.split(fields.uncommented(lines[position]), delimiter)
            if delimiter is None:
                header = _attach_units(header)
            try:
                columns = _located(f"{path}, line {position + 1}", header, geometry, choice)
            except InputError as error:
                complaint = complaint or error
                continue
            if columns:
                for above in range(end, position):
                    if _is_data(lines[above], geometry) and _numbers(lines[above]) == [True] * len(
                        header
                    ):
                        raise InputError(f"{path}, line {above + 1}: a row stands above the header")
                return header, columns, position
    if not any(map(str.strip, lines)):
        raise InputError(f"{path} is empty")
    raise complaint or InputError(
        f"{path}, line {1 + (start or 0)}: no header names the columns; {_expected(geometry)}. "
        "Without a header, name all columns with --columns"
    )


def _attach_units(names: list[str]) -> list[str]:
    """In "x y z V [GeV] err", the unit is no column; nor is a label such as "columns:"."""
    names = names[1:] if names and names[0].endswith(":") else names
    return [name for name in names if not re.fullmatch(r"\(.*\)|\[.*\]", name)]


def _located(
    where: str, header: list[str], geometry: Geometry, choice: ColumnChoice
) -> Columns | None:
    try:
        return find_columns(header, geometry, choice)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _expected(geometry: Geometry) -> str:
    count = geometry.lattice.dimension
    first, second = (" ".join(f"{v}{i + 1}" for i in range(count)) for v in "nq")
    point = (
        f"{first} {second}" if geometry.vectors > 1 else f"{first} (or {' '.join('xyzt'[:count])})"
    )
    return f"the lattice {geometry.lattice} needs {point}, value, and error or config"


def _delimiter(line: str, count: int, columns: Columns) -> str | None:
    """The split that fits the header best. If none does, parsing the line will say why."""

    def score(delimiter: str | None) -> tuple[bool, int]:
        row = fields.split(line, delimiter, count)
        numbers = [fields.number(field) is not None for field in row]
        fits = len(row) == count and all(numbers[i] for i in columns.point)
        return fits, 0 if fits else sum(numbers)

    return max(fields.DELIMITERS, key=score)
