"""Text tables, read in chunks that ranks can share."""

from collections.abc import Callable, Iterator
from functools import partial

from h4mpi.geometry import Geometry
from h4mpi.readers.rows import Rows
from h4mpi.readers.table.columns import ColumnChoice
from h4mpi.readers.table.layout import detect_layout
from h4mpi.readers.table.parse import parse_chunk
from h4mpi.readers.text import open_text

__all__ = ["CHUNK", "ColumnChoice", "table_chunks"]

CHUNK = 2**21  # characters


def table_chunks(
    path: str, file: int, geometry: Geometry, choice: ColumnChoice
) -> Iterator[Callable[[], Rows]]:
    """A task for each chunk of the file. Reading is cheap; the parsing is in the task."""
    with open_text(path) as stream:
        text = stream.read(CHUNK) + stream.readline()
        layout, skipped = detect_layout(path, text.split("\n"), geometry, choice)
        text, line = text.split("\n", skipped)[-1], skipped + 1
        while text:
            yield partial(parse_chunk, text, line, file, layout)
            line += text.count("\n")
            text = stream.read(CHUNK) + stream.readline()
