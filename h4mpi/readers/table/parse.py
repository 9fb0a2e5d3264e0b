"""Parsing a chunk of a table: with NumPy's reader where it can, else line by line."""

import re
import warnings
from contextlib import suppress

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.points import check_values, lattice_points, refuse_first
from h4mpi.readers.rows import MAX_ID, Rows
from h4mpi.readers.table import fields
from h4mpi.readers.table.layout import Layout


def parse_chunk(text: str, first_line: int, file: int, layout: Layout) -> Rows:
    numbers, offsets = _quickly(text, layout) or _carefully(text, first_line, layout)
    lines = first_line + offsets

    def locate(row: int) -> str:
        return f"{layout.path}, line {lines[row]}"

    width, last = layout.geometry.width, numbers[:, -1].copy()
    values = numbers[:, width].copy()
    errors = None if layout.columns.error is None else last
    points = lattice_points(layout.geometry, numbers[:, :width], locate)
    check_values(values, errors, locate)
    if layout.columns.config is None:
        return Rows(file, lines, points, values, errors)
    refuse_first(
        ~((last == np.rint(last)) & (np.abs(last) < MAX_ID)),
        locate,
        lambda row: f"the configuration id {last[row]:g} is not an integer below 2⁵³",
    )
    return Rows(file, lines, points, values, configs=last.astype(np.int64))


def _quickly(text: str, layout: Layout) -> tuple[Floats, Ints] | None:
    """The used columns and each row's line offset; None if anything is out of the ordinary."""
    if "#" in text and fields.CELL_ERROR.search(text):
        return None
    if layout.decimal == ",":
        if "." in text or layout.delimiter == ",":
            return None
        text = text.replace(",", ".")
    lines = text.replace("D", "e").replace("d", "e").removesuffix("\n").split("\n")
    if not any(line.partition("#")[0].strip() for line in lines):
        return None
    used, count = layout.columns.used, len(layout.header)
    reals = (layout.columns.value, layout.columns.error)
    for whole in ("i8", "f8"):  # integers parse several times faster, where they are written so
        kinds = {i: "f8" if i in reals else whole for i in used}
        dtype = [(str(i), kinds.get(i, "U1")) for i in range(count + layout.padding)]
        # Older NumPy reads 0.5 as the integer 0, with only a warning.
        with suppress(ValueError, DeprecationWarning), warnings.catch_warnings(action="error"):
            table = np.loadtxt(lines, dtype, delimiter=layout.delimiter, quotechar='"', ndmin=1)
            break
    else:
        return None
    offsets = np.arange(len(lines))
    if len(table) != len(lines):
        offsets = np.flatnonzero([bool(line.partition("#")[0].strip()) for line in lines])
    if len(table) != len(offsets) or any(table[name].any() for name, _ in dtype[count:]):
        return None
    return np.array([table[str(i)] for i in used], dtype=np.float64).T, offsets


def _carefully(text: str, first_line: int, layout: Layout) -> tuple[Floats, Ints]:
    rows, offsets = [], []
    count = len(layout.header)
    for offset, line in enumerate(text.split("\n")):
        if fields.is_blank(line) or fields.is_comment(line):
            continue
        row = fields.split(line, layout.delimiter, count)
        if len(row) != count and layout.delimiter == "\t":
            row = fields.split(line, None)
        if row == layout.header:  # files were concatenated
            continue
        try:
            if len(row) != count:
                raise InputError(_wrong_count(row, layout))
            rows.append([_number(row[i], i, layout) for i in layout.columns.used])
        except InputError as error:
            raise InputError(f"{layout.path}, line {first_line + offset}: {error}") from None
        offsets.append(offset)
    return np.reshape(rows, (-1, len(layout.columns.used))), np.array(offsets, dtype=np.int64)


def _wrong_count(row: list[str], layout: Layout) -> str:
    text = f"{len(row)} fields, where the header has {len(layout.header)}"
    if layout.delimiter == "," and len(row) > len(layout.header):
        return f"{text}; with decimal commas, separate the fields by semicolons"
    return text


def _number(field: str, column: int, layout: Layout) -> float:
    name = layout.header[column]
    value = fields.number(field)
    if value is None and column == layout.columns.config:
        if label := re.fullmatch(r"[^0-9]*([0-9]+)[^0-9]*", field):  # as in cfg_0100
            return float(label[1])
    if value is None:
        raise InputError(f"{name} is {field[:40]!r}, not a number" if field else f"{name} is empty")
    if ("," if layout.decimal == "." else ".") in field:
        raise InputError(
            f"{name} is {field!r}, but the decimal mark of this table is {layout.decimal!r}: "
            "use one mark, and no thousands separators"
        )
    return value
