"""Write a table like an RI-MOM code's: python examples/quark_table.py quarks.txt 16 0.09

It is simulated, for a lattice L⁴ with antiperiodic time and a spacing in fm. It holds 40 jackknife
samples of Z_q and of the pseudoscalar vertex, at three quark masses.
"""

import sys

import numpy as np

from h4mpi.geometry import Lattice, Momenta
from h4mpi.perturbation import FactorRunning

CONFIGS, MASSES, HBAR_C = 40, (0.02, 0.04, 0.06), 0.1973269804


def main(path: str, size: int, spacing: float) -> None:
    geometry = Momenta(Lattice.parse(size, antiperiodic_time=True))
    n = geometry.orbits()
    x = (geometry.momenta(n) ** 2).sum(axis=1)
    n, x = n[(x > 0.3) & (x < 6)], x[(x > 0.3) & (x < 6)]
    p2, roughness = x * (HBAR_C / spacing) ** 2, (geometry.momenta(n) ** 4).sum(axis=1) / x

    def running(operator: str) -> np.ndarray:
        return np.exp(FactorRunning.of(0, 0.242, operator, "ri-prime", 2).ln_value(np.sqrt(p2)))

    true, rng, rows = 0.55 + spacing / 2, np.random.default_rng(size), []
    zq = 0.85 * running("q") * (1 + 0.2 / p2 + 0.03 * roughness + 0.004 * x * np.log(x))
    lp = zq / (true * running("p")) * (1 - 0.02 * roughness - 0.01 * x)
    noise = rng.normal(size=(CONFIGS, 2, 1)) + 0.2 * rng.normal(size=(CONFIGS, 2, len(n)))
    for mass in MASSES:
        exact = np.array([zq * (1 - 0.2 * mass), lp * (1 + 0.05 / (mass * p2) - 0.4 * mass)])
        values = exact * (1 + 0.02 * noise)
        for i, sample in enumerate((values.sum(axis=0) - values) / (CONFIGS - 1)):
            rows.append(np.column_stack([np.tile([mass, i], (len(n), 1)), n, sample.T]))
    header = "mass jk n1 n2 n3 n4 zq lp"
    np.savetxt(path, np.vstack(rows), fmt="%g" + " %d" * 5 + " %.10f" * 2, header=header)
    print(f"The true Z_P in MS-bar at 2 GeV is {true:.4f}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
