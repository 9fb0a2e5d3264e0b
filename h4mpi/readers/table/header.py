"""Finding the line that names the columns, or saying what it lacks."""

import re

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi.geometry import Geometry
from h4mpi.readers.table import fields
from h4mpi.readers.table.choice import ColumnChoice, Columns, plain
from h4mpi.readers.table.columns import find_columns

_SEARCHED_LINES = 1000
_TITLE_LINES = 20
_INVARIANT = re.compile(r"(a|a2)?[pqkrn](hat)?[2468]?|[pqkr]sq")


def numbers_in_line(line: str) -> list[bool]:
    tokens = re.split(r"[\s;,|\"]+", fields.unspaced(fields.before_comment(line), " "))
    return [
        fields.number(token) is not None or fields.has_notation(token) or "&" in token
        for token in tokens
        if token
    ]


def has_number(line: str) -> bool:
    return not fields.is_comment(line) and any(numbers_in_line(line))


def is_data(line: str, geometry: Geometry) -> bool:
    """Enough numbers for a row, or one short of it, and no assignment as in "beta = 6.0"."""
    if fields.is_comment(line) or re.search(r"=|:\s", fields.before_comment(line)):
        return False
    numbers = numbers_in_line(line)
    return len(numbers) > geometry.width and sum(numbers) >= max(geometry.width, len(numbers) / 2)


def _is_row(line: str) -> bool:
    numbers = [] if fields.is_comment(line) else numbers_in_line(line)
    return sum(numbers) >= max(2, len(numbers) / 2)


def find_header(
    path: str, lines: list[str], start: int | None, geometry: Geometry, choice: ColumnChoice
) -> tuple[list[str], Columns, int]:
    """The last line above the data that names the columns.

    A title full of numbers looks like data, so failing that, the next few lines are tried too.
    """
    complaint = None
    end = min(len(lines), _SEARCHED_LINES) if start is None else start
    for position in [*reversed(range(end)), *range(end, min(end + _TITLE_LINES, len(lines)))]:
        for delimiter in fields.DELIMITERS:
            header = fields.split(fields.uncommented(lines[position]), delimiter)
            if delimiter is None:
                header = _attach_units(header)
            try:
                columns = located_columns(f"{path}, line {position + 1}", header, geometry, choice)
            except InputError as error:
                complaint = complaint or error
                continue
            if columns:
                for above in range(end, position):
                    if is_data(lines[above], geometry) and numbers_in_line(lines[above]) == [
                        True
                    ] * len(header):
                        raise InputError(f"{path}, line {above + 1}: a row stands above the header")
                return header, columns, position
    if not any(map(str.strip, lines)):
        raise InputError(f"{path} is empty")
    raise complaint or InputError(_what_is_missing(path, lines, geometry, choice))


def _what_is_missing(path: str, lines: list[str], geometry: Geometry, choice: ColumnChoice) -> str:
    """For a table in which no line names the point."""
    if re.match(r'\s*(\[\s*[\[{]|\{\s*")', "".join(lines[:5])[:200]):
        return f"{path} is JSON, which h4mpi does not read: write it as a table, such as a CSV file"
    first = next((i for i, line in enumerate(lines) if _is_row(line)), 0)
    words = (i for i in reversed(range(first)) if re.search(r"[^\W\d_]", lines[i]))
    if (above := next(words, None)) is None:
        return (
            f"{path}, line {first + 1}: no header names the columns; {expected_columns(geometry)}. "
            "Without a header, name all columns with --columns"
        )
    header = lines[above].strip()
    seen = f"{path}, line {above + 1}: the header {header[:120]!r}"
    if choice.point:
        return f"{seen} lacks a name of --point-columns {','.join(choice.point)}"
    text = f"{seen} names no components of the point; {expected_columns(geometry)}. "
    if any(_INVARIANT.fullmatch(plain(name)) for name in re.split(r"[\s,;|]+", header)):
        text += "A length or its invariants are not enough, since the fits need the components. "
    return text + "Name them with --point-columns, or name all columns with --columns"


def _attach_units(names: list[str]) -> list[str]:
    """In "x y z V [GeV] err", the unit is no column; nor is a label such as "columns:"."""
    names = names[1:] if names and names[0].endswith(":") else names
    return [name for name in names if not re.fullmatch(r"\(.*\)|\[.*\]|±|\+/?-", name)]


def located_columns(
    where: str, header: list[str], geometry: Geometry, choice: ColumnChoice
) -> Columns | None:
    try:
        return find_columns(header, geometry, choice)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def expected_columns(geometry: Geometry) -> str:
    count = geometry.lattice.dimension
    first, second = (" ".join(f"{v}{i + 1}" for i in range(count)) for v in "nq")
    point = (
        f"{first} {second}" if geometry.vectors > 1 else f"{first} (or {' '.join('xyzt'[:count])})"
    )
    return f"the lattice {geometry.lattice} needs {point}, value, and error or config"


_UNLIKE = 3  # the ratio of two columns' sizes, which no two configurations have
_SMOOTH = 0.3  # the variance of second differences over that of the values; 6 for pure noise
_FEWEST_SMOOTH = 5  # columns, for smoothness to show
_ROUNDED = 0.02  # of the scatter, by which a mean that was written down may differ


def numbers_in(rows: list[list[str]], columns: tuple[int, ...]) -> Floats:
    """(row, column), of the rows that have a finite number in each."""
    values = np.array([[fields.number(row[i]) for i in columns] for row in rows], dtype=float)
    values = values.reshape(-1, len(columns))
    return values[np.isfinite(values).all(axis=1)]


def could_be_configurations(values: Floats) -> bool:
    """A value and its error differ in size, and the time slices of a correlator lie on a curve."""
    size = np.abs(values).mean(axis=1, keepdims=True)
    if len(relative := np.abs(values[size[:, 0] > 0]) / size[size[:, 0] > 0]) < _FEWEST_SMOOTH:
        return True
    profile = np.median(relative, axis=0)
    if profile.max() > _UNLIKE * profile.min():
        return False
    if len(profile) < _FEWEST_SMOOTH:
        return True
    return bool(np.diff(profile, 2).var() >= _SMOOTH * profile.var())


def is_their_mean(values: Floats) -> bool:
    """Whether the first column is the mean of the others."""
    mean, others = values[:, 0], values[:, 1:]
    allowed = _ROUNDED * others.std(axis=1) + 1e-4 * np.abs(mean)
    return bool(len(values) and (np.abs(others.mean(axis=1) - mean) <= allowed).all())
