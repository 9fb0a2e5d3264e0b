"""Pure SU(2) and SU(3) gauge theory on one lattice."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h4mpi._errors import InputError
from h4mpi._units import HBAR_C
from h4mpi.ensemble.spacing import Spacing
from h4mpi.geometry import Lattice, Momenta, Positions
from h4mpi.geometry.arrays import OrbitAverager
from h4mpi.theories.base import Flags, State, Theory

R0 = 0.5  # fm
STRING_TENSION_ROOT = 0.44  # GeV

# β: r₀/a of SU(3) and its error, as listed by Göckeler et al., hep-ph/0502212.
_R0_OVER_A = {
    5.7: (2.922, 0.009),
    5.8: (3.673, 0.005),
    5.95: (4.898, 0.012),
    6.0: (5.368, 0.033),
    6.07: (6.033, 0.017),
    6.2: (7.380, 0.026),
}
# Necco and Sommer's ln(a/r₀), as a polynomial in β − 6, and the range in which it holds.
_NECCO_SOMMER, _NECCO_SOMMER_RANGE = (-1.6804, -1.7331, 0.7849, -0.4428), (5.7, 6.92)
# It meets the values above to 0.6%. Beyond them nothing here checks it, so it gets 1%.
_CHECKED_ERROR, _UNCHECKED_ERROR = 0.006, 0.01

# β: a√σ of SU(2) and its error, from Athenodorou and Teper, JHEP 12 (2021) 082.
_ROOT_SIGMA_A = {
    2.2986: (0.36778, 0.00069),
    2.427: (0.24013, 0.00041),
    2.509: (0.18011, 0.00022),
    2.6: (0.13283, 0.00030),
}
_INTERPOLATION_ERROR = 0.01  # a cubic and a parabola through those differ by less


def wilson_spacing(colours: int, beta: float) -> Spacing | None:
    """None outside the range of the published values."""
    return _su3(beta) if colours == 3 else _su2(beta)


def _su3(beta: float) -> Spacing | None:
    convention = f"with r₀ = {R0} fm"
    if beta in _R0_OVER_A:
        ratio, error = _R0_OVER_A[beta]
        return Spacing(R0 / ratio, R0 * error / ratio**2, f"r₀/a of hep-ph/0502212, {convention}")
    if not _NECCO_SOMMER_RANGE[0] <= beta <= _NECCO_SOMMER_RANGE[1]:
        return None
    a = R0 * math.exp(np.polynomial.polynomial.polyval(beta - 6, _NECCO_SOMMER))
    error = _CHECKED_ERROR if beta <= max(_R0_OVER_A) else _UNCHECKED_ERROR
    return Spacing(a, a * error, f"the formula of Necco and Sommer, {convention}")


def _su2(beta: float) -> Spacing | None:
    unit = HBAR_C / STRING_TENSION_ROOT
    source = f"a√σ of JHEP 12 (2021) 082, with √σ = {1000 * STRING_TENSION_ROOT:g} MeV"
    if beta in _ROOT_SIGMA_A:
        value, error = _ROOT_SIGMA_A[beta]
        return Spacing(unit * value, unit * error, source)
    if not min(_ROOT_SIGMA_A) <= beta <= max(_ROOT_SIGMA_A):
        return None
    logarithms = [math.log(value) for value, _ in _ROOT_SIGMA_A.values()]
    a = unit * math.exp(np.polynomial.Polynomial.fit(list(_ROOT_SIGMA_A), logarithms, 3)(beta))
    return Spacing(a, a * _INTERPOLATION_ERROR, f"an interpolation of {source}")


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
