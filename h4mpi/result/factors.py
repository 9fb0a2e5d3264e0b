"""The table of Z factors that a paper prints: a row for each coupling, a column for each factor."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from h4mpi._notation import bracketed
from h4mpi._report import Table
from h4mpi._types import Floats
from h4mpi.fit.estimate import Estimate
from h4mpi.fit.spacings import DISTINCT_SPACINGS
from h4mpi.result.core import Result

LATEX_HEAD = "% Z factors from h4mpi."


class Comparison(NamedTuple):
    """Of a current's factor at one coupling. Each is a value with its error."""

    spacing: float
    known: tuple[float, float]
    fitted: tuple[float, float]

    @property
    def pull(self) -> float:
        return (self.fitted[0] - self.known[0]) / math.hypot(self.fitted[1], self.known[1])


def has_factors(result: Result) -> bool:
    return result.settings["method"] == "renormalize"


def spacings_of(result: Result) -> Floats:
    """Of each coupling."""
    assert result.limit and result.limit.group is not None
    return result.limit.stated_spacing[np.unique(result.limit.group, return_index=True)[1]]


def symbol(operator: str) -> str:
    """As in Z_P/Z_S."""
    if not re.fullmatch("[qspvat]q?(/[qspvat]q?)?", operator):
        return f"Z({operator})"
    return "/".join(f"Z_{own[0].upper()}".replace("Q", "q") for own in operator.split("/"))


def factor_columns(result: Result) -> dict[str, Estimate]:
    """By operator, with a value for each coupling."""
    assert result.fitted
    names, estimate, count = result.fitted.names, result.fitted.estimate, len(spacings_of(result))
    if "operator" in result.settings:
        return {result.settings["operator"]: estimate.keep(slice(count))}
    rows = {
        own: np.array([names.index(f"Z{own}{i + 1}") for i in range(count)])
        for own in "qspvat"
        if f"Z{own}1" in names
    }
    found = {own: estimate.keep(index) for own, index in rows.items()}
    if "p" in rows and "s" in rows:
        ratio, relative = found["p"].value / found["s"].value, np.diag(1 / estimate.value)
        gradient = ratio[:, None] * (relative[rows["p"]] - relative[rows["s"]])
        found["p/s"] = estimate.propagated(ratio, gradient)
    return found


def ward_comparison(result: Result) -> list[Comparison]:
    """Empty unless both routes are there."""
    current, *known = result.settings.get("ward", [None])
    if current not in (fits := result.settings.get("fits", ())):
        return []
    own = result.coordinates["fit"] == fits.index(current)
    fitted = zip(result.value[own], result.error[own], strict=True)
    return list(map(Comparison, spacings_of(result), map(tuple, known), fitted))


def in_the_continuum(result: Result) -> dict[str, Estimate]:
    """By operator: the relative error that Z gives to a line in a², at a = 0.

    An error that falls as a² only tilts that line. Independent ones grow on the way.
    """
    squares = spacings_of(result) ** 2
    if squares.max() < DISTINCT_SPACINGS**2 * squares.min():
        return {}
    weights = np.linalg.pinv(np.vander(squares, 2))[1]
    columns = factor_columns(result).items()
    return {name: own.propagated(np.ones(1), (weights / own.value)[None]) for name, own in columns}


def paper_table(result: Result) -> Table:
    cells = {"a (fm)": [f"{a:.4g}" for a in spacings_of(result)]}
    for name, own in factor_columns(result).items():
        cells[symbol(name)] = list(map(bracketed, own.value, own.error))
    return Table(cells, f"In MS-bar at {result.settings['mu']:g} GeV:")


def further_tables(result: Result) -> Iterator[Table]:
    spacings, limits = spacings_of(result), in_the_continuum(result)
    rows: dict[tuple[str, str], Estimate] = {}
    for name, own in factor_columns(result).items():
        rows |= {
            (symbol(name), f"{a:.4g}"): own.keep(np.array([i])) for i, a in enumerate(spacings)
        }
        rows |= {(symbol(name), "0"): limits[name]} if limits else {}
    cells = dict(zip(("", "a (fm)"), map(list, zip(*rows, strict=True)), strict=True))
    for part in ("total", *next(iter(rows.values())).budget):
        errors = [own.budget.get(part, own.total).error[0] / own.value[0] for own in rows.values()]
        cells[part] = [f"{100 * error:.2f}" for error in errors]
    remark = "A row with a = 0 is what survives in a matrix element that a line in a² takes there."
    yield Table(cells, "The errors, in percent:", remark * bool(limits))
    if compared := ward_comparison(result):
        cells = {
            "a (fm)": [f"{own.spacing:.4g}" for own in compared],
            "Ward identity": [bracketed(*own.known) for own in compared],
            "from zq": [bracketed(*own.fitted) for own in compared],
            "difference": [f"{own.pull:+.1f}σ" for own in compared],
        }
        yield Table(cells, f"{symbol(result.settings['ward'][0])} by two routes:")


def csv_columns(result: Result) -> dict[str, Floats]:
    found = {"spacing": spacings_of(result)}
    for name, own in factor_columns(result).items():
        label = "/".join(f"Z{part}" for part in name.split("/"))
        found |= {label: own.value, f"{label}_error": own.error}
    return found


def latex(result: Result) -> str:
    """A `tabular` that needs no package."""
    table = paper_table(result)
    heads = ["$a$ (fm)"]
    for head in list(table.columns)[1:]:
        text = re.sub(r"[^\w()/ ]|_", " ", head)  # of a user's operator
        heads.append(f"${head}$" if head.startswith("Z_") else text)
    lines = [
        " & ".join(row) + r" \\" for row in [heads, *zip(*table.columns.values(), strict=True)]
    ]
    start = [
        f"{LATEX_HEAD} {table.title[:-1]}",
        rf"\begin{{tabular}}{{{'l' * len(heads)}}}",
        r"\hline",
    ]
    return "\n".join([*start, lines[0], r"\hline", *lines[1:], r"\hline", r"\end{tabular}", ""])
