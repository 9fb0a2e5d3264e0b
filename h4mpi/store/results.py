"""Result files. docs/file-format.md is the specification."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.goodness import Goodness
from h4mpi.extrapolation.result import ContinuumScan, Extrapolation, FittedOrbits
from h4mpi.store import hdf5

MAX_DENSE_SHELLS = 4096

_COLUMNS = {
    "p2": "p^2 in lattice units; the spatial part when there is nt",
    "n2": "p^2 in units of (2 pi/L)^2",
    "r2": "R^2 in lattice units; the spatial part when there is nt",
    "q2": "q^2 in lattice units",
    "pq": "p.q in lattice units",
    "nt": "the time slice",
    "p_gev": "|p| in GeV",
    "q_gev": "|q| in GeV",
    "r_fm": "R in fm",
}
_VALUES = {
    "value": "the extrapolated value",
    "error": "its total error",
    "statistical_error": "the statistical part of the error",
    "systematic_error": "the systematic part of the error",
}
_ORBITS = {
    "n": "a representative point, time last",
    "shell_index": "the shell of the orbit",
    "mean": "the orbit average that was fitted",
    "error": "its standard error",
    "residual": "(mean - model)/error",
}
_SCAN = {
    "p2_max": "the end of the window",
    "chi2": "the correlated chi^2 against the exact continuum",
    "dof": "shells in the window",
    "relative_error": "their mean relative error",
}


def write_result(stream: BinaryIO, result: Extrapolation, provenance: Mapping[str, str]) -> None:
    with hdf5.writing(stream, hdf5.RESULT, result.geometry, provenance) as out:
        settings = {k: str(v) if k == "seed" else v for k, v in result.settings.items()}
        out.attributes(
            method=settings["method"],
            settings=hdf5.as_json(settings),
            chi2=result.chi2,
            dof=result.dof,
            p_value=result.p_value,
            p_value_basis=result.goodness.basis,
            notes=hdf5.as_json(result.notes),
            warnings=hdf5.as_json(result.warnings),
            model_names=hdf5.as_json(list(result.models)),
            parameter_names=hdf5.as_json(list(result.parameters)),
        )
        for name, values in result.columns().items():
            out.array(f"continuum/{name}", _small(values), ("shell",), (_COLUMNS | _VALUES)[name])
        _write_covariance(out, result)
        _write_samples(out, result)
        for (name, text), values in zip(_ORBITS.items(), vars(result.orbits).values(), strict=True):
            out.array(f"orbits/{name}", _small(values), ("orbit", "mu")[: values.ndim], text)
        if result.models:
            weights = np.array(list(result.models.values()))
            out.array("models/weight", weights, ("model",), "the weight in the model average")
        if result.parameters:
            value, error = np.array(list(result.parameters.values())).T
            out.array("fit/value", value, ("parameter",), "the fitted parameter")
            out.array("fit/error", error, ("parameter",), "its statistical error")
        if result.scan:
            for name, text in _SCAN.items():
                out.array(f"scan/{name}", _small(getattr(result.scan, name)), ("window",), text)


def _small(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int32) if values.dtype.kind == "i" else values


def _write_covariance(out: hdf5.Writer, result: Extrapolation) -> None:
    total, shell = result.total, ("shell",)
    if len(result.value) <= MAX_DENSE_SHELLS:
        dense = result.covariance
        out.array("continuum/covariance", dense, ("shell", "shell_b"), "the total covariance")
    out.attributes(statistical_modes=len(result.statistical.signs))
    formula = "covariance = diag(diagonal) + factor diag(sign) factor^T"
    out.array("continuum/covariance_diagonal", total.diagonal, shell, formula)
    if result.systematic:
        own = result.statistical.diagonal
        out.array("continuum/statistical_diagonal", own, shell, "its statistical part")
    if len(total.signs):
        out.array("continuum/covariance_factor", total.factor, ("shell", "mode"), formula)
        out.array("continuum/covariance_sign", total.signs, ("mode",), formula)


def _write_samples(out: hdf5.Writer, result: Extrapolation) -> None:
    if result.bin_counts is not None:
        out.array("continuum/samples", result.samples, ("bin", "shell"), "jackknife samples")
        out.array("bins/count", _small(result.bin_counts), ("bin",), "configurations in the bin")
    if result.bootstrap is not None:
        out.array(
            "continuum/bootstrap", result.bootstrap, ("resample", "shell"), "bootstrap samples"
        )


def read_result(source: hdf5.Reader) -> Extrapolation:
    attrs = source.attrs
    statistical, systematic = _read_covariance(source)
    models, parameters = source.json("model_names"), source.json("parameter_names")
    return Extrapolation(
        geometry=source.geometry,
        settings={k: int(v) if k == "seed" else v for k, v in source.json("settings").items()},
        coordinates={c: source[f"continuum/{c}"] for c in _COLUMNS if f"continuum/{c}" in source},
        value=source["continuum/value"],
        statistical=statistical,
        systematic=systematic,
        samples=source.get("continuum/samples"),
        bin_counts=source.get("bins/count"),
        bootstrap=source.get("continuum/bootstrap"),
        goodness=Goodness(
            float(attrs["chi2"]),
            float(attrs["dof"]),
            float(attrs["p_value"]),
            attrs["p_value_basis"],
        ),
        orbits=FittedOrbits(*(source[f"orbits/{name}"] for name in _ORBITS)),
        models={name: float(source["models/weight"][i]) for i, name in enumerate(models)},
        parameters={
            name: (float(source["fit/value"][i]), float(source["fit/error"][i]))
            for i, name in enumerate(parameters)
        },
        notes=tuple(source.json("notes")),
        warnings=tuple(source.json("warnings")),
        scan=ContinuumScan(*(source[f"scan/{n}"] for n in _SCAN)) if "scan" in source else None,
    )


def _read_covariance(source: hdf5.Reader) -> tuple[Covariance, Covariance | None]:
    diagonal = source["continuum/covariance_diagonal"]
    factor, signs = np.empty((len(diagonal), 0)), np.empty(0)
    if "continuum/covariance_factor" in source:
        factor, signs = source["continuum/covariance_factor"], source["continuum/covariance_sign"]
    if (own := source.get("continuum/statistical_diagonal")) is None:
        return Covariance(diagonal, factor, signs), None
    split = source.attrs["statistical_modes"]
    return (
        Covariance(own, factor[:, :split], signs[:split]),
        Covariance(diagonal - own, factor[:, split:], signs[split:]),
    )
