"""Write a table like a collaboration's: python examples/vertices.py coarse.txt 32 0.09

It is simulated, for clover quarks with c_SW = 1 on the Iwasaki action, three flavours, a lattice
L³×2L and a spacing in fm. It holds 16 twisted momenta, three masses and ten configurations.
"""

import sys

import numpy as np

import h4mpi
from h4mpi.perturbation import FactorRunning

CONFIGS, MASSES, HBAR_C = 10, (0.006, 0.012, 0.02), 0.1973269804
SLOPES = {"q": 1.2, "s": 2.8, "p": 4.0, "v": 2.2, "a": 1.8, "t": 0.8}  # Z is 0.95 − this times a


def main(path: str, size: int, spacing: float) -> None:
    lengths = np.sqrt(np.linspace(0.6, 4.6, 8))
    ap = np.vstack([np.outer(lengths, [1, 1, 1, 1]) / 2, np.outer(lengths, [0, 1, 1, 1]) / 3**0.5])
    p2, rng = (ap**2).sum(axis=1) * (HBAR_C / spacing) ** 2, np.random.default_rng(size)
    where = h4mpi.Ensemble.from_points(
        ap, np.arange(16), np.ones(16), lattice=(size,) * 3 + (2 * size,), twisted=True, units="ap"
    )

    def factor(name: str) -> np.ndarray:
        running = FactorRunning.of(3, 0.34, name, "ri-prime", 2).ln_value(np.sqrt(p2))
        loop = h4mpi.one_loop_artifact(where, name, c1="iwasaki", csw=1, coupling=1.9).mean
        artifact = 1.3 * loop[np.argsort(where.mean)]
        return (0.95 - SLOPES[name] * spacing) * np.exp(running + artifact + 0.1 / p2)

    exact = np.array([factor("q"), *(factor("q") / factor(name) for name in "spvat")])
    pole, rows = np.outer(np.eye(6)[2], 0.01 / p2), []
    for config in range(CONFIGS):
        noise = 0.002 * rng.normal() + 0.0005 * rng.normal(size=exact.shape)
        for mass in MASSES:
            values = exact * (1 + 0.3 * mass + pole / mass) * (1 + noise)
            rows.append(np.column_stack([np.tile([config, mass], (16, 1)), ap, values.T]))
    header = "config mass p1 p2 p3 p4 zq ls lp lv la lt"
    np.savetxt(path, np.vstack(rows), fmt="%.10g", header=header)
    print(*(f"Z_{name} = {0.95 - slope * spacing:.3f}" for name, slope in SLOPES.items()), sep=", ")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
