"""Parsing a chunk of a table: with NumPy's reader where it can, else line by line."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._notation import with_error
from h4mpi._types import Floats, Ints, Mask
from h4mpi.ensemble.conventions import take_part
from h4mpi.ensemble.points import Locate, lattice_points, refuse_first, usable
from h4mpi.geometry.base import unique_rows
from h4mpi.readers.names import MAX_ID
from h4mpi.readers.rows import Rows, Unit
from h4mpi.readers.table import fields
from h4mpi.readers.table.layout import ROW_NAME, Layout

_LABEL = 48  # characters that the quick reader keeps of a text


@dataclass(frozen=True, eq=False)
class _Cells:
    """The selected rows of a chunk."""

    columns: dict[int, np.ndarray]  # numbers, or texts for labels
    offsets: Ints  # of each row's line
    errors: Floats | None = None  # (row, observable), where they are written with the values

    def keep(self, rows: Mask) -> "_Cells":
        columns = {i: own[rows] for i, own in self.columns.items()}
        return _Cells(
            columns, self.offsets[rows], None if self.errors is None else self.errors[rows]
        )


def parse_chunk(text: str, first_line: int, file: int, layout: Layout) -> list[Rows]:
    """The rows of each mass."""
    text = layout.unpacked(text)
    cells = _quickly(text, layout) or _carefully(text, first_line, layout)
    if layout.columns.mass is None or not len(cells.offsets):
        return [_rows(cells, first_line, file, layout)]
    masses = cells.columns[layout.columns.mass]
    refuse_first(
        ~np.isfinite(masses),
        lambda row: f"{layout.path}, line {first_line + cells.offsets[row]}",
        lambda row: "the mass is NaN or infinite",
    )
    return [
        replace(_rows(cells.keep(masses == mass), first_line, file, layout), mass=mass)
        for mass in np.unique(masses).tolist()
    ]


def _rows(cells: _Cells, first_line: int, file: int, layout: Layout) -> Rows:
    lines, c, geometry = first_line + cells.offsets, layout.columns, layout.geometry

    def locate(row: int) -> str:
        return f"{layout.path}, line {lines[row]}"

    def stacked(columns: tuple[int, ...]) -> np.ndarray:
        return np.array([cells.columns[i] for i in columns]).T * 1.0

    if c.points:
        return _one_point_each(
            cells, take_part(stacked(c.values), layout.choice.part), lines, file, layout
        )
    given = np.pad(stacked(c.point), ((0, 0), (0, geometry.width - len(c.point))))
    points = lattice_points(geometry, given, locate, layout.choice.units or "n")
    errors = stacked(c.errors) if c.errors else cells.errors
    values = take_part(stacked(c.values), layout.choice.part)
    values = usable(values, errors, geometry.at_origin(points), locate)
    if errors is not None or not len(lines):
        return Rows(file, lines, points, values, errors, layout=layout)
    units, unit = _units(cells, layout, locate)
    if c.wide:
        return _one_value_each(
            Rows(file, lines, points, values, None, units, unit, None, layout), c.wide
        )
    weights = None
    if c.weight is not None:
        each, weights = cells.columns[c.weight], np.zeros(len(units))
        refuse_first(~np.isfinite(each), locate, lambda row: "the weight is NaN or infinite")
        weights[unit[::-1]] = each[::-1]
        refuse_first(
            each != weights[unit], locate, lambda row: "this configuration has more than one weight"
        )
    return Rows(file, lines, points, values, None, units, unit, weights, layout)


def _one_point_each(
    cells: _Cells, values: np.ndarray, lines: Ints, file: int, layout: Layout
) -> Rows:
    """From a column for each point to a row for each. Without ids, the lines are numbered."""
    c, geometry, count = layout.columns, layout.geometry, values.shape[1]

    def in_header(column: int) -> str:
        return f"{layout.path}, column {layout.header[c.values[column]]!r}"

    def locate(row: int) -> str:
        return f"{in_header(row % count)}, line {lines[row // count]}"

    points = lattice_points(geometry, np.array(c.points), in_header, layout.choice.units or "n")
    points = np.tile(points, (len(lines), 1))
    values = usable(values.reshape(-1, 1), None, geometry.at_origin(points), locate)
    if not len(lines):
        return Rows(file, lines, points, values, layout=layout)
    units, unit = _units(cells, layout, lambda row: f"{layout.path}, line {lines[row]}")
    if c.config is None:
        units = tuple(
            units[i]._replace(config=int(line)) for i, line in zip(unit, lines, strict=True)
        )
        unit = np.arange(len(lines))
    return Rows(
        file, lines.repeat(count), points, values, None, units, unit.repeat(count), None, layout
    )


def _one_value_each(wide: Rows, configs: tuple[int, ...]) -> Rows:
    """From a column for each configuration to a row for each."""
    assert wide.unit is not None
    count = len(configs)
    return replace(
        wide,
        lines=np.tile(wide.lines, count),
        points=np.tile(wide.points, (count, 1)),
        values=wide.values.T.reshape(-1, 1),
        units=tuple(unit._replace(config=config) for config in configs for unit in wide.units),
        unit=(len(wide.units) * np.arange(count)[:, None] + wide.unit).ravel(),
    )


def _units(cells: _Cells, layout: Layout, locate: Locate) -> tuple[tuple[Unit, ...], Ints]:
    """The distinct measurements, and that of each row."""
    c, count = layout.columns, len(cells.offsets)
    kinds: list[list[Any]] = []
    indices = []
    for column, absent in zip((c.config, c.chain, c.source), Unit(), strict=True):
        if column is None:
            distinct, index = np.array([absent]), np.zeros(count, dtype=np.int64)
        else:
            distinct, index = np.unique(cells.columns[column], return_inverse=True)
        kinds.append([_label(label) for label in distinct.tolist()])
        indices.append(index)
    bad = np.array([isinstance(label, float) or label == "" for label in kinds[0]])[indices[0]]
    refuse_first(
        bad,
        locate,
        lambda row: (
            f"the configuration id {kinds[0][indices[0][row]]!r} is not an integer below 2⁵³"
        ),
    )
    present, unit = unique_rows(np.column_stack(indices))
    configs, chains, sources = kinds
    return tuple(
        Unit(configs[i], str(chains[j]), str(sources[k])) for i, j, k in present.tolist()
    ), unit


def _label(cell: Any) -> Any:
    """An integer however it is written; else the number or the text."""
    number = fields.number(cell.strip()) if isinstance(cell, str) else cell
    if number is None:
        return cell.strip() if cell else cell
    return int(number) if float(number).is_integer() and abs(number) < MAX_ID else float(number)


def _missing(cell: str) -> bool:
    return cell.strip().lower() in ("", "nan", "na", "n/a") or cell.startswith("#")


def _matches(cell: Any, wanted: str) -> bool:
    own, number = _label(cell), fields.number(wanted)
    if number is None or isinstance(own, str):
        return str(own).rstrip(":") == wanted.rstrip(":")
    return abs(own - number) <= 1e-7 * abs(number) * (
        not isinstance(own, int)
    )  # as single precision


def _quickly(text: str, layout: Layout) -> _Cells | None:
    """None if anything is out of the ordinary."""
    c, count = layout.columns, len(layout.header)
    if layout.joint or layout.tag or len(layout.example) != count:
        return None
    if "#" in text and fields.CELL_ERROR.search(text):
        return None
    if layout.decimal == ",":
        if "." in text or layout.delimiter == ",":
            return None
        text = text.replace(",", ".")
    labels = [i for i in (*c.unit, *c.where) if fields.number(layout.example[i]) is None]
    if not labels:
        text = text.replace("D", "e").replace("d", "e")
    lines = text.removesuffix("\n").split("\n")
    if not any(line.partition("#")[0].strip() for line in lines):
        return None
    for whole in ("i8", "f8"):  # integers parse several times faster, where they are written so
        kinds = dict.fromkeys(c.used, whole) | dict.fromkeys([*c.reals, *c.where], "f8")
        kinds |= dict.fromkeys(labels, f"U{_LABEL}")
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
    if any(np.char.str_len(table[str(i)]).max() == _LABEL for i in labels):
        return None
    if any(_missing(str(cell)) for i in c.where for cell in np.unique(table[str(i)])):
        return None
    for i, wanted in c.where.items():
        distinct, index = np.unique(table[str(i)], return_inverse=True)
        chosen = np.array([_matches(cell, wanted) for cell in distinct.tolist()], dtype=bool)[index]
        table, offsets = table[chosen], offsets[chosen]
    return _Cells({i: table[str(i)] for i in c.used}, offsets)


def _carefully(text: str, first_line: int, layout: Layout) -> _Cells:
    c, count = layout.columns, len(layout.header)
    columns: dict[int, list] = {i: [] for i in c.used}
    offsets, errors = [], []
    unnamed = [name for name in layout.header if name != ROW_NAME]
    inline = (
        not (c.errors or c.wide or c.points)
        and c.config is None
        and any(map(with_error, layout.example))
    )
    for offset, line in enumerate(text.split("\n")):
        if fields.is_blank(line) or fields.is_comment(line):
            continue
        row = layout.fields(line)
        if row in (layout.header, unnamed):  # files were concatenated
            continue
        if layout.tag and fields.tag(line) != layout.tag:
            if not fields.tag(line) or len(row) != count or 0 in c.used:
                continue
        try:
            if len(row) != count:
                raise InputError(_wrong_count(row, layout))
            for i in (i for i in c.where if _missing(row[i])):
                raise InputError(
                    f"{layout.header[i]} is {row[i]!r}, so --where cannot judge the row"
                )
            if not all(_matches(row[i], wanted) for i, wanted in c.where.items()):
                continue
            point = [_number(row[i], i, layout) for i in c.point]
            for i, component in zip(c.point, point, strict=True):
                columns[i].append(component)
            for i in c.reals:
                own = c.points[c.values.index(i)] if c.points and i in c.values else point
                origin = not any(own) and i not in (c.weight, c.mass)
                columns[i].append(_value(row[i], i, layout, origin))
            for i in c.unit:
                columns[i].append(row[i])
            if inline:
                errors.append(
                    [(with_error(row[i].replace(",", ".")) or (0, np.nan))[1] for i in c.values]
                )
        except InputError as error:
            raise InputError(f"{layout.path}, line {first_line + offset}: {error}") from None
        offsets.append(offset)
    arrays = {i: np.array(own) for i, own in columns.items()}
    sigma = np.reshape(errors, (-1, len(c.values))) if inline else None
    return _Cells(arrays, np.array(offsets, dtype=np.int64), sigma)


def _wrong_count(row: list[str], layout: Layout) -> str:
    text = f"{len(row)} fields, where the header has {len(layout.header)}"
    if layout.delimiter == "," and len(row) > len(layout.header):
        return f"{text}; with decimal commas, separate the fields by semicolons"
    return text


def _value(field: str, column: int, layout: Layout, origin: bool) -> complex:
    if fields.number(field) is None:
        if column in layout.columns.values:
            if measured := with_error(field.replace(",", ".")):
                return measured[0]
            if (both := fields.complex_number(field)) is not None:
                return both
        if origin:
            return np.nan
    return _number(field, column, layout)


def _number(field: str, column: int, layout: Layout) -> float:
    name, value = layout.header[column], fields.number(field)
    if value is None:
        raise InputError(f"{name} is {field[:40]!r}, not a number" if field else f"{name} is empty")
    if ("," if layout.decimal == "." else ".") in field:
        raise InputError(
            f"{name} is {field!r}, but the decimal mark of this table is {layout.decimal!r}: "
            "use one mark, and no thousands separators"
        )
    return value
