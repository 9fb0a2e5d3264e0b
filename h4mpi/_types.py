"""Array aliases, and work that goes in steps."""

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Fixed-point orbit sums of the bins that hold anything, by bin number.
BinSums = dict[int, Ints]

# Long work, which yields often so that its caller can attend to signals and checkpoints.
T = TypeVar("T")
Steps = Generator[None, None, T]


def finish(steps: Steps[T]) -> T:
    """Their outcome, for a caller with nothing else to attend to."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


Announce = Callable[[str], None]  # is told what a long computation is about to do


def silent(_: str) -> None:
    pass
