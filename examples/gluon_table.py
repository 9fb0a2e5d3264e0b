"""Write a table like a gluon propagator code's: python examples/gluon_table.py gluon.txt

It is simulated: 400 configurations of 24⁴, correlated between momenta and along the chain.
"""

import sys
from itertools import combinations_with_replacement

import numpy as np

SIZE, CONFIGS, MEMORY = 24, 400, 0.6


def main(path: str) -> None:
    n = np.array(list(combinations_with_replacement(range(SIZE // 2 + 1), 4)))[1:]
    n = n[(n**2).sum(axis=1) <= SIZE**2 / 4]
    hat = 4 * np.sin(np.pi * n / SIZE) ** 2
    hat2, hat4 = hat.sum(axis=1), (hat**2).sum(axis=1)
    running = np.log(3 + hat2 / 0.05) ** (13 / 22)
    propagator = (1 + 0.04 * hat4 / (hat2 + 0.2)) / ((hat2 + 0.15) * running)

    rng = np.random.default_rng(1)
    noise = rng.normal(size=(CONFIGS, len(n))) + 0.5 * rng.normal(size=(CONFIGS, 1))
    for config in range(1, CONFIGS):
        noise[config] = MEMORY * noise[config - 1] + np.sqrt(1 - MEMORY**2) * noise[config]
    ids = np.repeat(1000 + 20 * np.arange(CONFIGS), len(n))
    rows = np.column_stack(
        [ids, np.tile(n, (CONFIGS, 1)), (propagator * (1 + 0.05 * noise)).ravel()]
    )
    np.savetxt(path, rows, fmt="%d %d %d %d %d %.8e", header="config n1 n2 n3 n4 value")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "gluon.txt")
