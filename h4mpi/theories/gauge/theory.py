"""Pure SU(2) and SU(3) gauge theory on one lattice."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from h4mpi._errors import InputError
from h4mpi.ensemble.spacing import Spacing
from h4mpi.geometry import Lattice, Momenta, Positions
from h4mpi.geometry.arrays import OrbitAverager
from h4mpi.theories.base import Flags, State, Theory
from h4mpi.theories.gauge.scale import wilson_spacing

SWEEPS = 5  # in an update: one of heat bath, then over-relaxation
MAX_SITES = 2**28  # so that a block's address fits in 31 bits

# The peak memory, in units of the links in single precision: 288 bytes for each site of SU(3).
_UPDATING, _FIXING = 2.2, {2: 5.5, 3: 4.2}


@dataclass
class GaugeTheory(Theory):
    colours: int
    lattice: Lattice
    beta: float | None = None

    indicator, indicator_meaning, sweeps = "plaquette", "Re tr U_P/N", SWEEPS

    def __post_init__(self) -> None:
        if self.lattice.dimension != 4 or any(n % 2 for n in self.lattice.extents):
            raise InputError(f"a gauge theory needs four even extents, not {self.lattice}")
        if self.beta is not None and not 0 < self.beta <= 1000:
            raise InputError(f"--beta must be above 0 and at most 1000, not {self.beta:g}")

    def __str__(self) -> str:
        beta = "" if self.beta is None else f", beta {self.beta:g}"
        return f"SU({self.colours}), {self.lattice}{beta}"

    @property
    def name(self) -> str:
        return f"su{self.colours}"

    @property
    def flags(self) -> Flags:
        return {"--theory": self.name, "--lattice": self.lattice, "--beta": self.beta}

    def state(self) -> State:
        return {"colours": self.colours, "beta": self.beta}

    @property
    def spacing(self) -> Spacing | None:
        return wilson_spacing(self.colours, self.beta) if self.beta else None

    @property
    def stream_label(self) -> str:
        return f"{self.colours} {self.lattice} {float(self.beta or 0).hex()}"

    def origin(self, indicators: Sequence[float], chains: Sequence[tuple]) -> str:
        """The plaquettes recognise the same configurations, whether generated or read."""
        plaquettes = " ".join(f"{plaquette:.6f}" for plaquette in indicators)
        return f"{self}, plaquettes {zlib.crc32(plaquettes.encode()):08x}"

    @property
    def coupling2(self) -> float:
        """g₀², or 1 if β is not known."""
        return 2 * self.colours / self.beta if self.beta else 1.0

    @cached_property
    def momenta(self) -> OrbitAverager:
        return OrbitAverager(Momenta(self.lattice))

    @cached_property
    def space(self) -> Positions:
        """The positions in one time slice."""
        return Positions(Lattice(self.lattice.extents[:3]))

    @property
    def field_bytes(self) -> int:
        return 32 * self.colours**2 * self.lattice.volume

    @property
    def updating_bytes(self) -> float:
        return _UPDATING * self.field_bytes

    @property
    def fixing_bytes(self) -> float:
        """The peak memory of a rank that fixes the gauge, whatever its threads."""
        return _FIXING[self.colours] * self.field_bytes

    @property
    def separation(self) -> int:
        """Two updates for each lattice spacing in r₀ or in L/2, and at least five."""
        assert self.beta is not None
        slope, at_r0_of_5 = (1.8, 5.96) if self.colours == 3 else (3.4, 2.43)
        r0 = 5 * math.exp(min(slope * (self.beta - at_r0_of_5), 10))
        return max(5, math.ceil(min(2 * r0, self.lattice.size)))

    @property
    def thermalization(self) -> int:
        return 20 * self.separation
