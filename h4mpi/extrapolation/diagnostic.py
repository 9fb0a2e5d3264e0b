"""A finding about a fit. Code tests its cause, and only users read its words."""

from dataclasses import dataclass
from enum import Enum, auto


class Cause(Enum):
    # The samples.
    ENSEMBLE = auto()  # a warning that the ensemble brings along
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


@dataclass(frozen=True)
class Diagnostic:
    cause: Cause
    evidence: str
    cure: str = ""

    def __str__(self) -> str:
        return f"{self.evidence}. {self.cure}" if self.cure else self.evidence
