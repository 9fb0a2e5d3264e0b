"""What the report of a result says: a few values, the fit, and what qualifies it."""

import re

import numpy as np

from h4mpi._notation import bracketed
from h4mpi._options import option
from h4mpi._report import Row, Table, labelled
from h4mpi._types import Floats
from h4mpi._units import HBAR_C
from h4mpi.fit.prediction import relative_size
from h4mpi.result.core import Result
from h4mpi.result.factors import further_tables, has_factors, paper_table
from h4mpi.result.parts import ContinuumScan, Limit

_SHOWN_VALUES, _SHOWN_MODELS, _SHOWN_WINDOWS = 8, 3, 4
_MOST_ASKED = 30  # points of --at that are shown in full
_PARAMETER_DIMENSIONS = {"V0": 1, "sigma": 2, "r0": -1}  # of mass; the others have none
_PHYSICAL = {"lambda": "GeV, in MS-bar", "condensate": "GeV², the coefficient of 1/p²"}


def blocks(result: Result, with_warnings: bool) -> list[list[Row] | Table]:
    found: list[list[Row] | Table] = []
    if has_factors(result):
        found += [paper_table(result), *further_tables(result)]
    if not has_factors(result) or "at" in result.settings:
        found.append(_values(result))
    if result.limit:
        found.append(_ensembles(result, result.limit))
    if result.limit and result.limit.sensitivity is not None:
        found.append(_artifacts(result, result.limit))
    rows = _request(result) + _fit(result) + labelled("accepted", result.accepted)
    rows += labelled("note", result.notes)
    rows += _correlated_fit(result)
    if with_warnings:
        rows += labelled("warning", result.warnings)
    found.append(rows)
    if scan := result.scan:
        windows = {"p2_max": scan.p2_max, "shells": scan.dof, "chi2/dof": scan.chi2 / scan.dof}
        found.append(
            _sampled(windows, {}, _SHOWN_WINDOWS, "windows", "Against the exact continuum:")
        )
    return found


def _values(result: Result) -> Table:
    columns = result.coordinates | {"value": result.value, "error": result.error}
    if result.systematic:
        columns |= result.budget
    digits = dict.fromkeys(["error", *result.budget], 2) | {"value": 7}
    return _sampled(
        columns, digits, _MOST_ASKED if "at" in result.settings else _SHOWN_VALUES, "values"
    )


def _request(result: Result) -> list[Row]:
    s, geometry = result.settings, result.geometry
    elsewhere = ("method", "order", "n2_min", "n2_max", "resampling", "at", "spacing_error", "ward")
    options = [
        name
        if value is True
        else f"{name} {value:g}"
        if isinstance(value, float)
        else f"{name} {' '.join(map(str, value))}"
        if isinstance(value, list)
        else f"{name} {value}"
        for name, value in s.items()
        if name not in elsewhere and value is not False
    ]
    rows = [("observable", result.observable)] if result.observable else []
    rows.append(("method", ", ".join([result.label, *options])))
    if "fits" in s:
        return rows
    if result.limit:
        return [*rows, ("normalised", _normalisation(result))]
    variable = "R²" if geometry.space == "position" else "n²"
    window = f"{s['n2_min']:g} < {variable} ≤ {s['n2_max']:g}: {len(result.orbits.mean)} orbits"
    errors = "propagated from the orbits" if s["resampling"] == "none" else s["resampling"]
    errors += ", plus systematic" if result.systematic else ", statistical only"
    rows.append(("lattice", f"{geometry.lattice}, {geometry.space} space; terms in a²p² remain"))
    return [*rows, ("window", window), ("errors", errors), ("removed", _removed(result))]


def _normalisation(result: Result) -> str:
    s, unit = result.settings, result.units.of_points
    if "operator" in s:
        return f"the curve is Z in {s['scheme']} at p, over Z in MS-bar at {s['mu']:g} GeV"
    name = result.observable or "F"
    name = f"p² × {name}" if s["dressing"] else name
    dimension = s.get("dimension", 0)
    units = result.units.of_values(dimension)
    if "mu" in s:
        value = f"{s['mu'] ** dimension:.6g} {units}" if s.get("mom") and dimension else "1"
        text = f"{name} is {value} at {s['mu']:g} {unit}, by a free factor for each ensemble"
        if dimension and not s.get("mom") and unit == result.units.momentum:
            text += f". With {option.mom(True)} it would be μ^{dimension:g} there"
        return text
    units = f"in {units}" if dimension else "taken to have no dimension"
    if "zero_at" in s:
        zero = f"0 at {s['zero_at']:g} {unit}"
        return f"{name} is {units}, and is {zero}, by a free constant for each ensemble"
    return f"not at all: {name} is {units}, and the ensembles must agree as they are"


def _removed(result: Result) -> str:
    """Of one ensemble."""
    orbits = result.orbits
    if orbits.corrected is None:
        curve = result.value[orbits.shell]
        artifact = orbits.mean - orbits.residual * orbits.error - curve
    else:
        curve, artifact = orbits.corrected, orbits.mean - orbits.corrected
    rms, largest = map(_percent, relative_size(artifact, curve))
    return f"artifacts that break rotations: {rms} rms over the orbits, and at most {largest}"


def _fit(result: Result) -> list[Row]:
    fit = result.goodness
    verdict = "no p-value:" if np.isnan(fit.p_value) else f"p = {fit.p_value:.2g};"
    rows = [("fit", f"χ²/dof = {fit.chi2:.1f}/{round(fit.dof, 1):g}, {verdict} {fit.basis}")]
    rows += [("model", f"{w:6.1%}  {name}") for name, w in result.models.items()][:_SHOWN_MODELS]
    for name, budget in result.parameter_budget.items():
        if "fits" in result.settings and re.fullmatch(r"Z[qspvat]\d+", name):
            continue  # it stands in the table
        text = _parameter(result, name)
        if len(budget) > 1:
            text += f" ({', '.join(f'{part} {error:.2g}' for part, error in budget.items())})"
        rows.append(("parameter", text))
    return rows + _scan(result.scan) if result.scan else rows


def _parameter(result: Result, name: str) -> str:
    """In lattice units, and also in GeV if the spacing is known."""
    value, error = result.parameters[name]
    text = f"{name} = {value:.6g} ± {error:.2g}"
    if name.split()[0] in result.settings.get("effects", ()):
        return f"{text}, the size of your effect"
    if re.fullmatch(r"Z\d+", name):
        return f"{text} in MS-bar at {result.settings['mu']:g} GeV"
    if name in _PHYSICAL:
        return f"{text} {_PHYSICAL[name]}"
    power = _PARAMETER_DIMENSIONS.get(name.split()[0])
    if not power:
        return f"{text}, without dimension"
    if power < 0:
        physical = result.limit or "r_fm" in result.coordinates
        return f"{text} {result.units.length}" if physical else f"{text} in units of a"
    square = "²" if power == 2 else ""
    text += f" in units of 1/a{square}"
    if spacing := result.settings.get("spacing"):
        unit = (HBAR_C / spacing) ** power
        error = np.hypot(error, value * power * result.settings.get("spacing_error", 0) / spacing)
        text += f", or {value * unit:.6g} ± {error * unit:.2g} GeV{square}"
    return text


def _correlated_fit(result: Result) -> list[Row]:
    """For a smooth curve, in the units that --at takes."""
    kept, c = result.independent_points, result.coordinates
    if result.orbits.corrected is None or has_factors(result) or len(kept) == len(result.value):
        return []
    physical = c.get(result.units.coordinate)
    x = np.sqrt(c.get("p2", c.get("r2", 0))) if physical is None else physical
    # Rounding must not take an end of the window outside it.
    inside = x[kept].clip(x.min() * 1.001, x.max() / 1.001)
    text = (
        f"the curve is smooth, so only {len(kept)} of its {len(x)} values are independent. For a "
        f"correlated fit to them, take {option.at} {' '.join(f'{point:.4g}' for point in inside)}"
    )
    return [("note", text)]


def _scan(scan: ContinuumScan) -> list[Row]:
    reach = "no window has χ²/dof ≤ 2"
    if (i := scan.reach) is not None:
        reach = f"p² = {scan.p2_max[i]:.3g}, mean error {scan.relative_error[i]:.2%}"
        if i == len(scan.dof) - 1:
            reach += " (the end of the window)"
    whole = f"correlated χ²/dof = {scan.chi2[-1]:.1f}/{scan.dof[-1]}"
    return [("continuum", whole), ("reach", reach)]


def _ensembles(result: Result, limit: Limit) -> Table:
    dimension, units = result.settings.get("dimension", 0), result.units
    sizes = limit.lattice[:, :-1].min(axis=1) * limit.spacing
    columns = {
        "ensemble": limit.names,
        "lattice": ["x".join(map(str, extents)) for extents in limit.lattice],
        f"L ({units.length})": [f"{size:.2f}" for size in sizes],
        f"stated a ({units.length})": list(
            map(bracketed, limit.stated_spacing, limit.stated_spacing_error)
        ),
        f"fitted a ({units.length})": list(map(bracketed, limit.spacing, limit.spacing_error)),
    }
    if limit.group is not None and len(set(limit.group)) < len(limit.group):
        columns["group"] = [str(group + 1) for group in limit.group]
    if limit.constant.any():
        unit = f" ({units.of_values(dimension)})" if dimension else ""
        columns[f"constant{unit}"] = list(map(bracketed, limit.constant, limit.constant_error))
    elif not has_factors(result):  # whose readers would take it for Z
        columns["factor"] = list(map(bracketed, limit.factor, limit.factor_error))
    columns["χ²/dof"] = [f"{c:.0f}/{d:.0f}" for c, d in zip(limit.chi2, limit.dof, strict=True)]
    return Table(columns)


def _artifacts(result: Result, limit: Limit) -> Table:
    assert limit.sensitivity is not None
    assert limit.anisotropic is not None and limit.isotropic is not None

    def size(rms_and_largest: Floats) -> str:
        return "{} ({})".format(*map(_percent, rms_and_largest))

    def shift(change: Floats) -> str:
        """Where it matters most."""
        errors = np.divide(change, result.error, out=0 * change, where=result.error > 0)
        i, x = np.abs(errors).argmax(), next(iter(result.coordinates.values()))
        unit = result.units.of_points
        return f"{change[i]:+.2g} at {x[i]:.3g} {unit}, or {abs(errors[i]):.1f}σ"

    columns = {
        "ensemble": limit.names,
        "breaking rotations": list(map(size, limit.anisotropic)),
        "isotropic": list(map(size, limit.isotropic)),
    }
    columns |= {part: list(map(size, sizes)) for part, sizes in limit.effects.items()}
    columns["1% more in a moves the result by"] = list(map(shift, limit.sensitivity))
    return Table(columns, "The artifacts that were removed, as their rms (and their largest):")


def _percent(fraction: float) -> str:
    return f"{fraction:.1%}" if fraction < 0.1 else f"{fraction:.0%}"


def _sampled(
    columns: dict[str, np.ndarray], digits: dict[str, int], most: int, noun: str, title: str = ""
) -> Table:
    """At most so many rows, evenly spread."""
    count = len(next(iter(columns.values())))
    rows = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    cells = {
        name: [f"{value:.{digits.get(name, 5)}g}" for value in values[rows]]
        for name, values in columns.items()
    }
    return Table(
        cells, title, f"({len(rows)} of {count} {noun} shown)" if len(rows) < count else ""
    )
