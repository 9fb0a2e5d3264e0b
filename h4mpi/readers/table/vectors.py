"""Tables that hold a whole momentum in one cell, as "(0, 0, 1, 2)", [0 0 1 2] or 0_0_1_2."""

import re
from dataclasses import dataclass, replace
from functools import cache
from itertools import count

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.names import SOURCE_WORDS
from h4mpi.readers.table import fields
from h4mpi.readers.table.choice import ColumnChoice, plain

_MARK = "<vector>"
_SEARCHED_LINES = 1000
_NUMBER = re.compile(r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
_NUMPY_SCALAR = re.compile(r"\bn(?:p|umpy)\.[a-z]+[0-9]*\(([^()\n]{1,40})\)")  # as NumPy 2 prints
_NO_MOMENTUM = ("pos", "origin", "site", "twist", "theta", "lat", "size", "dim", *SOURCE_WORDS)


@cache
def _pattern(dimension: int) -> re.Pattern[str]:
    """Brackets or quotation marks hold a vector together, or underscores, or the cell itself."""

    def joined(separator: str) -> str:
        return separator.join([_NUMBER.pattern] * dimension)

    inside = rf"[ \t]*{joined(r'(?:[ ]*[,;][ ]*|[ ]+|_)')}[ \t]*".replace("[ ]", "[ \\t]")
    return re.compile(
        rf'"[(\[{{]?{inside}[)\]}}]?"|[(\[{{]{inside}[)\]}}]'
        rf"|(?<![\w.+-]){joined('_')}(?![\w.])"
        rf"|(?<![^,;|\t]) *{joined(' +')} *(?![^,;|\t])"
    )


def components(cell: str, dimension: int) -> list[float] | None:
    """Of a cell that is a vector and nothing else."""
    cell = _NUMPY_SCALAR.sub(r"\1", cell.strip())
    if _pattern(dimension).fullmatch(cell) or _pattern(dimension).fullmatch(f'"{cell}"'):
        return list(map(float, _NUMBER.findall(cell)))
    return None


@dataclass(frozen=True)
class Unpacking:
    """Rewrites a table so that each component has a column. Every line keeps its number."""

    dimension: int
    chosen: tuple[int, ...]  # among the vectors of a row
    delimiter: str
    header: tuple[str, str]  # as it stands, and rewritten

    def __call__(self, text: str) -> str:
        old, new = self.header
        lines = _NUMPY_SCALAR.sub(r"\1", text).split("\n")
        return "\n".join(new if old and line == old else self._row(line) for line in lines)

    def _row(self, line: str) -> str:
        position = count()

        def spread(match: re.Match[str]) -> str:
            if next(position) in self.chosen:
                return self.delimiter.join(_NUMBER.findall(match[0]))
            return '"' + match[0].strip(' "') + '"'

        row, mark, comment = line.partition("#")
        return _pattern(self.dimension).sub(spread, row) + mark + comment


def find_unpacking(
    path: str, lines: list[str], geometry: Geometry, choice: ColumnChoice
) -> tuple[Unpacking, ColumnChoice] | None:
    """With the choice of columns that holds afterwards. None if no row has a vector."""
    dimension = geometry.lattice.dimension
    for start, line in enumerate(lines[:_SEARCHED_LINES]):
        row = _NUMPY_SCALAR.sub(r"\1", line).partition("#")[0]
        marked = _pattern(dimension).sub(_MARK, row)
        if _MARK in marked and marked.strip() != _MARK:
            if found := _named_cells(marked, lines[:start], choice):
                break
            return None
    else:
        return None
    delimiter, header, names, cells = found
    vectors = [i for i, cell in enumerate(cells) if cell == _MARK]
    if len(vectors) < geometry.vectors:
        return None
    chosen = _choose(path, {i: names[i] for i in vectors}, geometry, choice)
    new = {i: [f"{'nq'[k]}{axis + 1}" for axis in range(dimension)] for k, i in enumerate(chosen)}
    spread = [part for i, name in enumerate(names) for part in new.get(i, [name])]
    rewritten = delimiter.join(f'"{name}"' for name in spread)
    unpacking = Unpacking(
        dimension, tuple(map(vectors.index, chosen)), delimiter, (header, rewritten)
    )
    point = [name for own in new.values() for name in own]
    return unpacking, replace(choice, point=point, names=choice.names and spread)


def _named_cells(
    marked: str, above: list[str], choice: ColumnChoice
) -> tuple[str, str, list[str], list[str]] | None:
    """The delimiter, the header's line, its names, and the cells of the first row."""
    nearest_first = above[::-1]
    headers = sorted(nearest_first, key=lambda line: not re.search("[A-Za-z]{3}", line))
    for delimiter in fields.DELIMITERS:
        for line in [""] if choice.names else headers:  # a row of units is no header
            names = list(choice.names or fields.split(fields.uncommented(line), delimiter))
            cells = fields.split(marked, delimiter, len(names))
            if len(names) == len(cells) - 1:  # the rows have names, and their column has none
                names.insert(0, "row name")
            if _MARK in cells and len(names) == len(cells) > 1:
                return delimiter or " ", line, names, cells
    return None


def _choose(
    path: str, vectors: dict[int, str], geometry: Geometry, choice: ColumnChoice
) -> list[int]:
    """The columns of the point, among those that hold a vector."""
    listing = ", ".join(map(repr, vectors.values()))
    if choice.point:
        by_name = {plain(name): i for i, name in vectors.items()}
        by_name |= {name.strip(): i for i, name in vectors.items()}
        chosen = [by_name.get(name, by_name.get(plain(name), -1)) for name in choice.point]
        if len(set(chosen)) != geometry.vectors or len(chosen) != geometry.vectors or -1 in chosen:
            raise InputError(
                f"{path}: --point-columns {','.join(choice.point)} must name {geometry.vectors} of "
                f"the columns that hold a whole vector, which are {listing}"
            )
        return chosen
    chosen = list(vectors)
    if len(chosen) > geometry.vectors and geometry.space != "position":
        chosen = [i for i in chosen if not plain(vectors[i]).startswith(_NO_MOMENTUM)]
    if len(chosen) != geometry.vectors:
        raise InputError(f"{path}: {listing} each hold a vector: choose with --point-columns")
    return chosen
