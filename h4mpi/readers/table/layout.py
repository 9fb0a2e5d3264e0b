"""The columns, the separator and the decimal mark, as the start of a table shows them."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.table import fields
from h4mpi.readers.table.choice import ColumnChoice, Columns, plain
from h4mpi.readers.table.columns import (
    configurations_beside,
    is_generic,
    which_is_what,
)
from h4mpi.readers.table.header import (
    could_be_configurations,
    expected_columns,
    find_header,
    has_number,
    is_data,
    is_their_mean,
    located_columns,
    numbers_in,
    numbers_in_line,
)
from h4mpi.readers.text import open_text

ROW_NAME = "row name"
_SAMPLE = 1000  # rows searched for a decimal mark
_JUDGED = 50  # rows that show what numbered columns are
_WEIGHT = re.compile(r"(re)?weight\w*|rw\w*|wgt|w")


@dataclass(frozen=True)
class Layout:
    path: str
    geometry: Geometry
    choice: ColumnChoice
    header: list[str]
    columns: Columns
    delimiter: str | None
    decimal: str
    padding: int  # empty fields at the end of each row
    example: list[str]  # the first row
    tag: str  # that starts the first row; other lines of a log are then left out
    joint: str | None  # what ± stands for, in a table with such notations
    unpacked: Callable[[str], str] = str  # gives each component of a vector its own column

    def fields(self, line: str) -> list[str]:
        count = len(self.header)
        line = line if self.joint is None else fields.unspaced(line, self.joint)
        row = fields.split(line, self.delimiter, count)
        if len(row) != count and self.delimiter == "\t":
            row = fields.split(line, None)
        return row[1:] if self.tag and len(row) == count + 1 and row[0] == self.tag else row

    @property
    def config_name(self) -> str | None:
        if self.columns.wide:
            return self.header[self.columns.values[0]]
        return None if self.columns.config is None else self.header[self.columns.config]

    @property
    def label_columns(self) -> dict[str, str]:
        roles = {"chain": self.columns.chain, "source": self.columns.source}
        return {role: self.header[i] for role, i in roles.items() if i is not None}

    @property
    def observables(self) -> list[str | None]:
        if self.columns.wide or self.columns.points:
            return [None]
        names = [self.header[i].strip() for i in self.columns.values]
        return [None] if len(names) == 1 and is_generic(names[0]) else list(names)

    @property
    def ignored(self) -> list[int]:
        return [
            i for i in range(len(self.header)) if i not in (*self.columns.used, *self.columns.where)
        ]

    def remarks(self) -> tuple[list[str], list[Diagnostic]]:
        """What was read, and warnings of what was not."""
        c, header = self.columns, self.header
        roles: dict[str, Sequence[int | None]] = {
            "point": c.point,
            "value": c.values,
            "error": c.errors,
            "config": [c.config],
        }
        roles |= {
            "chain": [c.chain],
            "source": [c.source],
            "weight": [c.weight],
            "mass": [c.mass],
            "ignored": self.ignored,
        }
        named = {role: [header[i] for i in own if i is not None] for role, own in roles.items()}
        if c.wide or c.points:
            first, *_, last = named.pop("value")
            named[f"a {'configuration' if c.wide else 'point'} in each of"] = [f"{first} to {last}"]
        named["where"] = [f"{header[i]}={value}" for i, value in c.where.items()]
        notes = [
            "columns: "
            + "; ".join(f"{role} {', '.join(own)}" for role, own in named.items() if own)
        ]
        if self.tag:
            notes.append(f"only lines that start with a tag such as {self.tag} are read")
        if len(c.point) == 1:
            notes.append(f"{header[c.point[0]]} is taken as a distance along an axis")
        return notes, [
            Diagnostic(
                Cause.IGNORED_WEIGHTS,
                f"the column {name!r} is ignored",
                f"To reweight, use --weight-column {name}",
            )
            for name in named["ignored"]
            if _WEIGHT.fullmatch(plain(name)) and not c.errors and c.weight is None
        ]

    def nothing_selected(self) -> str:
        wanted = [f"{self.header[i]}={value}" for i, value in self.columns.where.items()]
        first = [
            f"{self.header[i]}={self.example[i]}"
            for i in self.columns.where
            if i < len(self.example)
        ]
        if not wanted:
            return f"{self.path} has no rows of data"
        return (
            f"no row of {self.path} has {' and '.join(wanted)}; its first has {' and '.join(first)}"
        )

    def ignored_fields(self, number: int) -> dict[str, str]:
        """What a line holds in the columns that are not used, if it can be read again."""
        if not os.path.isfile(self.path):
            return {}
        with open_text(self.path) as stream:
            line = next(islice(stream, number - 1, None), "").rstrip("\n")
        row = self.fields(self.unpacked(line))
        return {self.header[i]: row[i] for i in self.ignored if i < len(row)}


def detect_layout(
    path: str, lines: list[str], geometry: Geometry, choice: ColumnChoice
) -> tuple[Layout, int]:
    """The layout, and the number of lines before the data."""
    start = next((i for i, line in enumerate(lines) if is_data(line, geometry)), None)
    if choice.names:
        header = list(choice.names)
        columns = located_columns(f"{path}, --columns", header, geometry, choice)
        if columns is None:
            raise InputError(f"--columns names no point: {expected_columns(geometry)}")
        tagged = _tagged_start(lines, len(header), columns)
        if start is None or (
            tagged is not None and len(numbers_in_line(lines[start])) != len(header)
        ):
            start = tagged
    else:
        header, columns, position = find_header(path, lines, start, geometry, choice)
        below = range(position + 1, len(lines))
        start = next((i for i in below if has_number(lines[i])), None)
        if start is not None and _has_row_names(lines[start : start + _SAMPLE], len(header)):
            header = [ROW_NAME, *header]
            columns = (
                located_columns(f"{path}, line {position + 1}", header, geometry, choice) or columns
            )
    if start is None:
        raise InputError(f"{path} has no rows of data")

    first, count, joint = lines[start], len(header), None
    tag = fields.tag(first)
    if fields.has_notation(fields.before_comment(first)):
        first, joint = fields.unspaced(first), "±"
    delimiter = _delimiter(first, count, columns)
    if joint and len(fields.split(first, delimiter, 0)) < count:  # the header names the errors too
        delimiter = max(fields.DELIMITERS, key=lambda d: len(fields.split(first, d)))
        joint = delimiter or " "
    padding = max(first.count(delimiter) + 1 - count, 0) if delimiter else 0
    layout = Layout(
        path, geometry, choice, header, columns, delimiter, ".", padding, [], tag, joint
    )
    sample = (layout.fields(line) for line in lines[start : start + _SAMPLE] if has_number(line))
    rows = [row for row in sample if len(row) == count]
    columns = _judged_by_their_values(layout, rows[:_JUDGED])
    used = (
        row[i]
        for row in rows
        for i in (
            columns.values[0],
            columns.used[-1] if columns.config is not None else columns.reals[-1],
        )
    )
    decimal = next((mark for field in used for mark in ".," if mark in field), ".")
    example = layout.fields(lines[start])
    return replace(layout, columns=columns, decimal=decimal, example=example), start


def _judged_by_their_values(layout: Layout, rows: list[list[str]]) -> Columns:
    """Numbered columns may not be configurations, or may stand beside their own mean."""
    columns, choice = layout.columns, layout.choice
    if columns.guessed and not could_be_configurations(numbers_in(rows, columns.values)):
        question = which_is_what([layout.header[i] for i in columns.values])
        raise InputError(f"{layout.path}: {question}")
    settled = columns.wide or columns.points or columns.errors or columns.config is not None
    if not settled and not choice.value:
        if other := configurations_beside(layout.header, columns, choice):
            if is_their_mean(numbers_in(rows, columns.values + other.values)):
                return other
    return columns


def _has_row_names(lines: list[str], count: int) -> bool:
    """R and pandas write a name before each row, and none for that column in the header.

    Such names are all different, and are quoted, or words, or ascending integers.
    """
    lines = [line for line in lines if has_number(line)]
    if fields.tag(lines[0]) or fields.has_notation(lines[0]):
        return False
    if any(
        len(fields.split(lines[0], delimiter, count)) == count for delimiter in fields.DELIMITERS
    ):
        return False
    for delimiter in fields.DELIMITERS:
        rows = [row for line in lines if len(row := fields.split(line, delimiter)) == count + 1]
        names = [row[0] for row in rows]
        if len(rows) < max(0.9 * len(lines), 1) or len(set(names)) < len(names):
            continue
        if lines[0].lstrip().startswith('"') or fields.number(names[0]) is None:
            return True
        if len(names) > 2 and all(name.isdecimal() for name in names):
            return sorted(names, key=int) == names
    return False


def _tagged_start(lines: list[str], count: int, columns: Columns) -> int | None:
    """In a log, the first line that has the wanted tag and the shape of a row."""
    wanted = columns.where.get(0, "").rstrip(":")
    for i, line in enumerate(lines):
        if (tag := fields.tag(line)) and wanted in ("", tag[:-1]):
            numbers = numbers_in_line(line)
            if len(numbers) in (count, count + 1) and all(numbers[1:]):
                return i
    return None


def _delimiter(line: str, count: int, columns: Columns) -> str | None:
    """The split that fits the header best. If none does, parsing the line will say why."""

    def score(delimiter: str | None) -> tuple[bool, int]:
        row = fields.split(line, delimiter, count)
        numbers = [fields.number(field) is not None for field in row]
        fits = len(row) == count and all(numbers[i] for i in columns.point)
        return fits, 0 if fits else sum(numbers)

    return max(fields.DELIMITERS, key=score)
