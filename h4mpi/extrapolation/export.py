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
    pyerrors = _optional("pyerrors")
    root = covariance.positive()
    # pyerrors correlates by name, so different results must not share one.
    name = "h4mpi-" + hashlib.sha256(value.tobytes() + root.factor.tobytes()).hexdigest()[:10]
    observables = []
    for shell, row in enumerate(root.factor):
        own = np.sqrt(root.diagonal[shell]) * (np.arange(_BLOCK) == shell % _BLOCK)
        parts = {f"own{shell // _BLOCK}": own}
        parts |= {f"shared{k // _BLOCK}": row[k : k + _BLOCK] for k in range(0, len(row), _BLOCK)}
        observable: Any = float(value[shell]) + sum(
            pyerrors.cov_Obs(0.0, np.eye(len(part)), f"{name}-{label}", grad=part)
            for label, part in parts.items()
            if part.any()
        )
        observable.gamma_method()
        observables.append(observable)
    return observables


def _optional(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"this conversion needs {package}: pip install {package}") from error
