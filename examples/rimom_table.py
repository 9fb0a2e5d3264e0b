"""Write a table like an RI-MOM code's: python examples/rimom_table.py rimom.txt

It is simulated: 40 jackknife samples of Z_q and of the scalar vertex, at two quark masses, on
24³×48 at a = 0.08 fm. The twisted momenta lie on three rays, and share nearly all of their noise.
"""

import sys

import numpy as np

CONFIGS, SPACING, HBAR_C = 40, 0.08, 0.1973269804
RAYS = np.array([[1, 1, 1, 1], [1, 1, 1, 0], [1, 1, 0, 0]])


def exact(k2: np.ndarray, mass: float, roughness: np.ndarray | float = 0.0) -> np.ndarray:
    """Z_q and Λ_S. In the continuum, k² is p² and nothing depends on the direction."""
    running = np.log(3 + k2 / 0.01)
    vertex = 1.9 * running**-0.3 + mass / (k2 + 0.1)
    return np.array([0.85 * running**-0.05 + 0.03 * roughness, vertex - 0.04 * roughness])


def main(path: str) -> None:
    directions = RAYS / np.linalg.norm(RAYS, axis=1, keepdims=True)
    ap = np.vstack([np.outer(np.linspace(0.6, 2.2, 12), ray) for ray in directions])
    hat = 4 * np.sin(ap / 2) ** 2
    k2, rng, rows = hat.sum(axis=1), np.random.default_rng(1), []
    for mass in (0.005, 0.01):
        noise = rng.normal(size=(CONFIGS, 1, 1)) + 0.1 * rng.normal(size=(CONFIGS, 2, len(ap)))
        values = exact(k2, mass, (hat**2).sum(axis=1) / k2) * (1 + 0.01 * noise)
        for i, sample in enumerate((values.sum(axis=0) - values) / (CONFIGS - 1)):
            rows.append(np.column_stack([np.tile([mass, i], (len(ap), 1)), ap, sample.T]))
    header = "mass jk p1 p2 p3 p4 zq vertex"
    np.savetxt(path, np.vstack(rows), fmt="%g %d" + " %.6f" * 4 + " %.10f" * 2, header=header)
    zq, vertex = exact(np.array((2 * SPACING / HBAR_C) ** 2), 0.005)
    print(f"At mass 0.005 and 2 GeV, the true Z_q/Λ_S is {zq / vertex:.5f}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "rimom.txt")
