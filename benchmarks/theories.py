"""Green functions at any lattice spacing, whose continuum limit is known exactly. Units are GeV."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.functions import running, sample
from benchmarks.loops import continuum_bubble, lattice_bubble
from h4mpi import Ensemble
from h4mpi._types import Floats
from h4mpi._units import HBAR_C
from h4mpi.geometry import Lattice, LatticeLike, Momenta


@dataclass(frozen=True)
class Point:
    """Momenta on a lattice of spacing `a` in 1/GeV, or in the continuum if that is 0."""

    p2: Floats
    a: float = 0.0
    ap: Floats | None = None

    def sum(self, power: int) -> Floats:
        """Σ (ap̂)^power."""
        return 0 * self.p2 if self.ap is None else ((2 * np.sin(self.ap / 2)) ** power).sum(axis=1)

    def k2(self, quartic: float = 0.0) -> Floats:
        """Σ p̂² + quartic·a²p̂⁴."""
        return (self.sum(2) + quartic * self.sum(4)) / self.a**2 if self.a else self.p2

    @property
    def a2k2(self) -> Floats:
        return self.sum(2)

    @property
    def log(self) -> Floats:
        return np.log(self.a2k2) if self.a else 0 * self.p2

    def bubble(self, mass: float) -> Floats:
        if self.ap is None:
            return continuum_bubble(self.p2, mass)
        return lattice_bubble(self.ap, self.a * mass)


Theory = Callable[[Point], Floats]


def _gluon(k2: Floats) -> Floats:
    return 1 / ((k2 + 0.6) * running(k2, 0.2, 13 / 22))


# The method was developed on these.
TUNING: dict[str, Theory] = {
    "free": lambda p: 1 / (p.k2() + 1),
    "loop, g = 15": lambda p: 1 / ((p.k2() + 0.5) * (1 - 15 * p.bubble(0.5**0.5))),
    "gluon-like, a²p²": lambda p: _gluon(p.k2()) * (1 - 0.02 * p.a2k2),
    "gluon-like, a²p² ln a²p²": lambda p: _gluon(p.k2()) * (1 + 0.01 * p.a2k2 * p.log),
    "Z factor": lambda p: (
        running(p.k2(), 0.1, -0.2) + 0.008 * p.a2k2 + 0.01 * p.sum(4) / (p.a2k2 + 1e-30)
    ),
    "improved, a⁴p⁴": lambda p: _gluon(p.k2(1 / 12)) * (1 + 0.002 * p.a2k2**2),
    "a²m²": lambda p: 1 / (p.k2() + 0.8 * (1 + 0.3 * p.a**2)) + 1 / (p.k2() + 9),
    "ghost-like, both terms": lambda p: (
        (1 + p.a2k2 * (0.012 - 0.004 * p.log)) / (p.k2() * running(p.k2(), 0.1, 9 / 44))
    ),
}

# These had no part in choosing its models. Only the prior of the logarithms was checked on one of
# them, the two poles.
HELD_OUT: dict[str, Theory] = {
    "loop, g = 40, light": lambda p: 1 / ((p.k2() + 0.09) * (1 - 40 * p.bubble(0.3))),
    "vertex with a loop": lambda p: 1 + 8 * p.bubble(0.8),
    "two poles, both terms": lambda p: (
        (1 / (p.k2() + 0.3) + 2 / (p.k2() + 6)) * (1 - p.a2k2 * (0.01 + 0.006 * p.log))
    ),
    "Gribov-Stingl, a²p²": lambda p: (
        (p.k2() + 2.5) / (p.k2() ** 2 + 0.6 * p.k2() + 0.3) / (1 + 0.015 * p.a2k2)
    ),
    "sin p, running": lambda p: (
        running(p.k2(), 0.3, -0.3) / (p.k2(-1 / 4) + 0.1 * p.a2k2 * p.k2() + 0.5)
    ),
}


def simulate(
    theory: Theory,
    lattice: LatticeLike,
    spacing: float,
    configs: int,
    seed: int | list[int],
    factor: float = 1.0,
    even_in_a: bool = True,
) -> Ensemble:
    """The theory times `factor`, at `spacing` fm, with the free field's relative noise.

    By default a fit knows that it has no artifacts of order a, as it does of a measured gluon.
    """
    geometry, a = Momenta(Lattice.parse(lattice)), spacing / HBAR_C
    n = geometry.orbits()[1:]
    n = n[(geometry.momenta(n) ** 2).sum(axis=1) <= 0.76 * np.pi**2]
    ap = geometry.momenta(n)
    values = factor * theory(Point((ap**2).sum(axis=1) / a**2, a, ap))
    return replace(sample(geometry, n, values, np.abs(values), configs, seed), even_in_a=even_in_a)
