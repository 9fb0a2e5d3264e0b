"""From propagators to the wave function, the mass term and the five RI′-MOM vertices.

With e₀ = 1, e_μ = iγ_μ and G_Γ = SΓγ₅S†γ₅, each configuration and momentum gives the moments

    s_a = Re tr e_a S/12        Q_ab = Re tr Γ⁻¹ e_a G_Γ e_b/12, averaged over the members of Γ

The mean propagator has the inverse Σ s_a e_a/s², with s² = Σ s_a². So these moments are all that
the amputation needs, and only the symmetric part of Q counts.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.geometry import Lattice, Momenta
from h4mpi.theories.quarks.dirac import GAMMA, GAMMA5, bilinears

_BASIS = np.array([np.eye(4), *(1j * GAMMA)])
_PAIRS = list(combinations_with_replacement(range(len(_BASIS)), 2))
_BILINEARS = bilinears()
NAMES = ("zq", "b", *(f"l{name}" for name in _BILINEARS))
# The indices a and b of each moment. s_a turns as Q_0a does.
INDICES = [(0, a) for a in range(len(_BASIS))] + _PAIRS * len(_BILINEARS)


def moments(propagators: np.ndarray) -> Floats:
    """(momentum, moment), from (momentum, 12, 12)."""
    by_spin = propagators.reshape(-1, 4, 3, 4, 3).transpose(0, 1, 3, 2, 4)
    rows = np.ascontiguousarray(by_spin, complex).reshape(-1, 16, 9)
    colour_trace = rows[:, :, ::4].sum(axis=2).reshape(-1, 4, 4)
    s = np.einsum("aij,nji->na", _BASIS, colour_trace).real / 12
    # K[ij, kl] = Σ S_ij S_kl*, over both colours.
    kernel = (rows @ rows.conj().swapaxes(1, 2)).reshape(len(rows), -1)
    return np.hstack([s, kernel.view(float) @ _projectors()])


@cache
def _projectors() -> Floats:
    """(real number of K, Γ and pair): tr(e_b Γ⁻¹ e_a · S · Γγ₅ · S† · γ₅), made symmetric."""
    found = []
    for members in _BILINEARS.values():
        outer = np.einsum("kp,bpq,mqr,ari->mabki", GAMMA5, _BASIS, np.linalg.inv(members), _BASIS)
        weights = np.einsum("mabki,mjl->abijkl", outer, members @ GAMMA5) / (12 * len(members))
        found += [(weights[a, b] + weights[b, a]).ravel() / 2 for a, b in _PAIRS]
    return np.ascontiguousarray(np.array(found).conj().view(float).T)


def amputated(means: Floats, p: Floats) -> Floats:
    """(name, orbit), from the ensemble means (orbit, moment) at the momenta (orbit, μ).

    zq = Σ_μ s_μ sin p_μ/(s² Σ sin²p)      b = s₀/s²      Λ_Γ = Σ s_a Q_ab s_b/(s²)²
    """
    s, q = means[:, : len(_BASIS)], means[:, len(_BASIS) :].reshape(len(p), -1, len(_PAIRS))
    inverse, sine = s / (s**2).sum(axis=1, keepdims=True), np.sin(p)
    zq = (inverse[:, 1:] * sine).sum(axis=1) / (sine**2).sum(axis=1)
    a, b = np.transpose(_PAIRS)
    legs = inverse[:, a] * inverse[:, b] * np.where(a == b, 1, 2)
    return np.vstack([zq, inverse[:, 0], np.einsum("ngp,np->gn", q, legs)])


# The momenta at which quarks are measured, and the average of the moments over their orbits.


_ROUNDING = 1e-9  # so that an orbit on the edge of the window is inside


class Window:
    def __init__(self, extents: tuple[int, ...], p2_max: float) -> None:
        self.geometry = Momenta(Lattice(extents, antiperiodic_time=True))
        self.p2_max = p2_max

    @cached_property
    def n(self) -> Ints:
        orbits = self.geometry.orbits()
        return orbits[(self.geometry.momenta(orbits) ** 2).sum(axis=1) <= self.p2_max + _ROUNDING]

    def _images(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """For each symmetry: the mode of each orbit's image, and where and with which sign each
        component of the representative lies in it."""
        geometry, alike = self.geometry, self.geometry.lattice.alike
        for orders in product(*map(permutations, alike)):
            axes = np.empty(4, int)
            axes[np.concatenate(alike)] = np.concatenate(orders)
            for signs in map(np.array, product((1, -1), repeat=4)):
                image = np.empty_like(self.n)
                image[:, axes] = np.where(signs > 0, self.n, geometry.reflected(self.n))
                extents = geometry.lattice.extents[::-1]
                yield np.ravel_multi_index(tuple(image.T[::-1]), extents, mode="wrap"), axes, signs

    @cached_property
    def modes(self) -> Ints:
        """All momenta of the orbits, numbered in the order (t, z, y, x)."""
        return np.unique([modes for modes, _, _ in self._images()])

    def average(self, moments: Floats) -> Floats:
        """(orbit, moment), from those at `modes`. Each is first turned onto its representative.

        The average is over the whole group, so it also removes what the symmetries of the
        representative forbid.
        """
        total, count = np.zeros((len(self.n), len(INDICES))), 0
        for modes, axes, signs in self._images():
            columns, factors = _turned(axes, signs)
            total += moments[np.searchsorted(self.modes, modes)][:, columns] * factors
            count += 1
        return total / count


def _turned(axes: Ints, signs: Ints) -> tuple[list[int], list[int]]:
    """Where each moment of the representative lies among those of the image, and its sign."""
    place, sign = [0, *(axes + 1)], [1, *signs]
    columns, start = [], 0
    for column, (a, b) in enumerate(INDICES):
        if (a, b) == (0, 0):  # the moments of another Γ begin
            start = column
        pair = min(place[a], place[b]), max(place[a], place[b])
        columns.append(INDICES.index(pair, start))
    return columns, [sign[a] * sign[b] for a, b in INDICES]
