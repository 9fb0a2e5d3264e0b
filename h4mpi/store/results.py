"""Result files. docs/file-format.md is the specification."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from h4mpi.extrapolation.errors.estimate import SPACINGS
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.extrapolation.result.goodness import Goodness
from h4mpi.extrapolation.result.parts import ContinuumScan, FittedOrbits, Limit
from h4mpi.store import estimates, hdf5
from h4mpi.store.ensembles import read_chain, write_chain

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
    "p": "|p| in the inverse of the unit in the settings",
    "r": "R in the unit in the settings",
}
_VALUES = {
    "value": "the extrapolated value",
    "error": "its total error",
    "statistical_error": "the statistical part of the error",
    "systematic_error": "the systematic part of the error",
}
_ORBITS = {
    "n": "a representative point, time last",
    "shell": "the shell of the orbit, or the nearest point of a smooth curve",
    "mean": "the orbit average that was fitted",
    "error": "its standard error",
    "residual": "(mean - model)/error",
    "x": "p^2 or R^2 in lattice units",
    "corrected": "the orbit without the terms that break rotations, in the units of the curve",
    "corrected_error": "its standard error",
    "smooth": "the curve of the ensemble at the orbit, with its isotropic artifacts",
    "continuum": "the continuum curve at the orbit",
    "running": "the part of that curve that is perturbation theory",
    "ensemble": "the ensemble of the orbit",
}
_ENSEMBLES = {
    "lattice": "the extents, time last",
    "stated_spacing": "the lattice spacing as given, in fm or in the unit in the settings",
    "stated_spacing_error": "its error",
    "spacing": "the lattice spacing as fitted, in the same unit",
    "spacing_error": "its error",
    "factor": "the curve is factor * data + constant, with the data in GeV^dimension",
    "factor_error": "its error",
    "constant": "see factor",
    "constant_error": "its error",
    "chi2": "the chi^2 of the ensemble's orbits",
    "dof": "its degrees of freedom",
    "value": "the ensemble's curve after the H4 step alone; NaN outside its window",
    "error": "its error",
    "anisotropic": "the rms and the largest relative artifact that breaks rotations",
    "isotropic": "the rms and the largest relative artifact that keeps them",
    "sensitivity": "the change of the curve if the spacing is 1% larger",
    "group": "the coupling of the ensemble, numbered from 0",
    "box_effect": "the rms and the largest relative effect of its box, against that of the result",
}
_SECOND_AXIS = {
    "lattice": "mu",
    "anisotropic": "statistic",
    "isotropic": "statistic",
    "box_effect": "statistic",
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
        estimates.write_values(out, result.estimate)
        if result.bin_counts is not None:
            out.array(
                "bins/count", _small(result.bin_counts), ("bin",), "configurations in the bin"
            )
        for name, text in _ORBITS.items():
            if (values := getattr(result.orbits, name)) is not None:
                out.array(_orbit_path(name), _small(values), ("orbit", "mu")[: values.ndim], text)
        if result.accepted:
            out.attributes(accepted=hdf5.as_json(result.accepted))
        if result.observable:
            out.attributes(observable=result.observable)
        if result.dimension is not None:
            out.attributes(mass_dimension=float(result.dimension))
        if result.chain:
            write_chain(out, result.chain)
        if result.limit:
            _write_limit(out, result.limit)
            text = "the part of systematic_error from the spacings"
            out.array("continuum/spacing_error", result.budget[SPACINGS], ("shell",), text)
        if result.models:
            weights = np.array(list(result.models.values()))
            out.array("models/weight", weights, ("model",), "the weight in the model average")
        if result.fitted:
            estimates.write_parameters(out, result.fitted)
        if result.posterior:
            estimates.write_posterior(out, result.posterior)
        if result.scan:
            for name, text in _SCAN.items():
                out.array(f"scan/{name}", _small(getattr(result.scan, name)), ("window",), text)


def _orbit_path(name: str) -> str:
    """An index must not take the name of its axis."""
    return f"orbits/{name}" + "_index" * (name in ("shell", "ensemble"))


def _write_limit(out: hdf5.Writer, limit: Limit) -> None:
    out.attributes(ensemble_names=hdf5.as_json(limit.names))
    for name, text in _ENSEMBLES.items():
        if (values := getattr(limit, name)) is not None:
            axes = ("ensemble", _SECOND_AXIS.get(name, "shell"))[: values.ndim]
            out.array(f"ensembles/{name}", _small(values), axes, text)


def _read_limit(source: hdf5.Reader) -> Limit:
    arrays = {name: source.get(f"ensembles/{name}") for name in _ENSEMBLES}
    return Limit(names=source.json("ensemble_names"), **arrays)


def _small(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int32) if values.dtype.kind == "i" else values


def read_result(source: hdf5.Reader) -> Extrapolation:
    attrs = source.attrs
    models = source.json("model_names")
    return Extrapolation(
        geometry=source.geometry,
        settings={k: int(v) if k == "seed" else v for k, v in source.json("settings").items()},
        coordinates={c: source[f"continuum/{c}"] for c in _COLUMNS if f"continuum/{c}" in source},
        estimate=estimates.read_values(source),
        fitted=estimates.read_parameters(source),
        posterior=estimates.read_posterior(source),
        bin_counts=source.get("bins/count"),
        goodness=Goodness(
            float(attrs["chi2"]),
            float(attrs["dof"]),
            float(attrs["p_value"]),
            attrs["p_value_basis"],
        ),
        orbits=FittedOrbits(**{name: source.get(_orbit_path(name)) for name in _ORBITS}),
        limit=_read_limit(source) if "ensembles" in source else None,
        observable=attrs.get("observable"),
        dimension=float(attrs["mass_dimension"]) if "mass_dimension" in attrs else None,
        chain=read_chain(source),
        models={name: float(source["models/weight"][i]) for i, name in enumerate(models)},
        notes=tuple(source.json("notes")),
        accepted=tuple(source.json("accepted", ())),
        warnings=tuple(source.json("warnings")),
        scan=ContinuumScan(*(source[f"scan/{n}"] for n in _SCAN)) if "scan" in source else None,
    )
