"""The Landau-gauge gluon and ghost at one loop: a gauge theory whose continuum limit is known.

The lattice artifacts are those of the Wilson action itself. The gluon has a mass m, as in the
Curci-Ferrari model (arXiv:1105.2475), and then both propagators resemble those of QCD. With the
coupling G = g²N and a self-energy Π that is renormalised at μ,

    1/D = p̂² (1 + G Π/p̂²) + m²    for the gluon, and the same without m² for the ghost.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import fft

from h4mpi import Ensemble
from h4mpi._types import Floats, Ints
from h4mpi._units import HBAR_C
from h4mpi.geometry import Lattice, Momenta

MASS, MU = 0.5, 4.0  # GeV
# As a → 0, Π/p̂² tends to b ln(a²m²) + C + f(p²/m²). These are b and C.
DIVERGENCE = {"gluon": (13 / (96 * np.pi**2), -0.03995), "ghost": (3 / (64 * np.pi**2), -0.02106)}
# The coefficient of δ_μν p̂_μ² from the tadpoles, which the Ward identity fixes.
TADPOLE = 0.000982
LOOP_BOX = 2  # the loop sees a box this many times larger, so that its volume hardly matters

_STEP = np.eye(4, dtype=int)
_Link = tuple[int, Ints, int]  # its sign, its site and its direction
_MARGIN = 2  # no two links of a vertex are further apart


def finite_part(particle: str, p2: Floats) -> Floats:
    """f(s), at s = p²/m²."""
    s = p2 / MASS**2
    if particle == "ghost":
        return (-s * np.log(s) + (s + 1) ** 3 * np.log1p(s) / s**2 - 1 / s) / (64 * np.pi**2)
    root, wide = np.sqrt(s), np.sqrt(4 + s)
    return (
        111 / s
        - 2 / s**2
        + (2 - s**2) * np.log(s)
        + 2 * (1 / s + 1) ** 3 * (s**2 - 10 * s + 1) * np.log1p(s)
        + (4 / s + 1) ** 1.5 * (s**2 - 20 * s + 12) * np.log((wide - root) / (wide + root))
    ) / (384 * np.pi**2)


@cache
def self_energies(size: int, am: float) -> dict[str, Floats]:
    """Π/p̂² for G = 1, at the momenta 0 ≤ n_μ ≤ L/2. Each loop is a product in position space."""
    k = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size)] * 4, indexing="ij", sparse=True)
    forward = [np.exp(1j * component) - 1 for component in k]  # the lattice derivative
    hat2 = np.sum(np.broadcast_arrays(*(np.abs(d) ** 2 for d in forward)), axis=0)
    hat2[0, 0, 0, 0] = np.inf

    # The gluon is (δ_μν − k̂_μk̂_ν/k̂²)/(k̂² + m²), and the ghost is 1/k̂².
    parallel = (1 - np.abs(forward[0]) ** 2 / hat2) / (hat2 + am**2)
    parallel[0, 0, 0, 0] = 3 / (4 * am**2)
    crossed = -forward[0] * forward[1].conj() / (hat2 * (hat2 + am**2))
    gluon = [fft.ifftn(component).real for component in (parallel, crossed)]
    ghost = fft.ifftn(1 / hat2).real

    # By symmetry, the components 00 and 01 give all others.
    octant = (slice(size // 2 + 1),) * 4
    gluon_loops, ghost_loops = [], []
    for nu in (0, 1):
        at_start, at_end, at_both = (
            np.roll(ghost, tuple(shift), (0, 1, 2, 3))
            for shift in (-_STEP[0], _STEP[nu], _STEP[nu] - _STEP[0])
        )
        # The ghost vertex is ∂_μc̄ A_μ (c(x) + c(x + μ))/2.
        one_way = (at_end + at_both - ghost - at_start) / 2
        other_way = (at_start + at_both - ghost - at_end) / 2
        loop = _gluon_bubble(gluon, nu) - one_way * other_way
        gluon_loops.append((fft.fftn(loop) * np.exp(0.5j * (k[nu] - k[0]))).real[octant])
        loop = fft.fftn(one_way * gluon[nu]) * forward[0].conj() * (1 + forward[nu] / 2)
        ghost_loops.append(loop.real[octant])

    hat, hat2 = [np.abs(d)[octant] for d in forward], hat2[octant]
    pairs = list(product(range(4), repeat=2))
    trace = np.sum([_component(gluon_loops, mu, mu) for mu in range(4)], axis=0)
    longitudinal = np.sum([hat[a] * hat[b] * _component(gluon_loops, a, b) for a, b in pairs], 0)
    transverse = (trace - longitudinal / hat2) / 3 - gluon_loops[0][0, 0, 0, 0]
    tadpoles = TADPOLE * (1 - sum(h**4 for h in hat) / hat2**2) / 3
    return {
        "gluon": transverse / hat2 + tadpoles,
        "ghost": np.sum([_component(ghost_loops, a, b) for a, b in pairs], axis=0) / hat2,
    }


def _component(tensor: list[Floats], mu: int, nu: int) -> Floats:
    """Any component of a tensor field, given its components 00 and 01."""
    if mu == nu:
        return np.swapaxes(tensor[0], 0, mu)
    return np.moveaxis(tensor[1], (0, 1), (mu, nu))


def _staples(mu: int) -> list[list[_Link]]:
    """The three other links of each plaquette that holds the link (0, μ), in order."""
    origin, found = 0 * _STEP[0], []
    for nu in (nu for nu in range(4) if nu != mu):
        along, across = _STEP[mu], _STEP[nu]
        found.append([(1, along, nu), (-1, across, mu), (-1, origin, nu)])
        found.append([(-1, along - across, nu), (-1, -across, mu), (1, -across, nu)])
    return found


def _gluon_bubble(gluon: list[Floats], nu: int) -> Floats:
    """The loop of two gluons between the links (x, 0) and (0, ν).

    A staple of fields A, B, C couples to its link through [A,B] + [A,C] + [B,C] = [A + B, B + C].
    With X = A + B and Y = B + C, two staples give (⟨XY′⟩⟨YX′⟩ − ⟨XX′⟩⟨YY′⟩)/4.
    """
    size = len(gluon[0])
    padded = {
        (a, b): np.pad(_component(gluon, a, b), _MARGIN, "wrap")
        for a, b in product(range(4), repeat=2)
    }

    def contraction(first: _Link, second: _Link, x: int) -> Floats:
        start = first[1] - second[1] + _MARGIN
        window = (x + start[0], *(slice(s, s + size) for s in start[1:]))
        return first[0] * second[0] * padded[first[2], second[2]][window]

    bubble = np.zeros_like(gluon[0])
    # One slice at a time, which stays in the cache.
    for x, one, other in product(range(size), _staples(0), _staples(nu)):
        links = np.array([[contraction(a, b, x) for b in other] for a in one])
        rows = links[:2] + links[1:]
        (xx, xy), (yx, yy) = rows[:, :2] + rows[:, 1:]
        bubble[x] += (xy * yx - xx * yy) / 4
    return bubble


@dataclass(frozen=True)
class Propagator:
    particle: str  # "gluon" or "ghost"
    coupling: float  # G = g²N

    def __str__(self) -> str:
        return f"{self.particle}, G = {self.coupling:g}"

    def dressing(self, p: Floats) -> Floats:
        """p²D in the continuum, over its value at μ."""
        p2 = np.append(p, MU) ** 2
        dressed = p2 * self._resummed(p2, finite_part(self.particle, p2))
        return dressed[:-1] / dressed[-1]

    def on_lattice(
        self, size: int, spacing: float, loop_box: int = LOOP_BOX
    ) -> tuple[Ints, Floats]:
        """All orbits but the origin, and D there in lattice units. The spacing is in fm."""
        a, n = spacing / HBAR_C, Momenta(Lattice.parse(size)).orbits()[1:]
        bare = self_energies(loop_box * size, a * MASS)[self.particle][tuple(loop_box * n.T)]
        b, constant = DIVERGENCE[self.particle]
        hat2 = (4 * np.sin(np.pi * n / size) ** 2).sum(axis=1) / a**2
        return n, self._resummed(hat2, bare - b * np.log((a * MASS) ** 2) - constant) / a**2

    def _resummed(self, p2: Floats, finite: Floats) -> Floats:
        renormalised = finite - finite_part(self.particle, np.array(MU**2))
        mass = MASS if self.particle == "gluon" else 0.0
        return 1 / (p2 * (1 + self.coupling * renormalised) + mass**2)


def with_noise(
    particle: str, size: int, n: Ints, exact: Floats, configs: int, seed: list[int]
) -> Ensemble:
    """Fifty bins with the noise that examples/qcd shows.

    Each momentum of a gluon fluctuates by 30%, independently. A ghost comes from a point source,
    so its orbits also share a noise of 8%, which changes slowly with the momentum.
    """
    bins, rng = 50, np.random.default_rng(seed)
    multiplicity = Momenta(Lattice.parse(size)).multiplicity(n)
    noise = 0.3 / np.sqrt(multiplicity) * rng.normal(size=(bins, len(n)))
    if particle == "ghost":
        u = np.log((n**2).sum(axis=1) / 16)
        noise += 0.08 * rng.normal(size=(bins, 3)) @ [u**0, 0.3 * u, 0.1 * u**2]
    samples = exact * (1 + noise * np.sqrt(bins / configs))
    return replace(Ensemble.from_points(n, samples, lattice=size, bin_size=1), even_in_a=True)
