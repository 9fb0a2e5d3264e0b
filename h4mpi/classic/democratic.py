"""The democratic method: keep orbits near a body diagonal, and average them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from h4mpi._errors import UndeterminedError
from h4mpi._options import declared, number, option
from h4mpi._types import Mask
from h4mpi.classic.method import Method
from h4mpi.ensemble import Ensemble
from h4mpi.fit.data import Data
from h4mpi.fit.linear import Estimator, Fit, Weights
from h4mpi.geometry import Shells

# The radius in units of 2π/L, the angle in degrees, and the largest p^[4]/(p²)².
_CUT_SIZES = {"cylinder": 2.0, "cone": 20.0, "ratio": 0.3}


def passes(shells: Shells, cut: str, size: float) -> Mask:
    """The orbits whose vectors all pass the cut."""
    n = np.abs(shells.vectors) / np.sqrt(shells.unit)
    n2 = (n**2).sum(axis=2)
    off_diagonal = n2 - n.sum(axis=2) ** 2 / n.shape[2]
    if cut == "cylinder":
        excess = off_diagonal - size**2
    elif cut == "cone":
        excess = off_diagonal - n2 * np.sin(np.radians(min(size, 90))) ** 2
    else:
        excess = (n**4).sum(axis=2) / np.where(n2 > 0, n2, 1) - size * n2
    return (excess <= 1e-11 * n2).all(axis=1)


@dataclass(frozen=True, kw_only=True)
class Democratic(Method):
    title = "democratic cuts"

    cut: str = declared(None, "(default cylinder)", choices=tuple(_CUT_SIZES))
    cut_size: float = declared(
        None, "the radius (default 2), degrees (20) or p4/p2^2 (0.3)", number, within=(0, 1e30)
    )

    def resolved(self, ensemble: Ensemble) -> Self:
        cut, size = self.cut or "cylinder", self.cut_size
        return replace(self, cut=cut, cut_size=_CUT_SIZES[cut] if size is None else size)

    def fit(self, data: Data, shells: Shells) -> Fit:
        kept = shells.keep_orbits(passes(shells, self.cut, self.cut_size))
        if not len(kept):
            raise UndeterminedError(
                f"the {self.cut} cut at {self.cut_size:g} leaves no orbit in the window: raise "
                f"{option.cut_size}"
            )
        weights = Weights.of(data, kept)
        estimator = Estimator.within_shells(kept, weights.share)
        return Fit.linear(data, estimator, weights.deviations, len(kept.orbit) - len(kept))
