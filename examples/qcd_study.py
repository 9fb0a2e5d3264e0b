"""The checks of docs/qcd.md, on the ensembles in examples/qcd: python examples/qcd_study.py [DIR]

Prints Markdown tables, and writes the figures coupling.png and r0.png.
"""

import sys
from collections.abc import Sequence
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.optimize import brentq, least_squares

import h4mpi

HBAR_C, R0, MU = 0.1973269804, 0.5, 4.0  # GeV·fm, fm, GeV
R0_LAMBDA = 0.613  # of MS-bar; this and r₀/a are from hep-ph/0502212
BETAS = (5.8, 5.95, 6.2)
R0_OVER_A = np.array([(3.673, 0.005), (4.898, 0.012), (7.380, 0.026)])
SPACINGS = [(R0 / value, R0 * error / value**2) for value, error in R0_OVER_A]
COLORS = ("#d55e00", "#009e73", "#56b4e9")
DIRECTORY = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "qcd"


def load(observable: str) -> list[h4mpi.Ensemble]:
    paths = sorted(DIRECTORY.glob("qcd-*.h5"), key=lambda path: int(path.stem[4:]))
    return [h4mpi.load(path, observable) for path in paths]


def written(value: float, error: float) -> str:
    if not error > 1e-9:
        return f"{value:.4g}" if np.isfinite(value) else ""
    digits = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{value:.{digits}f}({error * 10**digits:.0f})"


def table(title: str, *columns: object) -> None:
    print(f"\n| {title} | {' | '.join(map(str, columns))} |\n|{'---|' * (len(columns) + 1)}")


def row(label: str, values: Any, errors: Any, *more: str) -> None:
    print(f"| {' | '.join([label, *map(written, values, errors), *more])} |")


def new_axes() -> Any:
    return Figure(figsize=(7, 4.4), dpi=120, layout="constrained").add_subplot()


def limit(ensembles: Sequence[h4mpi.Ensemble], spacings: Sequence, **options: Any) -> Any:
    result = h4mpi.continuum_limit(ensembles, spacings, **options)
    for warning in result.warnings:
        print("warning:", warning, file=sys.stderr)
    return result


def dressing_functions() -> None:
    points = [2.0, 2.5, 3.0, 5.0]
    table("", *(f"{p:g} GeV" for p in points), "largest shift")
    for name in ("gluon", "ghost"):
        ensembles, options = load(name), {"mu": MU, "dressing": True, "at": points}
        whole = limit(ensembles, SPACINGS, **options)
        row(name, whole.value, whole.error, "")
        for label, part in (("coarsest", slice(1, 3)), ("finest", slice(0, 2))):
            fewer = limit(ensembles[part], SPACINGS[part], **options)
            shift = np.abs((fewer.value - whole.value) / fewer.error).max()
            row(f"without the {label}", fewer.value, fewer.error, f"{shift:.1f}σ")


def four_loops(p: float) -> float:
    """α_T. Λ is the usual constant of integration of dh/d ln p² = −Σ b_i h^(i+2)."""
    b, scale = (11, 102, 3040.48, 100541), R0_LAMBDA * np.exp(169 / 264) * HBAR_C / R0

    def regular(h: float) -> float:
        return float(1 / b[0] - b[1] * h / b[0] ** 2 - 1 / np.polyval(b[::-1], h)) / h**2

    def logarithm(h: float) -> float:
        return 1 / (b[0] * h) + b[1] / b[0] ** 2 * np.log(b[0] * h) + quad(regular, 0, h)[0]

    return 4 * np.pi * brentq(lambda h: logarithm(h) - 2 * np.log(p / scale), 1e-3, 0.5)


def coupling() -> None:
    ensembles = [
        h4mpi.combine(lambda d, g, p2, b=beta: 6 / b / (4 * np.pi) * p2**3 * d * g**2, gluon, ghost)
        for beta, gluon, ghost in zip(BETAS, load("gluon"), load("ghost"), strict=True)
    ]
    axes = new_axes()
    points = np.array([2.0, 2.5, 3.0, 3.75, 5.0, 7.0])
    table("α_T", *(f"{p:g} GeV" for p in points))
    for ensemble, beta, (a, _), color in zip(ensembles, BETAS, SPACINGS, COLORS, strict=True):
        own = h4mpi.extrapolate(ensemble, spacing=a)
        p = own.coordinates["p_gev"]
        axes.errorbar(p, own.value, own.error, fmt="o", ms=3, color=color, label=f"β = {beta}")
        own = h4mpi.extrapolate(ensemble, spacing=a, at=points[points < p.max()])
        missing = [""] * (len(points) - len(own.value))
        row(f"β = {beta}, after the H4 step", own.value, own.error, *missing)
    found, theory = limit(ensembles, SPACINGS, at=points), np.array(list(map(four_loops, points)))
    row("continuum", found.value, found.error)
    row("four loops", theory.round(3), 0 * theory)
    row("excess, in %", 100 * (found.value / theory - 1), 100 * found.error / theory)

    p = np.linspace(1.9, 7.8, 60)
    curve = limit(ensembles, SPACINGS, at=p)
    band = (curve.value - curve.error, curve.value + curve.error)
    axes.fill_between(p, *band, color="#003f7d", alpha=0.4, lw=0, zorder=3, label="continuum")
    axes.plot(p, list(map(four_loops, p)), "k--", label=f"four loops, r₀Λ = {R0_LAMBDA}")
    axes.set(xlabel="$p$ (GeV)", ylabel=r"the Taylor coupling $\alpha_T$")
    axes.legend()
    axes.figure.savefig("coupling.png")


def matching() -> None:
    """The finest spacing sets the unit. The others start 10% off, with errors of 20%."""
    published = np.array(SPACINGS) / SPACINGS[-1][0]
    error = np.hypot(published[:, 1], published[:, 0] * published[-1, 1])
    table("a/a(6.2)", *(f"β = {beta}" for beta in BETAS[:2]))
    row("from r₀", published[:2, 0], error[:2])
    loose = [(1.1 * a, 0.22 * a) for a, _ in SPACINGS[:2]] + [SPACINGS[-1][0]]
    for n2_min in (5, 0):
        fitted = limit(load("gluon"), loose, mu=MU, dressing=True, n2_min=n2_min).ensembles
        ratios = (fitted[key][:2] / loose[-1] for key in ("spacing", "spacing_error"))
        row(f"from the gluon, n² > {n2_min}", *ratios)


def sommer_scale(potential: h4mpi.Ensemble) -> tuple[float, float, np.ndarray]:
    """r²V′(r) = 1.65 on the smooth curve: r₀, its total error, and its jackknife shifts."""
    r = np.linspace(2.5, 0.45 * potential.geometry.lattice.size, 200)
    curve: Any = h4mpi.extrapolate(potential, at=r)
    derivative = r[:, None] ** 2 * np.gradient(np.eye(len(r)), r, axis=0)
    force = derivative @ curve.value
    i = int(np.argmax(force > 1.65))
    slope = np.gradient(force, r)[i]
    change = -derivative[i] / slope
    error = np.sqrt(change @ curve.covariance @ change)
    return r[i] - (force[i] - 1.65) / slope, error, (curve.samples - curve.value) @ change


def potentials() -> None:
    """Excited states die away as exp(−t/τ). One τ is fitted to all couplings, from t = 2 on."""
    lines, axes, series = [load(f"line{t}") for t in range(1, 9)], new_axes(), []
    for i in range(len(BETAS)):
        pairs = ((first[i], second[i]) for first, second in pairwise(lines))
        found = [sommer_scale(h4mpi.combine(lambda a, b: np.log(a / b), *pair)) for pair in pairs]
        found = list(takewhile(lambda own: own[1] < 0.1 * own[0], found))
        r0, error, shifts = map(np.array, zip(*found, strict=True))
        covariance = np.corrcoef(shifts) * np.outer(error, error)
        series.append((SPACINGS[i][0] * np.arange(1, len(r0) + 1), r0, covariance))

    def residuals(fit: np.ndarray) -> np.ndarray:
        parts = []
        for (t, r0, covariance), plateau in zip(series, fit[2:], strict=True):
            deviation = r0 - plateau * (1 - fit[0] * np.exp(-t / fit[1]))
            parts.append(np.linalg.solve(np.linalg.cholesky(covariance[1:, 1:]), deviation[1:]))
        return np.concatenate(parts)

    fit = least_squares(residuals, [0.3, 0.2, *(r0[-1] for _, r0, _ in series)])
    chi2, dof = 2 * fit.cost, len(fit.fun) - len(fit.x)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)) * max(chi2 / dof, 1))
    table("r₀/a", *(f"t = {t}" for t in range(1, len(lines))), "t → ∞", "published")
    for i, (t, r0, covariance) in enumerate(series):
        error, missing = np.sqrt(np.diag(covariance)), [""] * (len(lines) - 1 - len(t))
        ends = written(fit.x[2 + i], errors[2 + i]), written(*R0_OVER_A[i])
        row(f"β = {BETAS[i]}", r0, error, *missing, *ends)
        ratio = np.array([r0, error]) / R0_OVER_A[i, 0]
        axes.errorbar(t, *ratio, fmt="o:", color=COLORS[i], label=f"β = {BETAS[i]}")
    print(f"\nτ = {written(fit.x[1], errors[1])} fm, χ²/dof = {chi2:.0f}/{dof}")
    axes.axhspan(0.97, 1.03, color="0.92", zorder=0, label="within 3%")
    axes.set(xlabel="$t$ (fm)", ylabel="$r_0$ over its published value")
    axes.legend(loc="lower right")
    axes.figure.savefig("r0.png")


def cylinder(ensemble: Any, a: float, points: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """p̂²D within one unit of the diagonal, as a cubic in ln p̂, over its value at MU."""
    n, size = ensemble.n, ensemble.geometry.lattice.size
    n2, hat2 = (n**2).sum(axis=1), (4 * np.sin(np.pi * n / size) ** 2).sum(axis=1)
    kept = (n2 - n.sum(axis=1) ** 2 / 4 <= 1) & (n2 >= 3)
    u = np.log(np.sqrt(hat2[kept]) * HBAR_C / a)
    samples = (ensemble.bin_means.sum(axis=0) - ensemble.bin_means) / (len(ensemble.bin_means) - 1)
    weights = (ensemble.mean / ensemble.error)[kept]
    fits = np.polyfit(u, np.log(samples[:, kept] * hat2[kept]).T, 3, w=weights)
    curves = np.exp(np.vander(np.log([*points, MU]), 4) @ fits)
    curves = curves[:-1] / curves[-1]
    curves[np.log(points) > u.max()] = np.nan
    return curves.mean(axis=1), curves.std(axis=1) * np.sqrt(len(samples) - 1)


def common_practice() -> None:
    points = [2.0, 2.5, 3.0, 5.0, 7.0]
    table("gluon", *(f"{p:g} GeV" for p in points))
    ensembles, spacings = load("gluon"), np.array(SPACINGS)[:, 0]
    cut = np.array([cylinder(e, a, points) for e, a in zip(ensembles, spacings, strict=True)])
    for beta, own in zip(BETAS, cut, strict=True):
        row(f"cylinder, β = {beta}", *own)
    for degree, label in ((1, "a²"), (2, "a² and a⁴")):
        limits = np.full((2, len(points)), np.nan)
        for i, (values, errors) in enumerate(cut.transpose(2, 1, 0)):
            if (seen := np.isfinite(values)).sum() > degree:
                x, y, weights = spacings[seen] ** 2, values[seen], 1 / errors[seen]
                fit, variance = np.polyfit(x, y, degree, w=weights, cov="unscaled")
                limits[:, i] = fit[-1], np.sqrt(variance[-1, -1])
        row(f"cylinder, extrapolated in {label}", *limits)
    found = limit(ensembles, SPACINGS, mu=MU, dressing=True, at=points)
    row("h4mpi, statistical error", found.value, found.statistical_error)
    row("h4mpi, total error", found.value, found.error)


if __name__ == "__main__":
    for part in (dressing_functions, coupling, matching, potentials, common_practice):
        part()
