"""From propagators to the wave function, the mass term and the five RI′-MOM vertices.

With e₀ = 1, e_μ = iγ_μ and G_Γ = SΓγ₅S†γ₅, each configuration and momentum gives the moments

    s_a = Re tr e_a S/12        Q_ab = Re tr Γ⁻¹ e_a G_Γ e_b/12, averaged over the members of Γ

The mean propagator has the inverse Σ s_a e_a/s², with s² = Σ s_a². So these moments are all that
the amputation needs, and only the symmetric part of Q counts.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from h4mpi._types import Floats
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
