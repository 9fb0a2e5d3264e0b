"""A finding about data or a fit, and the rule for what follows from it.

Input that is known to be wrong is refused, unless the user accepts that one cause. Any other
finding is a warning, which leaves every value and error right. Code tests the cause of a finding,
and only users read its words.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from h4mpi._errors import InputError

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


@dataclass(frozen=True)
class Diagnostic:
    cause: Cause
    evidence: str
    cure: str = ""

    def __str__(self) -> str:
        """A cure in lower case goes on with the sentence."""
        if not self.cure:
            return self.evidence
        return f"{self.evidence}{':' if self.cure[0].islower() else '.'} {self.cure}"

    def of(self, name: str) -> "Diagnostic":
        """For one of several inputs."""
        return Diagnostic(self.cause, f"{name}: {self.evidence}", self.cure) if name else self


class Refusal(InputError):
    """Input that is known to be wrong."""

    def __init__(self, *found: Diagnostic) -> None:
        self.diagnostics = found
        flags = " ".join(f"--accept {word}" for word in refusing(found))
        faults = ". Also, ".join(map(str, found))
        faults += "" if faults.endswith("?") else "."
        super().__init__(f"{faults} To go on all the same, give {flags}")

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
            raise InputError(f"--accept takes one of {', '.join(REFUSALS)}; not {word!r}")
    return tuple(words)
