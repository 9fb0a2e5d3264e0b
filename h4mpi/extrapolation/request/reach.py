"""The momenta or distances that a window covers, and what to do about a point beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass

from h4mpi._errors import InputError
from h4mpi._types import Floats
from h4mpi.extrapolation.errors.posterior import SLACK


@dataclass(frozen=True)
class Reach:
    low: float
    high: float
    lowest: float  # of the data, also outside the window
    highest: float
    unit: str

    @classmethod
    def joint(cls, parts: Sequence["Reach"]) -> "Reach":
        return cls(
            min(part.low for part in parts),
            max(part.high for part in parts),
            min(part.lowest for part in parts),
            max(part.highest for part in parts),
            parts[0].unit,
        )

    def require(self, values: Floats, flag: str) -> None:
        outside = values[(values * SLACK < self.low) | (values > self.high * SLACK)]
        if not len(outside):
            return
        value = outside[0]
        text = (
            f"{flag} {value:g} lies outside the data, which run from {self.low:.5g} to "
            f"{self.high:.5g} {self.unit} in this window"
        )
        if self.lowest <= value * SLACK < self.low:
            text += f". With --n2-min 0 they start at {self.lowest:.5g}"
        elif self.high < value <= self.highest * SLACK:
            text += f". A larger --n2-max takes them as far as {self.highest:.5g}"
        raise InputError(text)
