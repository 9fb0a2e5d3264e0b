"""Correlated values for gvar and pyerrors.

Both are built from independent unit variables, so a singular covariance is no obstacle.
"""

import hashlib
import importlib
from types import ModuleType
from typing import Any

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.covariance import Covariance

_BLOCK = 32  # pyerrors diagonalises a covariance once for every observable that uses it


def to_gvar(value: Floats, covariance: Covariance) -> np.ndarray:
    gvar = _optional("gvar")
    root = covariance.positive()
    own = gvar.gvar(value, np.sqrt(root.diagonal))
    if not (count := root.factor.shape[1]):
        return own
    units = gvar.gvar(np.zeros(count), np.ones(count))
    return own + [gvar.wsum_gvar(np.ascontiguousarray(row), units) for row in root.factor]


def to_pyerrors(value: Floats, covariance: Covariance) -> list[Any]:
    """Every observable carries every name, as `Corr` and the JSON format demand."""
    pyerrors = _optional("pyerrors")
    root = covariance.positive()
    gradients = np.hstack([np.diag(np.sqrt(root.diagonal)), root.factor])
    gradients = gradients[:, gradients.any(axis=0)]
    if gradients.shape[1] > len(value):
        gradients = np.asarray(np.linalg.qr(gradients.T, mode="r")).T
    # pyerrors correlates by name, so different results must not share one.
    name = "h4mpi-" + hashlib.sha256(value.tobytes() + gradients.tobytes()).hexdigest()[:10]
    units: list[Any] = []
    for start in range(0, gradients.shape[1], _BLOCK):
        count = min(_BLOCK, gradients.shape[1] - start)
        block = pyerrors.cov_Obs([0.0] * count, np.eye(count), f"{name}-{start}")
        units += block if count > 1 else [block]
    observables = list(
        pyerrors.derived_observable(lambda _, **__: value, units, man_grad=gradients)
    )
    for observable in observables:
        observable.gamma_method()
    return observables


def _optional(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            raise ImportError(f"this conversion needs {package}: pip install {package}") from error
        cause = f"{type(error).__name__}: {error}"
        raise ImportError(f"{package} is installed, but fails to import ({cause})") from error
