"""Which column is which."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.names import CHAIN_WORDS, SOURCE_WORDS, sample_kind
from h4mpi.readers.table import fields
from h4mpi.readers.table.choice import ColumnChoice, Columns, plain
from h4mpi.readers.table.vectors import components

_NAMES = {
    "value": ("value", "val", "v", "mean", "average", "avg"),
    "error": ("error", "err", "sigma", "dv", "stderr", "uncertainty"),
    "config": ("config", "conf", "cfg", "configuration", "configid", "traj", "trajectory"),
}
_COUNTING = ("cnfg", "sample", "bin", *_NAMES["config"])  # prefixes that say what they number
_VAGUE = ("", "x", "v", "c")  # and those that could also number times; R puts X or V
_ROLES = ("error", "config", "chain", "source", "weight")
_NUMBERED_ERROR = re.compile(f"({'|'.join(_NAMES['error'])})[0-9]*")


def is_generic(name: str) -> bool:
    return plain(name) in _NAMES["value"] and plain(name) != "v"


def find_columns(header: Sequence[str], geometry: Geometry, choice: ColumnChoice) -> Columns | None:
    """None if this line names no point, so that it is not the header."""
    names = [plain(name) for name in header]
    if (point := point_names(header, geometry, choice)) is None:
        return _Finder(header, names).column_for_each_point(geometry, choice)
    return _Finder(header, names).columns(point, choice)


def configurations_beside(
    header: Sequence[str], columns: Columns, choice: ColumnChoice
) -> Columns | None:
    """Numbered columns, of which the value that was found may be just the mean."""
    with suppress(InputError):
        return _Finder(header, list(map(plain, header))).wide(columns.point, choice)
    return None


def _numbered(name: str, pattern: str | None) -> re.Match[str] | None:
    """What precedes the number, the number, and what follows it."""
    if (number := fields.number(name)) is not None and number.is_integer():
        name = str(int(number))  # as a spreadsheet may write 1.0 or 1E+00
    if not pattern:
        return re.fullmatch(r"(\D*)(\d{1,15})(\D*)", name)
    if not fnmatchcase(name, pattern):
        return None
    before, *_, after = map(re.escape, pattern.split("*"))
    starred = re.fullmatch(rf"({before}\D*)(\d{{1,15}})(\D*{after})", name)
    return starred or _numbered(name, None)


def which_is_what(names: Sequence[str]) -> str:
    """The question about numbered columns."""
    numbered = _numbered(names[0].strip(), None)
    pattern = f"{numbered[1]}*{numbered[3]}" if numbered else "*"
    return (
        f"no column is called 'value', and the names {names[0]} to {names[-1]} do not say what "
        "those columns hold. Name the value with --value-column, and its error or configuration "
        f"with --error-column or --config-column. If each is a configuration, pass "
        f"--config-column '{pattern}'"
    )


@dataclass(frozen=True)
class _Finder:
    header: Sequence[str]
    names: list[str]  # plain

    def columns(self, point: list[str], choice: ColumnChoice) -> Columns:
        positions = tuple(self.required("point", name) for name in point)
        named = any(name in (*_NAMES["value"], *_NAMES["config"]) for name in self.names)
        flagged = choice.value or choice.error or choice.config
        if "*" in (choice.config or "") or not (named or flagged):
            if wide := self.wide(positions, choice):
                return wide
        values = tuple(self.required("value", name) for name in self.listed(choice.value) or [None])
        errors = tuple(self.required("error", name) for name in self.listed(choice.error))
        config, chain, source, weight = (
            self.required(role, name) if (name := getattr(choice, role)) else None
            for role in _ROLES[1:]
        )
        where = dict(map(self.selection, choice.where or ()))
        if not errors and config is None:
            config = self.counter((*values, *where))
            errors = self.errors(values, positions)
        if (
            errors
            and config is not None
            and (choice.error or self.names[config] in _NAMES["config"])
        ):
            raise InputError(
                f"both {self.header[errors[0]]!r} and {self.header[config]!r} "
                "could give the errors: "
                "choose one with --error-column or --config-column"
            )
        if errors:
            config = None
            if len(errors) != len(values):
                raise InputError(
                    f"{len(values)} values need as many errors: list them with --error-column"
                )
            if any(i is not None for i in (chain, source, weight)):
                raise InputError(
                    "chains, sources and weights need a value for each configuration, not errors"
                )
        else:
            taken = (*positions, *values, config, chain, source, weight, *where)
            if chain is None and (found := self.find("chain", CHAIN_WORDS)) not in taken:
                chain = found
            if source is None and (found := self.find("source", SOURCE_WORDS)) not in taken:
                source = found
        columns = Columns(
            positions, values, errors, config, chain, source, weight, where, self.mass(choice)
        )
        if len(set(columns.used)) < len(columns.used):
            raise InputError("one column is named for two roles")
        return columns

    def wide(self, point: tuple[int, ...], choice: ColumnChoice) -> Columns | None:
        """A column for each configuration. Other numbered names could be times or observables."""
        pattern = choice.config
        if pattern and (choice.value or choice.error):
            raise InputError(
                f"--config-column {pattern} makes each of its columns a value: drop "
                "--value-column and --error-column"
            )
        series: dict[tuple[str, str], dict[int, int]] = {}
        for i, name in enumerate(map(str.strip, self.header)):
            numbered = _numbered(name, pattern)
            if numbered and i not in point:
                series.setdefault((numbered[1], numbered[3]), {})[i] = int(numbered[2])
        series = {around: ids for around, ids in series.items() if len(ids) > 1}
        if pattern and len(series) != 1:
            raise InputError(
                f"--config-column {pattern} must match one series of numbered columns, and "
                f"matches {len(series) or 'none'}"
            )
        if not series:
            return None
        (prefix, suffix), ids = max(series.items(), key=lambda item: len(item[1]))
        counting = bool(pattern or plain(prefix) in _COUNTING or sample_kind(prefix))
        # Names such as x1 … x6 or V1 … V6, of which the point has the first, are mere positions.
        positional = (own := _numbered(self.header[point[0]].strip(), None)) and own[1] == prefix
        vague = plain(prefix) in _VAGUE and not positional
        if not pattern and (suffix or not (counting or vague)):
            raise InputError(which_is_what([self.header[i] for i in ids]))
        if len(set(ids.values())) < len(ids) or choice.weight:
            raise InputError("a column for each configuration needs distinct names, and no weights")
        return replace(
            self.labels(point, tuple(ids), None, choice),
            wide=tuple(ids.values()),
            guessed=not counting,
        )

    def column_for_each_point(self, geometry: Geometry, choice: ColumnChoice) -> Columns | None:
        """The header holds the points, and each row is a configuration."""
        vectors = {i: components(name, geometry.width) for i, name in enumerate(self.header)}
        points = {i: tuple(vector) for i, vector in vectors.items() if vector}
        others = [name for i, name in enumerate(self.header) if i not in points]
        if len(points) <= max(len(others), 2):
            return None
        if choice.point or choice.value or choice.error or choice.weight:
            raise InputError(
                "the header holds the points, and each row is a configuration: only "
                "--config-column, --chain-column, --source-column and --where apply"
            )
        config = self.required("config", choice.config) if choice.config else self.counter(())
        if config is None and not self.header[0].strip():  # the index of a data frame
            config = 0
        columns = replace(
            self.labels((), tuple(points), config, choice), points=(*points.values(),)
        )
        if config is None and len(others) > len(columns.used) - len(points) + len(columns.where):
            raise InputError(f"say what {others[0]!r} is, with --config-column or --where")
        return columns

    def labels(
        self,
        point: tuple[int, ...],
        values: tuple[int, ...],
        config: int | None,
        choice: ColumnChoice,
    ) -> Columns:
        """With the chain, the source and the selection."""
        where = dict(map(self.selection, choice.where or ()))
        chain, source = (
            self.required(role, name) if name else self.find(role, words)
            for role, name, words in (
                ("chain", choice.chain, CHAIN_WORDS),
                ("source", choice.source, SOURCE_WORDS),
            )
        )
        return Columns(point, values, (), config, chain, source, None, where, self.mass(choice))

    def mass(self, choice: ColumnChoice) -> int | None:
        return self.required("mass", choice.mass) if choice.mass else None

    def counter(self, taken: Sequence[int]) -> int | None:
        """The column that counts configurations or samples."""
        if (found := self.find("config", _NAMES["config"])) is not None:
            return found
        for i, name in enumerate(self.names):
            counts = sample_kind(self.header[i]) or name == "sample"
            if counts and i not in taken and "err" not in name:
                return i
        return None

    def listed(self, text: str | None) -> list:
        """A name may itself hold a comma, as G(p,q) does."""
        if not text or text in map(str.strip, self.header):
            return [text] if text else []
        return re.split(r"\s*,\s*(?![^()]*\))", text.strip())

    def selection(self, text: str) -> tuple[int, str]:
        name, equals, value = text.partition("=")
        if not equals or (found := self.find("selection", [name.strip()])) is None:
            raise InputError(
                f"--where {text}: write COLUMN=VALUE, with one of {', '.join(self.header)}"
            )
        return found, value.strip()

    def find(self, role: str, wanted: Sequence[str]) -> int | None:
        # An exact name comes first, since "G(p)" and "G(q)" have the same plain form.
        found = [i for i, name in enumerate(self.header) if name.strip() in wanted]
        if not found or len(wanted) > 1:
            found = [i for i, name in enumerate(self.names) if name in map(plain, wanted)]
        if len(found) > 1:
            both = " and ".join(repr(self.header[i]) for i in found)
            raise InputError(f"{both} could each be the {role}: use --{role}-column or --columns")
        return found[0] if found else None

    def required(self, role: str, name: str | None) -> int:
        if (found := self.find(role, [name] if name else _NAMES[role])) is None:
            raise InputError(
                f"no column {name or role!r} among {', '.join(self.header)}: use --{role}-column"
            )
        return found

    def errors(self, values: tuple[int, ...], point: tuple[int, ...]) -> tuple[int, ...]:
        found = (self._error(value, point, alone=len(values) == 1) for value in values)
        return tuple(i for i in found if i is not None)

    def _error(self, value: int, point: tuple[int, ...], alone: bool) -> int | None:
        """The column named after the value, or a plain "error" that can belong to no other."""
        names, name = self.names, self.names[value]
        own = self.find(
            "error", [f"{name}err", f"{name}error", f"err{name}", f"error{name}", f"d{name}"]
        )
        plains = [
            i for i, other in enumerate(names) if _NUMBERED_ERROR.fullmatch(other) and i != value
        ]
        if own is not None or not plains:
            return own
        if value + 1 in plains and (len(plains) == 1 or all(i - 1 not in plains for i in plains)):
            return value + 1
        if len(plains) == 1 and alone:
            if name in _NAMES["value"]:
                return plains[0]
            if {*names} & {*_NAMES["value"]}:
                return None
            if plains[0] > value or plains[0] - 1 in (-1, *point):
                return plains[0]
        candidates = " or ".join(repr(self.header[i]) for i in plains)
        raise InputError(
            f"{candidates} may or may not be the error of {self.header[value]!r}: "
            "use --error-column"
        )


# Which columns hold the components of the point.


_FIRST_VECTOR = ("n", "p", "k", "", "x", "r", "ap")  # prefixes, in order of preference
_SECOND_VECTOR = ("q",)
_LOOP_CURE = "give the three extents in space as --lattice, and choose one with --where {}=…"


def point_names(
    header: Sequence[str], geometry: Geometry, choice: ColumnChoice
) -> list[str] | None:
    """None if the header has none."""
    names, position = [plain(name) for name in header], geometry.space == "position"
    if choice.point:
        if len(choice.point) != geometry.width and not (position and len(choice.point) == 1):
            raise InputError(f"--point-columns needs {geometry.width} names, time last")
        return list(choice.point) if all(plain(name) in names for name in choice.point) else None
    selected = [plain(text.partition("=")[0]) for text in choice.where or ()]
    first, second = (
        _vector(names, selected, geometry, kind) for kind in (_FIRST_VECTOR, _SECOND_VECTOR)
    )
    if position and first == list("xyzt") and {"x", "T"} <= set(map(str.strip, header)):
        raise InputError(
            f"if T is the length of a loop, {_LOOP_CURE.format('T')}. If it is the fourth "
            "component of the separation, pass --point-columns x,y,z,T"
        )
    if position and not first and not second and "r" in names and "x" not in names:
        return ["r"]  # a distance along an axis
    if geometry.vectors == 1:
        if first and second:
            raise InputError("there are two momenta: pass --space pair, or use --point-columns")
        return first or second
    if first and not second:
        raise InputError("--space pair needs the second momentum in the columns q1, q2, …")
    return first + second if first and second else None


def _vector(
    names: list[str], selected: list[str], geometry: Geometry, prefixes: Sequence[str]
) -> list[str] | None:
    lattice, d = geometry.lattice, geometry.lattice.dimension
    # The axes in space, the name of the last one, and the names that one more axis would have.
    styles = [("xyz"[: d - 1], "xyzt"[d - 1], "xyzt"[d:]), ("xyz"[: d - 1], "t", "xyz"[d - 1 :])]
    for last in (str(d), "t", "0"):
        further = "1234"[d - 1 :] + "t0" if d < 4 else ""
        styles.append(("123"[: d - 1], last, further.replace(last, "")))
    for prefix in prefixes:
        for spatial, last, further in styles if prefix else styles[:2]:
            vector = [prefix + axis for axis in (*spatial, last)]
            if not all(name in names for name in vector):
                continue
            further_names = (prefix + axis for axis in further)
            if extra := [name for name in further_names if name in names and name not in selected]:
                cure = "Change --lattice, or use --point-columns"
                if geometry.space == "position":
                    cure = (
                        f"if it is the length of a loop, choose one with --where {extra[0]}=…. "
                        f"Otherwise {cure}"
                    )
                raise InputError(
                    f"there is a further component {extra[0]!r}, but the lattice {lattice} has "
                    f"only {d}: {cure}"
                )
            if last == "0" and len(lattice.alike) > 1:
                raise InputError(
                    f"time may be {vector[-1]} or {vector[-2]}: list --point-columns with time last"
                )
            return vector
    return None
