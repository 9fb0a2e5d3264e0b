"""The free scalar field on a lattice: its orbits, their modes and their exact propagator."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import BinSums, Floats, Ints, Mask
from h4mpi.ensemble import Ensemble, FreeFieldRun
from h4mpi.ensemble.bins import mean_and_error
from h4mpi.geometry import Lattice, Momenta
from h4mpi.simd.philox import AMPLITUDES, PHASES, uniforms

# value/Δ_L is summed in integers of this many units. Integer sums do not depend on their order,
# and MAX_CONFIGS values of mean 1 stay below 2⁶².
FIXED_POINT = 2.0**35
MAX_CONFIGS = 10**8


@dataclass(frozen=True)
class FreeField:
    """⟨|φ(p)|²⟩ = Δ_L(p) = 1/(p̂² + m²). With m = 0 the zero mode is left out."""

    lattice: Lattice
    mass: float

    def __post_init__(self) -> None:
        if not (self.mass == 0 or 1e-30 <= self.mass <= 1e30):
            raise InputError(f"the mass must be 0, or from 1e-30 to 1e30, not {self.mass}")

    @property
    def geometry(self) -> Momenta:
        return Momenta(self.lattice)

    @cached_property
    def n(self) -> Ints:
        """All orbits. An orbit's row here is its address in the random streams."""
        return self.geometry.orbits()

    @cached_property
    def multiplicity(self) -> Ints:
        return self.geometry.multiplicity(self.n)

    @cached_property
    def real(self) -> Mask:
        """Orbits with p = −p: k real modes, where the others have k/2 complex ones."""
        return (2 * self.n % self.geometry.periods == 0).all(axis=1)

    @property
    def measured(self) -> slice:
        """The orbits that have a distribution."""
        return slice(0 if self.mass else 1, None)

    @cached_property
    def propagator(self) -> Floats:
        """Δ_L of each orbit; 0 for a massless zero mode."""
        inverse = (4 * np.sin(self.geometry.momenta(self.n) / 2) ** 2).sum(axis=1) + self.mass**2
        return 1 / np.where(inverse > 0, inverse, math.inf)

    def continuum(self, p2: Floats, time: Floats) -> Floats:
        """1/(p² + m²). A time slice keeps the lattice form of its momentum in time."""
        return 1 / (p2 + 4 * np.sin(time / 2) ** 2 + self.mass**2)


def unit_modes(seed: int, index: Ints | int, orbit: Ints, mode: Ints) -> np.ndarray:
    """Complex Gaussians with ⟨|z|²⟩ = 1, by Box–Muller. A real mode is √2 Re z."""
    radius = np.sqrt(-np.log(uniforms(seed, index, orbit, mode, AMPLITUDES)))
    return radius * np.exp(2j * np.pi * uniforms(seed, index, orbit, mode, PHASES))


def ensemble_of_sums(model: FreeField, run: FreeFieldRun, sums: BinSums) -> Ensemble:
    """Bins appear in ascending order; those without a configuration are left out."""
    numbers, measured = sorted(sums), model.measured
    counts = run.counts()[numbers]
    propagator = model.propagator[measured]
    bin_means = np.empty((len(numbers), len(propagator)))
    for row, number, count in zip(bin_means, numbers, counts, strict=True):
        np.multiply(sums[number][measured], propagator / (FIXED_POINT * count), out=row)
    mean, error = mean_and_error(bin_means, counts)
    return Ensemble(
        geometry=model.geometry,
        n=model.n[measured],
        mean=mean,
        error=error,
        bin_means=bin_means,
        bin_counts=counts,
        independent=True,
        run=run,
        scale=run.scale,
        dimension=-2,
        renormalised=False,
        even_in_a=True,
        notes=()
        if model.mass
        else ("at mass 0 the zero mode has no distribution: it is left out",),
    )
