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
    observables: list[Any] = [float(number) for number in value]
    own = np.sqrt(root.diagonal)
    for start in range(0, len(value), _BLOCK):
        _add_sources(
            pyerrors, observables, start, np.diag(own[start : start + _BLOCK]), f"{name}-own{start}"
        )
    for start in range(0, root.factor.shape[1], _BLOCK):
        _add_sources(
            pyerrors,
            observables,
            0,
            root.factor[:, start : start + _BLOCK],
            f"{name}-shared{start}",
        )
    for observable in observables:
        observable.gamma_method()
    return observables


def _add_sources(
    pyerrors: ModuleType, observables: list[Any], first: int, gradients: Floats, name: str
) -> None:
    """Give the observables from `first` on these gradients along new unit variables."""
    count = gradients.shape[1]
    units = np.atleast_1d(pyerrors.cov_Obs([0.0] * count, np.eye(count), name))
    for shell, gradient in enumerate(gradients, first):
        if gradient.any():
            observables[shell] += pyerrors.derived_observable(
                lambda x, **_: x.sum(), units, man_grad=gradient
            )


def _optional(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"this conversion needs {package}: pip install {package}") from error
