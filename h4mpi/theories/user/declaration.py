"""The decorator `h4mpi.observable`, with which users say what their function measures."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, TypeVar, overload

from h4mpi._errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
_ATTRIBUTE = "h4mpi_observable"


class Measures(NamedTuple):
    gauge: str | None = None
    space: str = "momentum"
    dimension: float | None = None

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())


def declare(gauge: Any, space: Any, dimension: Any) -> Measures:
    require_gauge(gauge)
    if space not in ("momentum", "position"):
        raise InputError(f'space must be "momentum" or "position", not {space!r}')
    if dimension is not None and not (isinstance(dimension, Real) and math.isfinite(dimension)):
        raise InputError(f"dimension must be a power of mass, or None, not {dimension!r}")
    return Measures(gauge, space, None if dimension is None else float(dimension))


def require_gauge(gauge: Any) -> None:
    if gauge not in (None, "landau", "coulomb"):
        raise InputError(f'gauge must be "landau", "coulomb" or None, not {gauge!r}')


def declaration_of(function: object) -> Measures:
    return getattr(function, _ATTRIBUTE, Measures())


@overload
def observable(function: Function, /) -> Function: ...


@overload
def observable(
    *, gauge: str | None = None, space: str = "momentum", dimension: float | None = None
) -> Callable[[Function], Function]: ...


def observable(
    function: Any = None,
    /,
    *,
    gauge: str | None = None,
    space: str = "momentum",
    dimension: float | None = None,
) -> Any:
    """Mark a function of the links for `--observables FILE.py:NAME`. It can still be called.

    It gets the links as `read_links` gives them in this `gauge`. It returns a real array on the
    whole lattice in FFT order, or a dict of such arrays by name. `space` is "momentum" or
    "position", and `dimension` is the power of mass that a continuum limit must scale out.
    """
    declared = declare(gauge, space, dimension)

    def mark(function: Function) -> Function:
        if not callable(function):
            raise InputError(f"observable takes keywords, as in gauge={function!r}")
        setattr(function, _ATTRIBUTE, declared)
        return function

    return mark if function is None else mark(function)
