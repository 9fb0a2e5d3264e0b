"""The correlator of the action density, as an observable for `h4mpi generate` and `measure`."""

from itertools import combinations

import numpy as np

import h4mpi


def density(links: np.ndarray) -> np.ndarray:
    """Σ (1 − Re tr U_P/N) over the planes, as the mean of the four plaquettes around each site.

    The single plaquette at a site would not share the reflections of the lattice.
    """
    total = np.zeros(links.shape[:4])
    for mu, nu in combinations(range(4), 2):
        u, v = links[..., mu, :, :], links[..., nu, :, :]
        paths = u @ np.roll(v, -1, mu), v @ np.roll(u, -1, nu)
        plaquette = np.einsum("...ij,...ij", paths[0], paths[1].conj()).real / links.shape[-1]
        for axis in (mu, nu):
            plaquette = (plaquette + np.roll(plaquette, 1, axis)) / 2
        total += 1 - plaquette
    return total


@h4mpi.observable(space="position", dimension=8)
def correlator(links: np.ndarray) -> np.ndarray:
    """⟨s(x)s(0)⟩, after the mean of s on this configuration is taken out."""
    s = density(links)
    return np.fft.ifftn(np.abs(np.fft.fftn(s - s.mean())) ** 2).real / s.size
