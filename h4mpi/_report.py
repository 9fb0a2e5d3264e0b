"""Reports as data, and the one place that lays them out as text."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

_LABEL_WIDTH = 12

Row = tuple[str, str]  # a label and its text


@dataclass(frozen=True)
class Table:
    columns: Mapping[str, Sequence[str]]
    title: str = ""
    footnote: str = ""


def labelled(label: str, texts: Iterable[str]) -> list[Row]:
    return [(label, text) for text in texts]


def render(*blocks: Sequence[Row] | Table) -> str:
    """An empty line separates the blocks."""
    return "\n\n".join(_table(b) if isinstance(b, Table) else _rows(b) for b in blocks)


def _rows(rows: Sequence[Row]) -> str:
    return "\n".join(f"{label:<{_LABEL_WIDTH - 1}} {text}" for label, text in rows)


def _table(table: Table) -> str:
    columns = [[name, *cells] for name, cells in table.columns.items()]
    widths = [max(map(len, column)) + 2 for column in columns]
    lines = ["".join(map(str.rjust, line, widths)) for line in zip(*columns, strict=True)]
    return "\n".join(filter(None, [table.title, *lines, table.footnote]))


def some_of(names: Collection[str], separator: str = ", ") -> str:
    """The first three, and how many more there are."""
    text = separator.join(list(names)[:3])
    return f"{text} and {len(names) - 3} more" if len(names) > 3 else text
