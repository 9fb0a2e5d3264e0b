"""A finding about data or a fit, and the rule for what follows from it.

Input that is known to be wrong is refused, unless the user accepts that one cause. Any other
finding is a warning, which leaves every value and error right. Code tests the cause of a finding,
and only users read its words.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from h4mpi._errors import InputError
from h4mpi._options import Option, option

Accepted = tuple[str, ...]  # causes, as --accept names them


class Cause(Enum):
    """Files store these names, so none is ever renamed."""

    UNKNOWN = auto()  # a file has stored only the words

    # The configurations.
    INCOMPLETE = auto()
    JOURNAL = auto()
    DAMAGED_JOURNAL = auto()
    NOT_CONVERGED = auto()
    CHANGED_CODE = auto()
    FEW_BINS = auto()
    SHORT_BINS = auto()
    SHORT_CHAIN = auto()
    DRIFT = auto()
    MIXTURE = auto()
    STRAY = auto()
    COPIES = auto()
    REPEATS = auto()
    CORRELATED_CHAINS = auto()
    UNEVEN_WEIGHTS = auto()

    # How they were read.
    WRONG_BETA = auto()
    NO_BETA = auto()
    ANISOTROPY = auto()
    IGNORED_WEIGHTS = auto()
    UNDECLARED_SAMPLES = auto()
    OVERLAPPING_SAMPLES = auto()
    WRONG_AXES = auto()
    WRONG_ORIGIN = auto()
    WRONG_MOMENTUM = auto()
    UNLIKE_MEMBERS = auto()
    NOT_PERIODIC = auto()

    # The samples of a fit.
    NO_SAMPLES = auto()
    EXCESS_SCATTER = auto()
    ERRORS_TOO_LARGE = auto()
    SINGULAR_COVARIANCE = auto()

    # The window.
    PERIODIC_IMAGES = auto()
    FEW_ORBITS = auto()
    FEW_DIRECTIONS = auto()
    LEFT_OUT = auto()
    MISFIT = auto()
    UNLIKE_SLICES = auto()

    # The input of a continuum limit.
    WRONG_SPACING = auto()
    WRONG_ORDER = auto()
    WRONG_UNITS = auto()
    MISSING_FACTOR = auto()
    MISSING_CONSTANT = auto()
    MISSING_DIMENSION = auto()
    TEMPERATURES = auto()
    UNLIKE_MASSES = auto()
    LOOSE_SPACING = auto()
    FINITE_VOLUME = auto()
    DISAGREEMENT = auto()
    LINEAR_ARTIFACTS = auto()
    LARGE_ARTIFACTS = auto()
    WRONG_ARTIFACT = auto()

    # Quarks.
    EXCEPTIONAL = auto()
    POLE = auto()
    BARE_MASSES = auto()
    NOT_CHIRAL = auto()
    WRONG_OPERATOR = auto()
    WRONG_SCHEME = auto()
    WRONG_RUNNING = auto()
    WRONG_WARD = auto()

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def refuses(self) -> bool:
        return self not in _WARNINGS


# Why each leaves the numbers right stands in docs/refusals.md.
_WARNINGS = {
    Cause.UNKNOWN,
    Cause.INCOMPLETE,
    Cause.JOURNAL,
    Cause.DAMAGED_JOURNAL,
    Cause.FEW_BINS,
    Cause.SHORT_CHAIN,
    Cause.STRAY,
    Cause.REPEATS,
    Cause.NO_BETA,
    Cause.NO_SAMPLES,
    Cause.EXCESS_SCATTER,
    Cause.SINGULAR_COVARIANCE,
    Cause.PERIODIC_IMAGES,
    Cause.FEW_ORBITS,
    Cause.FEW_DIRECTIONS,
    Cause.LEFT_OUT,
    Cause.MISFIT,
    Cause.LOOSE_SPACING,
    Cause.FINITE_VOLUME,
    Cause.DISAGREEMENT,
    Cause.EXCEPTIONAL,
}
REFUSALS = tuple(cause.word for cause in Cause if cause.refuses)


@dataclass(frozen=True, init=False)
class Cure:
    """Words with a {} for each argument. Those that are options with a value are what to do."""

    words: str
    arguments: tuple[Any, ...]

    def __init__(self, words: str, *arguments: Any) -> None:
        vars(self).update(words=words, arguments=arguments)

    @classmethod
    def of_all(cls, cures: Collection["Cure | str"]) -> "Cure":
        return cls(". ".join(["{}"] * len(cures)), *cures)

    def __str__(self) -> str:
        return self.words.format(*self.arguments)

    @property
    def options(self) -> dict[str, Any]:
        """By keyword. If it offers a choice of values, the first."""
        found: dict[str, Any] = {}
        for own in self.arguments:
            if isinstance(own, Cure):
                found = own.options | found
            elif isinstance(own, Option) and own.value is not None:
                found.setdefault(own.keyword, own.value)
        return found


@dataclass(frozen=True)
class Diagnostic:
    cause: Cause
    evidence: str
    cure: Cure | str = ""
    subject: str = ""  # one of several inputs

    def __str__(self) -> str:
        text = f"{self.evidence}. {self.cure}" if self.cure else self.evidence
        return f"{self.subject}: {text}" if self.subject else text

    def of(self, name: str) -> "Diagnostic":
        return replace(self, subject=name or self.subject)

    @property
    def options(self) -> dict[str, Any]:
        return self.cure.options if isinstance(self.cure, Cure) else {}


class Refusal(InputError):
    """Input that is known to be wrong."""

    def __init__(self, *found: Diagnostic) -> None:
        self.diagnostics = found
        faults, accept = ". Also, ".join(map(str, found)), option.accept(refusing(found))
        super().__init__(f"{faults}. To go on all the same, give {accept}")

    def __reduce__(self) -> tuple:
        """Ranks and worker processes send it to each other."""
        return Refusal, self.diagnostics, {"args": self.args}


def refusing(found: Iterable[Diagnostic]) -> Accepted:
    """The causes that would have to be accepted."""
    return tuple(sorted({own.cause.word for own in found if own.cause.refuses}))


def admit(found: Iterable[Diagnostic], accept: Iterable[str]) -> Accepted:
    """Refuse what is known to be wrong, unless it is accepted. Returns what had to be."""
    found, accept = tuple(dict.fromkeys(found)), set(accept)
    if faults := [own for own in found if own.cause.refuses and own.cause.word not in accept]:
        raise Refusal(*faults)
    return refusing(found)


def all_accepted(*each: Iterable[str]) -> Accepted:
    """What any of several steps or files has accepted."""
    return tuple(sorted({word for accept in each for word in accept}))


def parsed_accept(given: Any) -> Accepted:
    """From nothing, a cause, or a list of causes."""
    words = given if isinstance(given, list | tuple | set) else [] if given is None else [given]
    words = sorted({str(word).lower().replace("_", "-") for word in words})
    for word in words:
        if word not in REFUSALS:
            raise InputError(f"{option.accept} takes one of {', '.join(REFUSALS)}; not {word!r}")
    return tuple(words)
