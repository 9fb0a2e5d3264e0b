"""A lattice spacing, as it is given and stored."""

from typing import Any, NamedTuple

from h4mpi._errors import InputError
from h4mpi._notation import bracketed, value_and_error

GIVEN = "as given"


class Spacing(NamedTuple):
    value: float  # in fm
    error: float = 0.0
    source: str = GIVEN

    @classmethod
    def parse(cls, given: Any) -> "Spacing":
        """From 0.093, "0.093(1)", (0.093, 0.001) or a gvar."""
        if isinstance(given, Spacing):
            return given
        try:
            value, error = value_and_error(given)
        except (TypeError, ValueError):
            raise InputError(
                f"cannot read the spacing {given!r}: write 0.093, or 0.093(1)"
            ) from None
        if not (1e-6 < value < 1e6 and 0 <= error < value):
            raise InputError(
                f"the spacing {given!r} must be positive, below 10⁶ and above its error"
            )
        return cls(value, error)

    def __str__(self) -> str:
        return self.written("fm")

    def written(self, unit: str) -> str:
        return f"{bracketed(self.value, self.error)} {unit}"


def optional(given: Any) -> Spacing | None:
    return None if given is None else Spacing.parse(given)


def common(spacings: list[Spacing | None], names: list[str]) -> Spacing | None:
    """The one spacing of several parts of an ensemble. Those that state none take the others'."""
    stated = [(own, name) for own, name in zip(spacings, names, strict=True) if own]
    for own, name in stated[1:]:
        first, first_name = stated[0]
        if (own.value, own.error) != (first.value, first.error):
            raise InputError(f"{first_name} has the spacing {first}, but {name} has {own}")
    return stated[0][0] if stated else None
