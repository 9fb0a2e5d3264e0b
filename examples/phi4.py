"""The three-dimensional φ⁴ theory, as a theory for `h4mpi generate`.

    S = Σ_x [−β Σ_μ φ(x)φ(x + μ) + φ² + λ(φ² − 1)²]

It is in the Ising class. Each subclass is one coupling in the symmetric phase.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

LAMBDA = 1.1


class Phi4:
    beta: float

    def start(self, lattice: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=lattice)

    def update(self, field: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Metropolis steps change the size of φ, and clusters its sign."""
        even = np.indices(field.shape).sum(axis=0) % 2 == 0
        for sites in (even, ~even):
            around = sum(np.roll(field, step, axis) for step in (1, -1) for axis in range(3))
            trial = field + rng.uniform(-1, 1, field.shape)
            cost = potential(trial) - potential(field) - self.beta * around * (trial - field)
            field = np.where(sites & (rng.exponential(size=field.shape) > cost), trial, field)
        return field * self.cluster_signs(field, rng)

    def cluster_signs(self, field: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Swendsen and Wang's: a link joins its ends with the probability 1 − exp(−2βφφ′)."""
        site = np.arange(field.size).reshape(field.shape)
        ahead = np.array([np.roll(site, -1, axis) for axis in range(3)])
        joined = rng.exponential(size=ahead.shape) < 2 * self.beta * field * field.ravel()[ahead]
        ends = np.broadcast_to(site, ahead.shape)[joined], ahead[joined]
        graph = coo_array((np.ones(joined.sum()), ends), shape=(field.size, field.size))
        count, cluster = connected_components(graph, directed=False)
        return rng.choice([-1, 1], count)[cluster].reshape(field.shape)

    def measure(self, field: np.ndarray) -> dict[str, np.ndarray]:
        return {"propagator": np.abs(np.fft.fftn(field, norm="ortho")) ** 2}


def potential(field: np.ndarray) -> np.ndarray:
    return field**2 + LAMBDA * (field**2 - 1) ** 2


class Coarse(Phi4):
    beta = 0.33


class Medium(Phi4):
    beta = 0.35


class Fine(Phi4):
    beta = 0.36
