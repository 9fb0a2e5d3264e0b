"""Correlated values for gvar and pyerrors.

Both are built from independent unit variables, so a singular covariance is no obstacle.
"""

import hashlib
import importlib
from types import ModuleType
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.bins import Chain
from h4mpi.fit.estimate import Covariance, Estimate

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


def as_observables(
    estimate: Estimate, ensemble: str | None, counts: Ints | None, chain: Chain | None
) -> list[Any]:
    """For pyerrors. With the name of an `ensemble`, the statistics lie on its bins."""
    if ensemble is None:
        return to_pyerrors(estimate.value, estimate.total)
    if estimate.samples is None or counts is None:
        raise InputError("only a result with jackknife samples can be exported on a chain")
    made = on_chain(ensemble, estimate.value, estimate.samples, counts, chain)
    return with_systematic(made, estimate.value, estimate.systematic)


def on_chain(
    name: str, value: Floats, samples: Floats, counts: Ints, chain: Chain | None
) -> list[Any]:
    """A replica for each chain. Bins go by their first configuration, if those are regular."""
    pyerrors = _optional("pyerrors")
    bins = value + (value - samples) * ((counts.sum() - counts) / counts.mean())[:, None]
    ids, index = np.arange(1, len(bins) + 1), np.zeros(len(bins), dtype=np.int64)
    if chain:
        ids, index = chain.config_ids[chain.bin_starts], chain.index[chain.bin_starts]
    replicas = [np.flatnonzero(index == i) for i in np.unique(index)]
    if min(map(len, replicas)) < 5:  # pyerrors takes no shorter ones
        ids, replicas = np.arange(1, len(bins) + 1), [np.arange(len(bins))]
    if len(bins) < 5 or "|" in name:
        raise InputError("pyerrors needs five bins or more, and a name without '|'")
    steps = np.concatenate([np.diff(ids[own]) for own in replicas])
    lists = [
        (ids[own] if not (steps % steps.min()).any() else own + 1).tolist() for own in replicas
    ]
    names = [f"{name}|r{i}" for i in range(len(replicas))] if len(replicas) > 1 else [name]
    return [pyerrors.Obs([column[own] for own in replicas], names, idl=lists) for column in bins.T]


def with_systematic(
    observables: list[Any], value: Floats, systematic: Covariance | None
) -> list[Any]:
    if systematic:
        parts = zip(observables, to_pyerrors(value, systematic), value, strict=True)
        observables = [own + (other - centre) for own, other, centre in parts]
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
