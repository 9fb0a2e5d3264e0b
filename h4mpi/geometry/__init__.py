"""Orbits, shells and invariants. A geometry knows nothing of fits or files."""

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi.geometry.base import Geometry, Lattice, LatticeLike
from h4mpi.geometry.pairs import Pairs, SymmetricPairs, TwistedSymmetricPairs
from h4mpi.geometry.points import Momenta, Positions, Twisted
from h4mpi.geometry.shells import Shells

__all__ = [
    "Geometry",
    "Lattice",
    "LatticeLike",
    "Momenta",
    "Pairs",
    "Positions",
    "Shells",
    "SymmetricPairs",
    "make_geometry",
]

_SPACES: dict[str, type[Geometry]] = {"momentum": Momenta, "position": Positions, "pair": Pairs}


def make_geometry(
    lattice: LatticeLike,
    space: str = "momentum",
    antiperiodic_time: bool = False,
    twisted: bool = False,
) -> Geometry:
    """The geometry of a lattice in momentum, position or pair space."""
    if space not in _SPACES:
        raise InputError(f"unknown space {space!r}: choose from {', '.join(_SPACES)}")
    if space == "pair" and twisted:
        return TwistedSymmetricPairs(Lattice.parse(lattice))
    if space == "pair" and antiperiodic_time:
        return SymmetricPairs(Lattice.parse(lattice, antiperiodic_time))
    if antiperiodic_time and space != "momentum":
        raise InputError(f"antiperiodic time applies to momentum space, not to {space} space")
    if twisted:
        if space != "momentum":
            raise InputError(
                f"{option.twisted(True)} applies to momentum space, not to {space} space"
            )
        return Twisted(Lattice.parse(lattice))  # they are given in full, with any ½ in time
    return _SPACES[space](Lattice.parse(lattice, antiperiodic_time))
