"""Reports as data, and the one place that lays them out as text."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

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


def as_html(*blocks: Sequence[Row] | Table) -> str:
    """For Jupyter."""
    return "\n".join(_html_table(b) if isinstance(b, Table) else _html_rows(b) for b in blocks)


def _html_rows(rows: Sequence[Row]) -> str:
    lines = []
    for label, text in rows:
        look = "text-align: left; color: #d55e00" if label == "warning" else "text-align: left"
        lines.append(f'<tr><th>{_inert(label)}</th><td style="{look}">{_inert(text)}</td></tr>')
    return f"<table>{''.join(lines)}</table>"


def _html_table(table: Table) -> str:
    head = "".join(f"<th>{_inert(name)}</th>" for name in table.columns)
    rows = zip(*table.columns.values(), strict=True)
    body = "".join(f"<tr>{''.join(f'<td>{_inert(c)}</td>' for c in row)}</tr>" for row in rows)
    caption = _inert(f"{table.title} {table.footnote}".strip())
    return f"<table><caption>{caption}</caption><thead><tr>{head}</tr></thead>{body}</table>"


def _inert(text: str) -> str:
    """Neither markup nor mathematics."""
    return escape(text.encode(errors="replace").decode()).replace("$", "<span>$</span>")


def some_of(names: Collection[str], separator: str = ", ") -> str:
    """The first three, and how many more there are."""
    text = separator.join(list(names)[:3])
    return f"{text} and {len(names) - 3} more" if len(names) > 3 else text
