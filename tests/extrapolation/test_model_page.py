"""docs/model.md is complete and true: a dense implementation of it gets the product's numbers.

Nothing here imports the fit's own terms, priors or solver. The numbers are read from the page.
"""

import ast
import importlib
import math
import pkgutil
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import ROOT, only_models
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

import h4mpi
from benchmarks.theories import TUNING, simulate
from h4mpi.fit.model import Prior

PAGE = (ROOT / "docs" / "model.md").read_text().replace("−", "-")
TABLE = dict(re.findall(r"^\| `([A-Z_]+)` \| (.*?) \|", PAGE.partition("## Constants")[2], re.M))
LATTICES, MU, POINTS = {12: 0.14, 16: 0.105}, 3.0, np.array([1.9, 2.4, 3.7, 5.0])
INVARIANTS = [(4,), (6,), (4, 4), (8,), (4, 6), (4, 4, 4)]


def number(name):
    text = TABLE[name]
    return ast.literal_eval(f"{{{text}}}" if ":" in text else text)


def prior(name):
    """The centre, the widths below and above, and the rates."""
    parts = TABLE[name].split("; ")
    centre = math.log(5) if parts[0] == "ln 5" else float(parts[0])
    spread = ast.literal_eval(parts[1]) if parts[1] != "fixed" else None
    rates = {k: ast.literal_eval(f"({v},)") for k, v in (part.split(" ", 1) for part in parts[2:])}
    return centre, spread, rates


def constants_of(module):
    return {
        name: value for name, value in vars(module).items() if name.isupper() and name[0] != "_"
    }


def test_the_table_holds_every_prior_and_is_true():
    everywhere = {}
    for found in pkgutil.walk_packages(h4mpi.__path__, "h4mpi."):
        if found.name.split(".")[1] in ("fit", "curves", "effects", "analysis"):
            everywhere |= constants_of(importlib.import_module(found.name))
    assert {name for name, own in everywhere.items() if isinstance(own, Prior)} <= set(TABLE)
    for name in TABLE:
        if isinstance(value := everywhere[name], Prior):
            assert prior(name) == (value.centre, value.spread, value.rates), name
        else:
            assert number(name) == value, name


def columns(k2, p2, hat, a, lowest, span):
    """Yields the prior, the column, and the powers of the rates in its width."""

    def series(k2):
        u = (2 * np.log(k2) - np.log(span).sum()) / np.log(span[1] / span[0])
        return chebvander(u, number("CURVE_DEGREE")).T

    def fading(k2):
        return np.vstack([k2**0, series(k2)[1:] * np.sqrt(lowest / k2).clip(max=2)])

    t, size = series(k2), a**2 * k2 / 8
    major, minor, log = number("ARTIFACT_DEGREES"), number("MINOR_DEGREES"), np.log(4 * size) / 2
    for d, column in enumerate(t):
        yield ("TREND", column, {}) if d < 2 else ("BENDS", column, {"degree": d - 2})
    for factors in INVARIANTS:
        sums = [2 / math.factorial(n) * (hat**n).sum(axis=1) for n in factors]
        invariant = np.prod(sums / (a**2 * (k2 + 0.1 * lowest)), axis=0)
        j = sum(n - 2 for n in factors) // 2
        variants = [(1, major[2 * j], 0, 0), (log, minor[2 * j], 0, 1)]
        variants += [(size**n, minor[2 * j + 2 * n], n, n) for n in ((1, 2) if j == 1 else (1,))]
        for factor, highest, n, logs in variants:
            powers = {"order": j - 1 + n, "factors": len(factors) - 1, "logarithm": logs}
            for d in range(highest + 1):
                yield "ANISOTROPIC", invariant * factor * t[d], powers | {"degree": d}
    yield "ANISOTROPIC", np.log(p2 / k2), {"order": 1}
    for n, logs in product((1, 2, 3, 4), (0, 1)):
        for d in range((minor if logs else major)[2 * n] + 1):
            powers = {"order": n - 1, "degree": d, "logarithm": logs}
            yield "ISOTROPIC", size**n * log**logs * t[d], powers
    soft, s = a**2 * lowest / 8, fading(k2) - fading(np.array([MU**2]))
    for logs, d in product((0, 1), range(number("INFRARED_DEGREE") + 1)):
        column = soft * (np.log(4 * soft) / 2) ** logs * s[d]
        yield "INFRARED", column, {"degree": d, "logarithm": logs}


def dense_model(ensembles):
    """For ln F in p-hat: X, ln y, its variance, the curve's columns, and each column's prior."""
    parts = []
    for ensemble, (size, fm) in zip(ensembles, LATTICES.items(), strict=True):
        a, n2 = fm / 0.1973269804, (ensemble.n**2).sum(axis=1)
        kept = (n2 > 5) & (n2 <= 3 * size**2 / 16)
        ap = 2 * np.pi * ensemble.n[kept] / size
        hat = 2 * np.sin(ap / 2)
        squares = [(v**2).sum(axis=1) / a**2 for v in (hat, ap)]
        parts.append((*squares, hat, a, ensemble.mean[kept], ensemble.error[kept]))
    k2, p2, y, error = (np.concatenate([part[i] for part in parts]) for i in (0, 1, 4, 5))
    ends = p2.min(), np.array([k2.min(), p2.max()])
    each = [list(columns(*part[:4], *ends)) for part in parts]
    matrix = np.vstack([np.transpose([column for _, column, _ in own]) for own in each])
    kinds = [(name, powers) for name, _, powers in each[0]] + [("UNIT", {})]
    matrix = np.column_stack([matrix, np.arange(len(y)) < len(parts[0][0])])
    at = np.append(POINTS, MU) ** 2
    outputs = [c * (k in ("TREND", "BENDS")) for k, c, _ in columns(at, at, at[:, None], 1, *ends)]
    curve = np.column_stack([*outputs, 0 * at])
    return matrix, np.log(y / np.median(y)), (error / y) ** 2, curve[:-1] - curve[-1], kinds


def scans(matrix, z, variance, kinds):
    """For each prior: its members, all its widths, and their posterior probabilities."""
    first, last, step = number("LN_AMPLITUDES")
    widths, options = np.empty(len(kinds)), {}
    for name in dict.fromkeys(name for name, _ in kinds):
        centre, spread, rates = prior(name)
        members = [i for i, (own, _) in enumerate(kinds) if own == name]
        powers = np.array([[kinds[i][1].get(rate, 0) for rate in rates] for i in members])
        shapes = [np.prod(np.array(r, float) ** powers, axis=1) for r in product(*rates.values())]
        widths[members] = shapes[-1] * np.exp(centre)
        if spread:
            grid = np.arange(first, last + step / 2, step)
            ln_prior = -(((grid - centre) / np.where(grid > centre, *spread[::-1])) ** 2) / 2
            options[name] = members, shapes, grid, ln_prior
    found = {}
    for rough, name in product((True, False), options):
        members, shapes, grid, ln_prior = options[name]
        if rough and len(shapes) > 8:
            shapes = [shapes[i] for i in (0, len(shapes) // 6, len(shapes) // 2, -1)]
        widths[members] = 0
        rest, ln_z, ln_det = np.diag(variance) + matrix * widths**2 @ matrix.T, [], []
        for shape in shapes:
            own = matrix[:, members] * shape**2 @ matrix[:, members].T
            for ln_a in grid:
                root = cho_factor(rest + np.exp(2 * ln_a) * own, check_finite=False)
                ln_det.append(2 * np.log(np.diag(root[0])).sum())
                ln_z.append(-(z @ cho_solve(root, z) + ln_det[-1]) / 2)
        tried = np.array([shape * np.exp(ln_a) for shape in shapes for ln_a in grid])
        probability, order = softmax(ln_z + np.tile(ln_prior, len(shapes))), np.argsort(ln_det)
        found[name] = members, tried[order], probability[order]
        widths[members] = tried[probability.argmax()]
    return widths, found.values()


@pytest.mark.parametrize("name", ["gluon-like, a²p²", "Z factor"])
@pytest.mark.long
def test_a_dense_implementation_of_the_page(monkeypatch, name):
    ensembles = [
        replace(
            simulate(TUNING[name], size, a, 20_000, size, 1 + a), bin_means=None, bin_counts=None
        )
        for size, a in LATTICES.items()
    ]
    matrix, z, variance, curve, kinds = dense_model(ensembles)
    likeliest, scanned = scans(matrix, z, variance, kinds)
    count = number("PRIOR_DRAWS")
    draws = np.tile(likeliest, (count, 1))
    for (members, tried, probability), prime in zip(scanned, (2, 3, 5, 7), strict=True):
        rank = np.argsort(np.argsort(np.arange(1, count + 1) * prime**0.5 % 1))
        levels = (number("QUANTILES") * rank // count + 0.5) / number("QUANTILES")
        draws[:, members] = tried[np.searchsorted(probability.cumsum(), levels)]
    gains, unknown = [], []
    for widths in draws:
        covariance = np.diag(variance) + matrix * widths**2 @ matrix.T
        gains.append(curve * widths**2 @ np.linalg.solve(covariance, matrix).T)  # G S Xᵀ C⁻¹
        unknown.append((((curve - gains[-1] @ matrix) * widths) ** 2).sum(axis=1))  # G S W⁻¹ S Gᵀ
    gain = np.mean(gains, axis=0)
    value = np.exp(gain @ z)
    statistics = value * np.sqrt(gain**2 @ variance)
    artifacts = value * np.sqrt(np.mean(unknown, axis=0) + np.var(gains @ z, axis=0))

    only_models(monkeypatch, "ln F in p-hat")
    result = h4mpi.continuum_limit(ensembles, list(LATTICES.values()), mu=MU, at=POINTS)
    # This expands about the data, the product about its fit. That can flip a draw of the priors.
    assert (np.abs(result.value - value) < 0.2 * result.error).all()
    assert_allclose(result.budget["statistics"], statistics, rtol=0.03)
    assert_allclose(result.budget["artifacts"], artifacts, rtol=0.05)
