"""Text tables, read in chunks that ranks can share."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TextIO

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.rows import Rows
from h4mpi.readers.table.columns import ColumnChoice
from h4mpi.readers.table.layout import detect_layout
from h4mpi.readers.table.parse import parse_chunk
from h4mpi.readers.text import open_text

__all__ = ["CHUNK", "ColumnChoice", "table_chunks"]

CHUNK = 2**21  # characters
MAX_LINE = 2**20


def table_chunks(
    path: str, file: int, geometry: Geometry, choice: ColumnChoice
) -> Iterator[Callable[[], Rows]]:
    """A task for each chunk of the file. Reading is cheap; the parsing is in the task."""
    with open_text(path) as stream:
        text = _whole_lines(stream, path, 1)
        layout, skipped = detect_layout(path, text.split("\n"), geometry, choice)
        text, line = text.split("\n", skipped)[-1], skipped + 1
        while text:
            yield partial(parse_chunk, text, line, file, layout)
            line += text.count("\n")
            text = _whole_lines(stream, path, line)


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
