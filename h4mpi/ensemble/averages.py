"""Orbit averages with their errors and bins, as measurements give them."""

from dataclasses import dataclass

from h4mpi._diagnostic import Diagnostic
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.bins import Chain
from h4mpi.geometry import Geometry


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Averages:
    geometry: Geometry
    n: Ints  # (orbit, mu): a representative point, time last
    mean: Floats
    error: Floats
    bin_means: Floats | None = None  # (bin, orbit)
    bin_counts: Ints | None = None
    independent: bool = False  # the orbits are known to be uncorrelated
    chain: Chain | None = None
    samples: str = "configs"  # what the bins were made from
    notes: tuple[str, ...] = ()
    cautions: tuple[Diagnostic, ...] = ()  # warnings that only the raw measurements could give
