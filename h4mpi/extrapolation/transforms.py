"""What a model describes: F, ln F or 1/F."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats

_SIGNIFICANCE = 5  # ln F and 1/F need every orbit this many errors from zero, on one side


@dataclass(frozen=True)
class Transform:
    """z(F) for F > 0, except for the identity. `back` also takes the error of z."""

    name: str
    forward: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    back: Callable[[Floats, Floats | float], Floats]
    relative: bool = False  # differences in z are already relative to F


IDENTITY = Transform("F", lambda f: f, np.ones_like, lambda z, _: z)
_LOG = Transform("ln F", np.log, np.reciprocal, lambda z, _: np.exp(z.clip(-200, 200)), True)
# Where 1/F is compatible with zero, F gets an error of 100% instead of a pole.
_INVERSE = Transform(
    "1/F", np.reciprocal, lambda f: -(f**-2.0), lambda z, dz: 1 / np.maximum(z, dz)
)


def transforms(mean: Floats, error: Floats) -> tuple[Transform, ...]:
    return (IDENTITY, _LOG, _INVERSE) if (mean > _SIGNIFICANCE * error).all() else (IDENTITY,)
