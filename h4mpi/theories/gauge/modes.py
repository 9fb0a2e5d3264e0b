"""What is measured on the Fourier modes of the potential: the gluon, and the soft vertex.

ã_μ(p) = Σ_x exp(−ip·(x + μ/2)) A_μ(x), where A holds a factor g₀. Arrays over momenta have x first.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from h4mpi._types import Floats, Ints, Steps
from h4mpi.simd import threads
from h4mpi.theories.gauge.layout import colours_of
from h4mpi.theories.gauge.links import generators, structure_constants
from h4mpi.theories.gauge.transformed import Transformed


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Sums over μ on the half of the momenta that has p_x ≥ 0, as [t, z, y, x]."""

    colours: int
    power: Floats  # Σ |ãᵃ_μ(p)|²
    temporal: Floats  # the part of it with μ = t, if it was asked for
    commutator: Floats  # [t, z, y, x, c]: Σ fᵃᵇᶜ Im ãᵃ_μ(p) ãᵇ_μ(−p), if it was asked for
    zero_mode: Floats  # [μ, a]
    legs: np.ndarray  # [momentum, μ, row, column]: ã_μ at the momenta that were asked for

    @property
    def _shape(self) -> tuple[int, ...]:
        return (*self.power.shape[:3], 2 * self.power.shape[3] - 2)

    def propagator(self) -> Floats:
        """g₀²D(p) = Σ |ãᵃ_μ(p)|²/(3(N² − 1)V), with 4 for 3 at p = 0."""
        found = _whole(self.power) / (3 * (self.colours**2 - 1) * np.prod(self._shape))
        found.flat[0] *= 3 / 4
        return found

    def parts(self) -> tuple[Floats, Floats]:
        """Σ |ãᵃ_μ(p)|²/((N² − 1)V), for μ = t and summed over the three other directions."""
        norm = (self.colours**2 - 1) * np.prod(self._shape)
        return _whole(self.temporal) / norm, _whole(self.power - self.temporal) / norm

    def soft_numerator(self) -> Floats:
        """−2 Σ s_ρ Re tr ã_μ(p) ã_μ(−p) ã_ρ(0)/(3N(N² − 1)V s²), with s = sin p; 0 where s = 0.

        Of tr tᵃtᵇtᶜ = (dᵃᵇᶜ + ifᵃᵇᶜ)/4, the part with d is odd in p. It cancels in every orbit, so
        it is left out.
        """
        found, shape, n = np.empty_like(self.power), self._shape, self.colours
        sines = [np.sin(2 * np.pi * np.arange(length) / length).round(14) for length in shape]

        def project(slab: threads.Slab) -> None:
            own = sines[0][slab[0]], sines[1][slab[1]], sines[2], sines[3][: found.shape[3]]
            s = np.stack(np.meshgrid(*own, indexing="ij")[::-1], axis=-1)
            traces = -self.commutator[slab] @ self.zero_mode.T / 4
            s2 = np.einsum("...m,...m", s, s)
            found[slab] = -2 * np.einsum("...m,...m", s, traces) / np.where(s2 > 0, s2, 1)

        threads.each(project, threads.slabs(shape[:2], 2 * found.size))
        return _whole(found) / (3 * n * (n * n - 1) * np.prod(shape))


def spectrum(
    fixed: Transformed, soft: bool = False, temporal: bool = False, legs: Ints | None = None
) -> Steps[Spectrum]:
    """`legs` holds momenta as integers, with time last."""
    layout, colours = fixed.layout, colours_of(fixed.g)
    half, components = (*layout.shape[:3], layout.shape[3] // 2 + 1), colours**2 - 1
    legs = np.empty((0, 4), dtype=np.int64) if legs is None else legs
    found = Spectrum(
        colours,
        power=np.zeros(half),
        temporal=np.zeros(half if temporal else 0),
        commutator=np.zeros((*half, components if soft else 0)),
        zero_mode=np.empty((4, components)),
        legs=np.empty((len(legs), 4, colours, colours), complex),
    )
    modes = np.empty((*half, components), complex)
    for mu in range(4):
        potential = layout.unpack(fixed.potential(mu))[..., 0, :]
        slabs = threads.slabs(half[:2], layout.volume)
        yield from threads.stepwise(partial(_transform_planes, potential, modes), slabs)
        slabs = threads.slabs(half[2:], layout.volume)
        yield from threads.stepwise(partial(_transform_and_add, modes, found), slabs)
        if temporal and mu == 3:
            np.einsum("...a,...a", modes.view(float), modes.view(float), out=found.temporal)
        found.zero_mode[mu] = modes[0, 0, 0, 0].real
        phases = np.exp(-1j * np.pi * legs[:, mu] / layout.shape[3 - mu])
        chosen = _at(modes, legs, layout.shape) * phases[:, None]
        found.legs[:, mu] = np.tensordot(chosen, generators(colours) / 2, 1)
    return found


def _transform_planes(potential: Floats, modes: np.ndarray, slab: threads.Slab) -> None:
    """Along y and x."""
    modes[slab] = scipy.fft.rfftn(potential[slab], axes=(2, 3))


def _transform_and_add(modes: np.ndarray, sums: Spectrum, slab: threads.Slab) -> None:
    """Along t and z."""
    own = modes[:, :, *slab] = scipy.fft.fftn(modes[:, :, *slab], axes=(0, 1))
    sums.power[:, :, *slab] += np.einsum("...a,...a", own.view(float), own.view(float))
    if sums.commutator.size:
        f, flat = structure_constants(sums.colours), own.reshape(-1, own.shape[-1])
        # fᵃᵇᶜ Im ãᵃ conj(ãᵇ) = 2fᵃᵇᶜ Im ãᵃ Re ãᵇ
        rotated = (flat.imag.copy() @ (2 * f.reshape(len(f), -1))).reshape(-1, *f.shape[1:])
        sums.commutator[:, :, *slab] += (flat.real.copy()[:, None] @ rotated).reshape(own.shape)


def _at(modes: np.ndarray, n: Ints, shape: tuple[int, ...]) -> np.ndarray:
    """A real field has the conjugate mode at −p."""
    mirrored = n[:, :1] < 0
    found = modes[*(np.where(mirrored, -n, n)[:, ::-1] % shape).T]
    return np.where(mirrored, found.conj(), found)


def _whole(half: Floats) -> Floats:
    """A function that is even in p, at all momenta."""
    mirrored = np.roll(np.flip(half[..., 1:-1]), 1, axis=(0, 1, 2))
    return np.concatenate([half, mirrored], axis=3).T
