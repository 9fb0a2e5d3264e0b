"""Euclidean γ matrices, and the five bilinears."""

from functools import reduce
from itertools import combinations

import numpy as np

# DeGrand and Rossi's, for x, y, z and t. Their γ₅ is diagonal.
GAMMA = np.array(
    [
        [[0, 0, 0, 1j], [0, 0, 1j, 0], [0, -1j, 0, 0], [-1j, 0, 0, 0]],
        [[0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0], [-1, 0, 0, 0]],
        [[0, 0, 1j, 0], [0, 0, 0, -1j], [-1j, 0, 0, 0], [0, 1j, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]],
    ]
)
GAMMA5 = reduce(np.matmul, GAMMA)


def bilinears(gamma: np.ndarray = GAMMA) -> dict[str, np.ndarray]:
    """(member, row, column) of the scalar, pseudoscalar, vector, axial vector and tensor."""
    gamma5 = reduce(np.matmul, gamma)
    return {
        "s": np.eye(4)[None],
        "p": gamma5[None],
        "v": gamma,
        "a": gamma @ gamma5,
        "t": np.array([a @ b for a, b in combinations(gamma, 2)]),
    }
