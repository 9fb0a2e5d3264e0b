"""Physical units."""

import math
from typing import Any, NamedTuple

HBAR_C = 0.1973269804  # GeV·fm


class Space(NamedTuple):
    """What differs between momenta and distances."""

    symbol: str
    power: int  # of length
    natural: float  # the size of an artifact of order a² is this times a²p², or times a²/R²
    longest_wave: float  # L times the lowest p of a box, or L over its longest R

    def as_momentum(self, squares: Any) -> Any:
        """p², or 1/R²."""
        return squares**-self.power


MOMENTA, DISTANCES = Space("p", -1, 1 / 8, 2 * math.pi), Space("R", 1, 4, 2)


class Units(NamedTuple):
    """By default fm and GeV. With a length of the user's, momenta are in its inverse."""

    space: Space = MOMENTA
    unit: str | None = None

    @property
    def length(self) -> str:
        return self.unit or "fm"

    @property
    def momentum(self) -> str:
        return f"{self.unit}⁻¹" if self.unit else "GeV"

    @property
    def hbar_c(self) -> float:
        return 1.0 if self.unit else HBAR_C

    @property
    def of_points(self) -> str:
        return self.length if self.space == DISTANCES else self.momentum

    def of_values(self, dimension: float) -> str:
        """For this power of mass."""
        if dimension == 1:
            return self.momentum
        return f"{self.unit}^{-dimension:g}" if self.unit else f"GeV^{dimension:g}"

    @property
    def coordinate(self) -> str:
        """The name of the column that holds the points."""
        return (self.space.symbol + ("" if self.unit else f"_{self.of_points}")).lower()

    def from_lattice(self, spacing: Any) -> Any:
        """Takes R/a or ap to these units. Without a spacing it is 1."""
        if spacing is None:
            return 1.0
        return spacing if self.space == DISTANCES else self.hbar_c / spacing

    @property
    def from_fit(self) -> float:
        """Takes the p or R of a fit to these units. A fit has its lengths in 1/GeV."""
        return self.from_lattice(self.hbar_c)
