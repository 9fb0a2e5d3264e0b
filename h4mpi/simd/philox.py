"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11), and how its counter addresses a mode."""

from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints

WORD = 0xFFFFFFFF
AMPLITUDES, PHASES = 0, 1
MAX_INDEX = 2**32 - 1


def philox(counter: tuple[Any, Any, Any, Any], seed: Any) -> tuple[Any, Any, Any, Any]:
    """Four random words from four counter words and a 64-bit key.

    Words sit in the low half of 64-bit lanes, and the high half is ignored. Only operators are
    used, so the same code runs on Python integers, on NumPy arrays and in the compiled kernel.
    """
    c0, c1, c2, c3 = counter
    k0, k1 = seed & WORD, seed >> 32
    for _ in range(10):
        p0, p1 = (c0 & WORD) * 0xD2511F53, (c2 & WORD) * 0xCD9E8D57
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1, (p0 >> 32) ^ c3 ^ k1, p0
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return c0 & WORD, c1 & WORD, c2 & WORD, c3 & WORD


def mode_words(seed: Any, index: Any, orbit: Any, block: Any, stream: Any) -> tuple[Any, ...]:
    """The words of modes 4·block to 4·block + 3 of an orbit in configuration `index`.

    Stored ensembles are extended from these streams, so the layout is part of the file format. It
    keeps orbit and block apart for three rounds, whose multiplies then leave the inner loop.
    """
    return philox((index, orbit, stream, block), seed)


def uniforms(seed: int, index: Ints | int, orbit: Ints, mode: Ints, stream: int) -> Floats:
    """Each mode's uniform word/2³², with ½ in place of a word that is 0."""
    config, address, block = (np.asarray(part, np.uint64) for part in (index, orbit, mode // 4))
    words = mode_words(seed, config, address, block, stream)
    return np.maximum(np.choose(mode % 4, words), 0.5) * 2.0**-32


def check_address(seed: int, first: int, count: int = 1) -> None:
    """Refuse a seed or a range of configurations that the counter cannot hold."""
    if not 0 <= seed < 2**64:
        raise InputError(f"the seed must be from 0 to 2⁶⁴−1, not {seed}")
    if first < 0 or first + count - 1 > MAX_INDEX:
        raise InputError(
            f"configuration indices must be from 0 to {MAX_INDEX}, "
            f"not {first} to {first + count - 1}"
        )
