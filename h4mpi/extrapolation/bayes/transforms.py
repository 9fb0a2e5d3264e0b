"""What a model describes: z = g(F), which is F, ln F or 1/F."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats

SIGNIFICANCE = 5  # ln F and 1/F need every orbit this many σ from zero, on one side
_LARGEST_EXPONENT = 100  # keeps a model that has gone astray finite


@dataclass(frozen=True)
class Transform:
    """All but the identity need F > 0."""

    name: str
    forward: Callable[[Floats], Floats]  # g
    slope: Callable[[Floats], Floats]  # g′, as a function of F
    back: Callable[[Floats, Floats | float], Floats]  # F, from z and the error of z


def _exponential(z: Floats, _: Floats | float) -> Floats:
    return np.exp(z.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _reciprocal(z: Floats, error: Floats | float) -> Floats:
    """Where 1/F is compatible with zero, F gets an error of 100% instead of a pole."""
    return 1 / np.maximum(z, np.maximum(error, np.exp(-_LARGEST_EXPONENT)))


IDENTITY = Transform("F", lambda f: f, np.ones_like, lambda z, _: z)
LOGARITHM = Transform("ln F", np.log, np.reciprocal, _exponential)
INVERSE = Transform("1/F", np.reciprocal, lambda f: -(f**-2.0), _reciprocal)
TRANSFORMS = (IDENTITY, LOGARITHM, INVERSE)


def transforms(mean: Floats, error: Floats) -> tuple[Transform, ...]:
    """Those that apply to the data."""
    if (mean > SIGNIFICANCE * error).all():
        return TRANSFORMS
    return (IDENTITY,)
