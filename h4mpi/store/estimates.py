"""The values, parameters and posterior of a result, with a covariance for each part of a budget.

A covariance is stored as one factor. An attribute says how many of its columns each part has.
"""

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import ARTIFACTS, SPACINGS, STATISTICS, Budget, Estimate
from h4mpi.extrapolation.errors.parameters import Parameters
from h4mpi.extrapolation.errors.posterior import Posterior, curve_of
from h4mpi.store import hdf5

MAX_DENSE_SHELLS = 4096
UNSPLIT = "total"  # the only part of the parameters of format versions 1 to 3
_FORMULA = "covariance = diag(diagonal) + factor diag(sign) factor^T"


def write_values(out: hdf5.Writer, estimate: Estimate) -> None:
    total, statistics, shell = estimate.total, estimate.budget[STATISTICS], ("shell",)
    if len(estimate.value) <= MAX_DENSE_SHELLS:
        out.array(
            "continuum/covariance", total.dense(), ("shell", "shell_b"), "the total covariance"
        )
    out.attributes(statistical_modes=len(statistics.signs), budget=_modes(estimate))
    out.array("continuum/covariance_diagonal", total.diagonal, shell, _FORMULA)
    if len(estimate.budget) > 1:
        out.array(
            "continuum/statistical_diagonal", statistics.diagonal, shell, "its statistical part"
        )
    _write_parts(out, "budget/", estimate, ("part", "shell"))
    _write_factor(out, "continuum/", estimate, "shell", "mode")


def read_values(source: hdf5.Reader) -> Estimate:
    value = source["continuum/value"]
    if "budget" in source.attrs:
        return _read(source, "continuum/", value, source.json("budget"), source["budget/diagonal"])

    # Format versions 1 to 3 have a statistical and a systematic covariance.
    diagonal, own = (
        source["continuum/covariance_diagonal"],
        source.get("continuum/statistical_diagonal"),
    )
    modes = {STATISTICS: int(source.attrs["statistical_modes"])}
    if own is None:
        return _read(source, "continuum/", value, modes, [diagonal])
    modes[ARTIFACTS] = -1
    if "continuum/spacing_error" not in source:
        return _read(source, "continuum/", value, modes, [own, diagonal - own])
    # Of the spacings they have only the error, which is moved out of the systematic diagonal.
    spacings = source["continuum/spacing_error"] ** 2
    diagonals = [own, diagonal - own - spacings, spacings]
    return _read(source, "continuum/", value, modes | {SPACINGS: 0}, diagonals)


def write_parameters(out: hdf5.Writer, parameters: Parameters) -> None:
    estimate, axis = parameters.estimate, ("parameter",)
    out.attributes(parameter_budget=_modes(estimate))
    out.array("fit/value", estimate.value, axis, "the fitted parameter")
    out.array("fit/error", estimate.error, axis, "its total error")
    out.array(
        "fit/covariance", estimate.total.dense(), (*axis, "parameter_b"), "the total covariance"
    )
    _write_parts(out, "fit/budget_", estimate, ("parameter_part", *axis))
    _write_factor(out, "fit/", estimate, "parameter", "parameter_mode")


def read_parameters(source: hdf5.Reader) -> Parameters | None:
    if not (names := tuple(source.json("parameter_names"))):
        return None
    if "parameter_budget" in source.attrs:
        modes, diagonals = source.json("parameter_budget"), source["fit/budget_diagonal"]
    else:
        modes, diagonals = {UNSPLIT: 0}, [source["fit/error"] ** 2]
    return Parameters(names, _read(source, "fit/", source["fit/value"], modes, diagonals))


def write_posterior(out: hdf5.Writer, posterior: Posterior) -> None:
    estimate = posterior.estimate
    layout = {
        "quantities": posterior.lengths,
        "budget": {part: len(own.signs) for part, own in estimate.budget.items()},
        "anchor": posterior.anchor,
    }
    out.attributes(posterior_layout=hdf5.as_json(layout))
    out.array("posterior/nodes", posterior.nodes, ("node",), "p or R, in the units of --at")
    out.array("posterior/value", estimate.value, ("quantity",), "each curve at the nodes")
    if len(posterior.sensitivity) > 1 or curve_of(0) in posterior:
        text = "the derivative of the curve with respect to ln a"
        out.array("posterior/sensitivity", posterior.sensitivity, ("ensemble", "node"), text)
    _write_factor(out, "posterior/", estimate, "quantity", "quantity_mode")


def read_posterior(source: hdf5.Reader) -> Posterior | None:
    if "posterior_layout" not in source.attrs:
        return None
    layout, nodes, value = (
        source.json("posterior_layout"),
        source["posterior/nodes"],
        source["posterior/value"],
    )
    diagonals = np.zeros((len(layout["budget"]), len(value)))
    sensitivity = source.get("posterior/sensitivity")
    return Posterior(
        nodes,
        _read(source, "posterior/", value, layout["budget"], diagonals),
        layout["quantities"],
        np.zeros((1, len(nodes))) if sensitivity is None else sensitivity,
        tuple(layout["anchor"]) if layout["anchor"] else None,
    )


def _modes(estimate: Estimate) -> str:
    return hdf5.as_json({part: len(own.signs) for part, own in estimate.budget.items()})


def _write_parts(out: hdf5.Writer, prefix: str, estimate: Estimate, axes: tuple[str, str]) -> None:
    parts = estimate.budget.values()
    out.array(
        f"{prefix}error", np.array([own.error for own in parts]), axes, "each part of the error"
    )
    text = "the diagonal of its covariance, beside its columns of the factor"
    out.array(f"{prefix}diagonal", np.array([own.diagonal for own in parts]), axes, text)


def _write_factor(out: hdf5.Writer, group: str, estimate: Estimate, axis: str, mode: str) -> None:
    """And the samples."""
    if len(estimate.total.signs):
        out.array(f"{group}covariance_factor", estimate.total.factor, (axis, mode), _FORMULA)
        out.array(f"{group}covariance_sign", estimate.total.signs, (mode,), _FORMULA)
    if estimate.samples is not None:
        out.array(f"{group}samples", estimate.samples, ("bin", axis), "jackknife samples")
    if estimate.bootstrap is not None:
        out.array(f"{group}bootstrap", estimate.bootstrap, ("resample", axis), "bootstrap samples")


def _read(
    source: hdf5.Reader,
    group: str,
    value: Floats,
    modes: dict[str, int],
    diagonals: list[Floats] | Floats,
) -> Estimate:
    """`modes` has each part's number of columns, or −1 for all that are left."""
    factor, signs = np.empty((len(value), 0)), np.empty(0)
    if f"{group}covariance_factor" in source:
        factor, signs = source[f"{group}covariance_factor"], source[f"{group}covariance_sign"]
    budget: Budget = {}
    start = 0
    for (part, count), diagonal in zip(modes.items(), diagonals, strict=True):
        end = len(signs) if count < 0 else start + count
        budget[part] = Covariance(diagonal, factor[:, start:end], signs[start:end])
        start = end
    return Estimate(value, budget, source.get(f"{group}samples"), source.get(f"{group}bootstrap"))
