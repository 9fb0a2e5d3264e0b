"""A finding about data or a fit. Code tests its cause, and only users read its words."""

from dataclasses import dataclass
from enum import Enum, auto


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
    DRIFT = auto()
    MIXTURE = auto()
    COPIES = auto()
    CORRELATED_CHAINS = auto()
    UNEVEN_WEIGHTS = auto()
    # How they were read.
    WRONG_BETA = auto()
    NO_BETA = auto()
    ANISOTROPY = auto()
    IGNORED_WEIGHTS = auto()
    UNDECLARED_SAMPLES = auto()
    WRONG_AXES = auto()
    WRONG_ORIGIN = auto()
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
    LOOSE_SPACING = auto()
    FINITE_VOLUME = auto()
    DISAGREEMENT = auto()
    LINEAR_ARTIFACTS = auto()
    # Quarks.
    EXCEPTIONAL = auto()
    POLE = auto()
    NOT_CHIRAL = auto()
    WRONG_RUNNING = auto()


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
