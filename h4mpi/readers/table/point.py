"""Which columns hold the components of the point."""

from collections.abc import Sequence

from h4mpi._errors import InputError
from h4mpi.geometry import Geometry
from h4mpi.readers.table.choice import ColumnChoice, plain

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
                cure = "change --lattice, or use --point-columns"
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
