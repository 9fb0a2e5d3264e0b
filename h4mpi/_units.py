"""Physical units."""

from typing import NamedTuple

HBAR_C = 0.1973269804  # GeV·fm


class Units(NamedTuple):
    length: str = "fm"
    momentum: str = "GeV"
    hbar_c: float = HBAR_C  # in these units

    @classmethod
    def named(cls, length: str | None) -> "Units":
        """By default fm and GeV. With a unit of the user's, momenta are in its inverse."""
        return cls() if length is None else cls(length, f"{length}⁻¹", 1.0)

    def of_points(self, position_space: bool) -> str:
        return self.length if position_space else self.momentum

    def of_values(self, dimension: float) -> str:
        """For this power of mass."""
        if dimension == 1:
            return self.momentum
        return f"GeV^{dimension:g}" if self == PHYSICAL else f"{self.length}^{-dimension:g}"

    def coordinate(self, position_space: bool) -> str:
        """The name of the column that holds the points of a continuum limit."""
        if self == PHYSICAL:
            return "r_fm" if position_space else "p_gev"
        return "r" if position_space else "p"


PHYSICAL = Units()
