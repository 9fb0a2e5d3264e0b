"""Text tables, read in chunks that ranks can share."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TextIO

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.rows import Rows
from h4mpi.readers.table.choice import ColumnChoice
from h4mpi.readers.table.layout import Layout, detect_layout
from h4mpi.readers.table.parse import parse_chunk
from h4mpi.readers.table.vectors import find_unpacking
from h4mpi.readers.text import open_text

__all__ = ["CHUNK", "ColumnChoice", "table_chunks"]

CHUNK = 2**21  # characters
MAX_LINE = 2**20
_TAIL = 8192  # characters that show how a table writes its numbers


def table_chunks(
    path: str, file: int, geometry: Geometry, choice: ColumnChoice
) -> Iterator[Callable[[], list[Rows]]]:
    """A task for each chunk of the file. Reading is cheap; the parsing is in the task."""
    with open_text(path) as stream:
        text = _whole_lines(stream, path, 1)
        layout, skipped = _layout(path, text, geometry, choice)
        text, line = text.split("\n", skipped)[-1], skipped + 1
        before = ""
        while text:
            if not text.endswith("\n"):
                _refuse_a_cut_number(
                    (before + text[-_TAIL:])[-_TAIL:], line + text.count("\n"), layout
                )
            before = text[-_TAIL:]
            yield partial(parse_chunk, text, line, file, layout)
            line += text.count("\n")
            text = _whole_lines(stream, path, line)


def _layout(path: str, text: str, geometry: Geometry, choice: ColumnChoice) -> tuple[Layout, int]:
    """A table that has no column for each component may have one for the whole vector."""
    try:
        return detect_layout(path, text.split("\n"), geometry, choice)
    except InputError:
        if not (found := find_unpacking(path, text.split("\n"), geometry, choice)):
            raise
    unpacking, choice = found
    layout, skipped = detect_layout(path, unpacking(text).split("\n"), geometry, choice)
    return replace(layout, unpacked=unpacking), skipped


def _whole_lines(stream: TextIO, path: str, first_line: int) -> str:
    text = stream.read(CHUNK) + stream.readline(MAX_LINE + 1)
    start = 0
    while len(text) - start > MAX_LINE:
        if (end := text.rfind("\n", start, start + MAX_LINE + 1)) < 0:
            line = first_line + text.count("\n", 0, start)
            raise InputError(
                f"{path}, line {line}: past the limit of {MAX_LINE:,} characters in a line; "
                "a table has one row for each momentum"
            )
        start = end + 1
    return text


def _refuse_a_cut_number(tail: str, line: int, layout: Layout) -> None:
    """Many files lack a last newline. But a full disk or a killed job also leaves fewer digits."""
    count = len(layout.header)
    *rows, last = [layout.fields(text) for text in layout.unpacked(tail).split("\n")[1:]] or [[]]
    others = [row[-1] for row in rows if len(row) == count]
    if (
        len(last) != count
        or count - 1 not in layout.columns.reals
        or tail[-1] in ' \t"'
        or len(others) < 5
    ):
        return
    lengths = [len(re.sub(r"^[-+]?[0-9]*", "", field)) for field in [*others, last[-1]]]
    fixed = len(set(lengths[:-1])) == 1 and len(others) >= 10
    exponents = ["e" in field.lower() for field in [*others, last[-1]]]
    if lengths[-1] < min(lengths[:-1]) - (0 if fixed else 2) or (
        all(exponents[:-1]) and not exponents[-1]
    ):
        raise InputError(
            f"{layout.path}, line {line}: the file ends in mid-line, at {last[-1]!r}, so it seems "
            "to be cut short. If that number is whole, end the line"
        )
