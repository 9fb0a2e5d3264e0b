"""Which column is which."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry

_NAMES = {
    "value": ("value", "val", "v", "mean", "average", "avg"),
    "error": ("error", "err", "sigma", "dv", "stderr", "uncertainty"),
    "config": ("config", "conf", "cfg", "configuration", "configid", "traj", "trajectory"),
}
_FIRST_VECTOR = ("n", "p", "k", "", "x", "r")  # prefixes, in order of preference
_SECOND_VECTOR = ("q",)


@dataclass(frozen=True)
class ColumnChoice:
    """What the user said with flags."""

    names: Sequence[str] | None = None  # of all columns, in place of a header
    point: Sequence[str] | None = None
    value: str | None = None
    error: str | None = None
    config: str | None = None


@dataclass(frozen=True)
class Columns:
    """Positions in a row."""

    point: tuple[int, ...]
    value: int
    error: int | None
    config: int | None

    @property
    def used(self) -> list[int]:
        """The point, the value, and then the error or the configuration."""
        return [i for i in (*self.point, self.value, self.error, self.config) if i is not None]


def plain(name: str) -> str:
    """ "N_1" is n1, and "V (GeV)" is v."""
    name = re.sub(r"(?<=\w)\s*(\([^0-9].*\)|\[[^0-9].*\])\s*$", "", name.strip("\"' ")[:200])
    return re.sub(r"[\W_]", "", name.lower())


def find_columns(header: Sequence[str], geometry: Geometry, choice: ColumnChoice) -> Columns | None:
    """None if this line names no point, so that it is not the header."""
    names = [plain(name) for name in header]
    point = _point(names, geometry, choice)
    if point is None:
        return None

    def find(role: str, wanted: Sequence[str]) -> int | None:
        # An exact name comes first, since "G(p)" and "G(q)" have the same plain form.
        found = [i for i, name in enumerate(header) if name.strip() in wanted]
        if not found or len(wanted) > 1:
            found = [i for i, name in enumerate(names) if name in map(plain, wanted)]
        if len(found) > 1:
            both = " and ".join(repr(header[i]) for i in found)
            raise InputError(f"{both} could each be the {role}: use --{role}-column or --columns")
        return found[0] if found else None

    def required(role: str, name: str | None) -> int:
        if (found := find(role, [name] if name else _NAMES[role])) is None:
            raise InputError(
                f"no column {name or role!r} among {', '.join(header)}: use --{role}-column"
            )
        return found

    positions = tuple(required("point", name) for name in point)
    value = required("value", choice.value)
    error = required("error", choice.error) if choice.error else None
    config = required("config", choice.config) if choice.config else None
    if error is None and config is None:
        config = find("config", _NAMES["config"])
        own = [
            f"{names[value]}err",
            f"{names[value]}error",
            f"err{names[value]}",
            f"d{names[value]}",
        ]
        error = find("error", own)
        # A plain "error" belongs to the plain "value", if there is one besides the chosen column.
        if error is None and (names[value] in _NAMES["value"] or not {*names} & {*_NAMES["value"]}):
            error = find("error", _NAMES["error"])
    if error is not None and config is not None:
        raise InputError(
            f"both {header[error]!r} and {header[config]!r} could give the errors: "
            "choose one with --error-column or --config-column"
        )
    columns = Columns(positions, value, error, config)
    if len(set(columns.used)) < len(columns.used):
        raise InputError("one column is named for two roles")
    return columns


def _point(names: list[str], geometry: Geometry, choice: ColumnChoice) -> list[str] | None:
    if choice.point:
        if len(choice.point) != geometry.width:
            raise InputError(f"--point-columns needs {geometry.width} names, time last")
        return list(choice.point) if all(plain(name) in names for name in choice.point) else None
    first, second = (_vector(names, geometry, kind) for kind in (_FIRST_VECTOR, _SECOND_VECTOR))
    if geometry.vectors == 1:
        if first and second:
            raise InputError("there are two momenta: pass --space pair, or use --point-columns")
        return first or second
    if first and not second:
        raise InputError("--space pair needs the second momentum in the columns q1, q2, …")
    return first + second if first and second else None


def _vector(names: list[str], geometry: Geometry, prefixes: Sequence[str]) -> list[str] | None:
    lattice = geometry.lattice
    for prefix in prefixes:
        for axes in ("xyzt", "1234", "123t", "1230") if prefix else ("xyzt",):
            vector = [prefix + axis for axis in axes]
            if not all(name in names for name in vector[:3]):
                continue
            if vector[3] not in names:
                if lattice.dimension == 3 and not (axes == "1234" and f"{prefix}0" in names):
                    return vector[:3]
            elif lattice.dimension == 3:
                raise InputError(
                    f"there is a fourth component {vector[3]!r}, but the lattice {lattice} has "
                    "three: change --lattice, or use --point-columns"
                )
            elif axes == "1230" and lattice.permuted == 3:
                raise InputError(
                    f"time may be {vector[3]} or {vector[2]}: list --point-columns with time last"
                )
            else:
                return vector
    return None
