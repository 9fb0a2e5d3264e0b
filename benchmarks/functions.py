"""Lattice functions whose continuum form is known exactly, with simulated noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.loops import lattice_bubble, round_bubble
from h4mpi import Ensemble
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.bins import mean_and_error
from h4mpi.geometry import Lattice, LatticeLike, Momenta


@dataclass(frozen=True)
class Sums:
    """Sums over directions that lattice actions produce."""

    p2: Floats
    hat2: Floats  # Σ p̂², with p̂ = 2 sin(p/2)
    hat4: Floats  # Σ p̂⁴
    hat6: Floats  # Σ p̂⁶
    sin2: Floats  # Σ sin² p
    p: Floats | None = None  # (orbit, mu), on a lattice

    def bubble(self, mass: float) -> Floats:
        return round_bubble(self.p2, mass) if self.p is None else lattice_bubble(self.p, mass)

    @classmethod
    def lattice(cls, p: Floats) -> "Sums":
        hat = 4 * np.sin(p / 2) ** 2
        p2, hat2, hat4, hat6 = (part.sum(axis=1) for part in (p**2, hat, hat**2, hat**3))
        return cls(p2, hat2, hat4, hat6, (np.sin(p) ** 2).sum(axis=1), p)

    @classmethod
    def continuum(cls, p2: Floats) -> "Sums":
        return cls(p2, p2, 0 * p2, 0 * p2, p2)


@dataclass(frozen=True)
class Function:
    value: Callable[[Sums], Floats]
    envelope: Callable[[Sums], Floats] | None = None  # stands in for |F| where F changes sign

    def size(self, sums: Sums) -> Floats:
        """What noise and errors are relative to."""
        return np.abs((self.envelope or self.value)(sums))


def running(k2: Floats, scale: float, power: float) -> Floats:
    return np.log(3 + k2 / scale) ** power


# The automatic method was developed on these.
TUNING = {
    "free, am = 1": Function(lambda s: 1 / (s.hat2 + 1)),
    "free, am = 0.1": Function(lambda s: 1 / (s.hat2 + 0.01)),
    "gluon-like": Function(
        lambda s: (
            (1 + 0.04 * s.hat4 / (s.hat2 + 0.2))
            / ((s.hat2 + 0.15) * running(s.hat2, 0.05, 13 / 22))
        )
    ),
    "Symanzik-improved": Function(lambda s: 1 / (s.hat2 + s.hat4 / 12 + 0.25)),
    "naive fermion": Function(lambda s: 1 / (s.sin2 + 0.25)),
    "Wilson fermion": Function(lambda s: 1 / (s.sin2 + (0.2 + s.hat2 / 2) ** 2)),
    "two poles": Function(lambda s: 1 / (s.hat2 + 0.1) + 2 / (s.hat2 + 3)),
    "sign change": Function(
        lambda s: 1 / (s.hat2 + 0.5) - 2 / (s.hat2 + 4), lambda s: 1 / (s.hat2 + 0.5)
    ),
    "dressing function": Function(lambda s: s.p2 / (s.hat2 * running(s.hat2, 0.2, 0.5) + 0.3)),
    "Z factor": Function(
        lambda s: 0.8 * running(s.hat2, 0.1, -0.2) + 0.01 * s.hat4 / (s.hat2 + 0.1)
    ),
}

# These had no part in choosing its models or its constants.
HELD_OUT = {
    "free, am = 2.5": Function(lambda s: 1 / (s.hat2 + 6.25)),
    "ghost-like": Function(lambda s: 1 / (s.hat2 * running(s.hat2, 0.02, 9 / 44))),
    "Gribov-Stingl": Function(lambda s: (s.hat2 + 0.6) / (s.hat2**2 + 0.14 * s.hat2 + 0.03)),
    "three poles": Function(lambda s: 1 / (s.hat2 + 0.05) - 0.7 / (s.hat2 + 1) + 1 / (s.hat2 + 9)),
    "twice improved, running": Function(
        lambda s: (
            running(s.hat2 + s.hat4 / 12, 0.1, -0.4) / (s.hat2 + s.hat4 / 12 + s.hat6 / 90 + 0.3)
        )
    ),
    "Wilson scalar part": Function(
        lambda s: (0.4 + s.hat2 / 2) / (s.sin2 + (0.4 + s.hat2 / 2) ** 2)
    ),
    "sin p, heavy": Function(lambda s: 1 / (s.sin2 + 1.5)),
    "damped oscillation": Function(
        lambda s: np.cos(1.5 * np.sqrt(s.hat2)) / (s.hat2 + 1), lambda s: 1 / (s.hat2 + 1)
    ),
    "loop propagator": Function(lambda s: 1 / ((s.hat2 + 0.06) * (1 - 15 * s.bubble(0.25)))),
    "vertex with a loop": Function(lambda s: 1 + 10 * s.bubble(0.1)),
}


def simulate(
    function: Function, lattice: LatticeLike, configs: int, seed: int | list[int], bins: int = 100
) -> Ensemble:
    """Independent orbits up to p² = π², with the free field's relative noise √(2/kN)."""
    geometry = Momenta(Lattice.parse(lattice))
    n = geometry.orbits()[1:]
    n = n[(geometry.momenta(n) ** 2).sum(axis=1) <= np.pi**2 * (1 + 1e-9)]
    sums = Sums.lattice(geometry.momenta(n))
    return sample(geometry, n, function.value(sums), function.size(sums), configs, seed, bins)


def sample(
    geometry: Momenta,
    n: Ints,
    values: Floats,
    size: Floats,
    configs: int,
    seed: int | list[int],
    bins: int = 100,
) -> Ensemble:
    noise = size * np.sqrt(2 * bins / (geometry.multiplicity(n) * configs))
    samples = values + noise * np.random.default_rng(seed).normal(size=(bins, len(n)))
    counts = np.full(bins, configs // bins)
    mean, error = mean_and_error(samples, counts)
    return Ensemble(
        geometry=geometry,
        n=n,
        mean=mean,
        error=error,
        bin_means=samples,
        bin_counts=counts,
        independent=True,
    )
