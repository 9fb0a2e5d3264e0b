"""The standard recipe for the static potential: V = V₀ + σR − e/R − g·δG(R)."""

from dataclasses import replace

import numpy as np

from h4mpi._errors import InputError, UndeterminedError
from h4mpi._types import Floats
from h4mpi.classic.method import Method
from h4mpi.fit.data import Data
from h4mpi.fit.linalg import by_row
from h4mpi.fit.linear import Estimator, Fit, Weights
from h4mpi.geometry import Shells
from h4mpi.geometry.coulomb import lattice_coulomb


class Cornell(Method):
    def fit(self, data: Data, shells: Shells) -> Fit:
        """Shell values are the weighted means of V + g·δG, where δG = 4πG − 1/R."""
        if not shells.position_space or shells.vectors.shape[2] != 3:
            raise InputError(
                "the Cornell fit needs a potential in three-dimensional position space"
            )
        weights = Weights.of(data, shells)
        r = np.sqrt(shells.x)[shells.index]
        delta = 4 * np.pi * lattice_coulomb(shells.vectors[:, 0]) - 1 / r
        columns = np.column_stack([np.ones_like(r), r, -1 / r, -delta])
        whitened = by_row(1 / weights.error, columns)
        if np.linalg.matrix_rank(whitened) < 4:
            raise UndeterminedError("the window cannot determine V₀, σ, e and g: widen it")
        rows = np.linalg.pinv(whitened) / weights.error
        estimator = Estimator(shells, weights.share, rows[3:], weights.split(columns[:, 3:])[0])

        def residuals(values: Floats) -> Floats:
            return by_row(1 / weights.error, values - columns @ (rows @ values))

        parameters = dict(zip(("V0", "sigma", "e", "g"), rows, strict=True))
        return replace(Fit.linear(data, estimator, residuals, len(r) - 4), parameters=parameters)
