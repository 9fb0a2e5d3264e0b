"""An option is declared once, as a field. Its flag, its keyword and its TOML key follow from that.

A message names one as `option.n2_min`, or with a value as `option.n2_min(0)`. A command writes that
as a flag, and the library as a keyword.
"""

import inspect
import json
import math
import re
import shlex
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from itertools import chain
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeVar, cast

from h4mpi._errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Parse = Callable[[str], Any]

# A keyword that takes a whole array or list, where the flag names a column or is repeated.
_FLAGS = {
    "spacings": "spacing",
    "effects": "effect",
    "weights": "weight_column",
    "configs": "source_column",
    "points": "point_columns",
}
_writing_flags = False


@contextmanager
def written_as_flags() -> Iterator[None]:
    global _writing_flags
    before, _writing_flags = _writing_flags, True
    try:
        yield
    finally:
        _writing_flags = before


@dataclass(frozen=True)
class Option:
    """As a message names it."""

    keyword: str
    value: Any = None

    def __call__(self, value: Any) -> "Option":
        return Option(self.keyword, tuple(value) if isinstance(value, list) else value)

    @property
    def key(self) -> str:
        """In a config file."""
        return _FLAGS.get(self.keyword, self.keyword).rstrip("_")

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    def __str__(self) -> str:
        several = isinstance(self.value, tuple)
        values = [_written(own) for own in (self.value if several else [self.value])]
        if not _writing_flags:
            value = f"[{', '.join(values)}]" if several else values[0]
            return f"`{self.keyword}`" if self.value is None else f"`{self.keyword}={value}`"
        if self.value is None or isinstance(self.value, bool):
            return f"--no-{self.flag[2:]}" if self.value is False else self.flag
        if self.keyword == "accept":  # whose flag is repeated
            return " ".join(f"{self.flag} {value}" for value in values)
        return " ".join([self.flag, *values])


def _written(value: Any) -> str:
    if isinstance(value, str):
        return shlex.quote(value) if _writing_flags else json.dumps(value, ensure_ascii=False)
    return f"{value:g}" if isinstance(value, float) else str(value)


class _Names:
    def __getattr__(self, keyword: str) -> Option:
        return Option(keyword)


option = _Names()

# The kinds of value, each as the function that reads one from text.


def integer(text: str) -> int:
    """Also 1e5 and 1000.0."""
    try:
        return int(text)
    except ValueError:
        if not (float(text).is_integer() and abs(float(text)) <= 2**53):
            raise
        return int(float(text))


def number(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError(text)
    return float(text)


def length(text: str) -> float:
    """Also inf."""
    return math.inf if float(text) == math.inf else number(text)


def names(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip())


def numbers(text: str) -> list[float]:
    return list(map(number, names(text)))


_NOUNS: dict[Parse, tuple[type, str]] = {
    integer: (Integral, "an integer"),
    number: (Real, "a number"),
    length: (Real, "a number or inf"),
}


@dataclass(frozen=True)
class Declaration:
    default: Any
    help: str
    kind: Parse = str  # `bool` makes a switch
    metavar: str | tuple[str, ...] | None = None
    choices: Sequence[Any] | None = None
    within: tuple[float, float] = (-math.inf, math.inf)
    count: int | str | None = None  # of values: a number, "+", "each" ensemble, or "repeated"
    refers_to: str | None = None  # the flag names the file of an "ensemble", or of "code"
    required: bool = False
    title: str = ""  # in --help

    def checked(self, name: Option, given: Any) -> Any:
        """The value in plain Python. A single one stands for a list of one."""
        if given is None or (given is self.default and not self.required):
            if self.required:
                raise InputError(f"{name} is required")
            return self.default
        if self.count is None:
            return self._one(name, given)
        values = [given] if isinstance(given, str) or not is_sequence(given) else list(given)
        if isinstance(self.count, int) and len(values) != self.count:
            raise InputError(f"{name} takes {self.count} values, not {given!r}")
        return [self._one(name, value) for value in values]

    def _one(self, name: Option, given: Any) -> Any:
        if self.choices and given not in self.choices:
            listing = ", ".join(map(str, self.choices))
            raise InputError(f"{name} must be one of {listing}, not {given!r}")
        if self.kind not in _NOUNS:
            return bool(given) if self.kind is bool else given
        (kind, noun), (low, high) = _NOUNS[self.kind], self.within
        if not isinstance(given, kind):
            raise InputError(f"{name} takes {noun}, not {given!r}")
        value = int(cast(int, given)) if kind is Integral else float(cast(float, given))
        if not low <= value <= high:
            raise InputError(f"{name} must be from {low:g} to {high:g}, not {given}")
        return value


def is_sequence(given: Any) -> bool:
    return isinstance(given, Iterable) and getattr(given, "ndim", None) != 0


def declared(default: Any, help: str, kind: Parse = str, **more: Any) -> Any:
    """The field of an option."""
    return field(default=default, metadata={"option": Declaration(default, help, kind, **more)})


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """Fields that are `declared` are checked as they are given."""

    title: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for keyword, own in declarations(type(self)).items():
            object.__setattr__(self, keyword, own.checked(Option(keyword), getattr(self, keyword)))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From those of the given options that are its own."""
        return cls(**{name: given[name] for name in declarations(cls) if name in given})

    def settings(self) -> dict[str, Any]:
        """What a result states of them."""
        values = {keyword: getattr(self, keyword) for keyword in declarations(type(self))}
        return {k: value for k, value in values.items() if value is not None and value is not False}


def declarations(*kinds: type[Options], without: Container[str] = ()) -> dict[str, Declaration]:
    """By keyword."""
    found: dict[str, Declaration] = {}
    for kind in kinds:
        for own in fields(kind):
            if "option" in own.metadata and own.name not in without:
                found.setdefault(own.name, replace(own.metadata["option"], title=kind.title))
    return found


def refuse_unused(
    given: Mapping[str, Any], chosen: Any, uses: Mapping[Any, Sequence[type[Options]]]
) -> None:
    """An option that belongs only to other choices than this one would be ignored."""
    others = declarations(*chain(*uses.values()), without=declarations(*uses[chosen]))
    for keyword, own in others.items():
        if own.checked(Option(keyword), given.get(keyword)) != own.default:
            owners = [str(name) for name, kinds in uses.items() if keyword in declarations(*kinds)]
            raise InputError(f"{Option(keyword)} applies only to {' or '.join(owners)}")


def taking(options: Mapping[str, Declaration]) -> Callable[[Function], Function]:
    """For a function of the library whose `**options` are these. Its signature then shows them."""

    def decorate(function: Function) -> Function:
        *own, _ = inspect.signature(function).parameters.values()
        more = (
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declaration.default)
            for name, declaration in options.items()
            if name not in (parameter.name for parameter in own)
        )
        signature = inspect.Signature([*own, *more])

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            signature.bind(*arguments, **keywords)
            return function(*arguments, **keywords)

        call.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, call)

    return decorate
