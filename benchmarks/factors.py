"""Are the errors of Z and of Λ true? Theories with known answers.

    python -m benchmarks.factors [--seeds 1] [--only z|chiral-quarks|lambda]

The Z factors have the artifacts of one-loop clover quarks. Each trial draws its own condensates,
higher orders, Λ and noise. The pseudoscalar also has a pole, and goes through `chiral_limit`.
Domain-wall and overlap quarks have large artifacts at tree level, and precise data on one ray.
"""

import argparse
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from multiprocessing import get_context

import numpy as np

import h4mpi
from benchmarks.measure import heading, row
from h4mpi._types import Floats, Ints
from h4mpi._units import HBAR_C
from h4mpi.geometry import Lattice, Momenta
from h4mpi.parallel.launcher import use_one_thread
from h4mpi.perturbation import FactorRunning, TaylorRunning

# L/a, a in fm, and g² over the plaquette, for β = 6.0, 6.2 and 6.4.
LATTICES = ((16, 0.0932, 1.684), (24, 0.0678, 1.577), (32, 0.0513, 1.487))
LAMBDAS = {0: 0.242, 2: 0.31, 3: 0.34, 4: 0.29}  # GeV, by the number of flavours
OPERATORS = "qspvat"
LAMBDA_ERROR, MASSES, BINS, MOST_ORBITS = 0.05, (0.025, 0.05, 0.075), 40, 400
Figures = tuple[float, float, int]  # the mean squared pull, the mean relative error, the warnings


@dataclass(frozen=True)
class Quarks:
    csw: float
    size: float  # of the artifact, over that of one loop
    flavours: int = 0
    exponentiated: bool = False
    slope: float = 0.0  # of that size in ln p
    stated_csw: float | None = None  # of the artifact that the fit is given, if it is another

    def __str__(self) -> str:
        words = [f"c_SW = {self.csw:g}", f"size {self.size:g}", f"{self.flavours} flavours"]
        if self.exponentiated:
            words.append("exponentiated")
        if self.slope:
            words.append("running")
        if self.stated_csw is not None:
            words.append(f"given for {self.stated_csw:g}")
        return ", ".join(words)


TUNING = (Quarks(1.0, 1.0), Quarks(1.769, 1.6), Quarks(1.2, 1.6, stated_csw=1.0))
HELD_OUT = (
    Quarks(0.0, 1.3, flavours=2),
    Quarks(1.5, 1.3, flavours=3, exponentiated=True),
    Quarks(1.4, 1.5, flavours=4, slope=-0.15, stated_csw=1.6),
)
THEORIES = TUNING + HELD_OUT


@cache
def orbits_of(size: int) -> tuple[Ints, Floats]:
    """All low orbits and an even share of the rest, with their momenta."""
    geometry = Momenta(Lattice.parse(size, antiperiodic_time=True))
    n = geometry.orbits()
    p2 = (geometry.momenta(n) ** 2).sum(axis=1)
    n = n[np.argsort(p2, kind="stable")][: (p2 <= 7.4).sum()]
    kept = np.union1d(np.arange(80), np.linspace(0, len(n) - 1, MOST_ORBITS - 80).astype(int))
    return n[kept], geometry.momenta(n[kept])


def noise(p2: Floats, rng: np.random.Generator) -> Floats:
    """(bin, orbit), relative. As in real data, the orbits share most of it."""
    shared = np.array([0.003 + 0 * p2, 0.002 * np.log(p2 / 9), 0.03 / (p2 + 1)])
    own = 0.001 * np.sqrt(1 + 10 / p2) * rng.normal(size=(BINS, len(p2)))
    return np.sqrt(BINS) * (rng.normal(size=(BINS, 3)) @ shared + own)


def z_trial(
    theory: Quarks, design: tuple[int, ...], known: bool, operator: str, seed: int
) -> Figures:
    rng = np.random.default_rng([seed, THEORIES.index(theory), OPERATORS.index(operator), *design])
    stated = LAMBDAS[theory.flavours]
    true_lambda = stated * np.exp(LAMBDA_ERROR * rng.normal())
    running = FactorRunning.of(theory.flavours, true_lambda, operator, "ri-prime", 2.0)
    orders, condensates = rng.normal(size=3), rng.normal(size=3) * [0.35, 0.6, 1.0]

    made, artifacts, truths = [], [], []
    for size, a, coupling in (LATTICES[i] for i in design):
        n, ap = orbits_of(size)
        p2 = (ap**2).sum(axis=1) * (HBAR_C / a) ** 2
        scale = np.sqrt(p2 + (6 * true_lambda) ** 2 * np.exp(-p2 / (4 * true_lambda) ** 2 / 2))
        curve = np.exp(running.ln_value(scale) + running.unknown_orders(scale) @ orders)
        curve *= np.exp((p2[:, None] + 0.5) ** -np.arange(1.0, 4) @ condensates)
        make = partial(
            h4mpi.Ensemble.from_points,
            n,
            lattice=size,
            antiperiodic_time=True,
            spacing=a,
            bin_size=1,
        )
        rows = make(np.arange(len(n)), np.ones(len(n)))  # where each of `n` lies among the orbits
        loop = np.empty(len(n))
        loop[rows.mean.astype(int)] = h4mpi.one_loop_artifact(
            rows, operator, csw=theory.csw, coupling=coupling
        ).mean
        effect = theory.size * (p2 / 9) ** (theory.slope / 2) * loop
        truths.append(0.8 - 0.5 * a)
        values = truths[-1] * curve * (np.exp(effect) if theory.exponentiated else 1 + effect)
        samples = values * (1 + noise(p2, rng))
        made.append(_without_its_pole(make, samples, p2, rng) if operator == "p" else make(samples))
        csw = theory.csw if theory.stated_csw is None else theory.stated_csw
        artifacts.append(h4mpi.one_loop_artifact(rows, operator, csw=csw, coupling=coupling))

    result = h4mpi.z_factors(
        made,
        operator=operator,
        nf=theory.flavours,
        lambda_=(stated, LAMBDA_ERROR * stated),
        artifact=artifacts if known else None,
    )
    return _figures(result, truths)


def _figures(result: h4mpi.Extrapolation, truths: list[float]) -> Figures:
    value, error = np.transpose([result.parameters[f"Z{i + 1}"] for i in range(len(truths))])
    pulls = (value - truths) / error
    return float(np.mean(pulls**2)), float(np.mean(error / truths)), bool(result.warnings)


def _without_its_pole(
    make: partial, samples: Floats, p2: Floats, rng: np.random.Generator
) -> h4mpi.Ensemble:
    at_masses = [
        make((1 + 0.06 / (m * (p2 + 0.5)) + 0.4 * m) / samples * (1 + 0.1 * noise(p2, rng)), mass=m)
        for m in MASSES
    ]
    return h4mpi.combine(np.reciprocal, h4mpi.chiral_limit(at_masses, pole="value"))


# Chiral quarks in SMOM: L/a and 1/a in GeV, with twisted momenta from 2 to 4 GeV.

CHIRAL_LATTICES = ((24, 1.73), (32, 2.3), (40, 2.9))
CHIRAL_ACTIONS = ("domain wall", "overlap")
RAY = np.array([-1, 0, 1, 0, 0, 1, 1, 0]) / np.sqrt(2)


def tree_level(action: str, ap: Floats, height: float) -> Floats:
    """Z_q of free quarks, projected with the continuum's p. Tadpoles lower the `height` of the
    wall, or the ρ of the overlap operator, to about 1."""
    sine2, wilson = (np.sin(ap) ** 2).sum(axis=1), (1 - np.cos(ap)).sum(axis=1) - height
    if action == "overlap":
        kinetic = 2 * height * (np.sqrt(sine2 + wilson**2) + wilson) / sine2
    else:
        w = 1 + wilson
        b = 1 + w**2 + sine2
        kinetic = ((b + np.sqrt(b**2 - 4 * w**2)) / 2 - 1) / sine2 * height * (2 - height)
    return kinetic * (ap * np.sin(ap)).sum(axis=1) / (ap**2).sum(axis=1)


def chiral_quark_trial(action: str, operator: str, seed: int) -> Figures:
    rng = np.random.default_rng([seed, CHIRAL_ACTIONS.index(action), OPERATORS.index(operator)])
    running = FactorRunning.of(
        3, LAMBDAS[3] * np.exp(LAMBDA_ERROR * rng.normal()), operator, "smom", 3
    )
    orders, condensates = rng.normal(size=3), rng.normal(size=3) * [0.35, 0.6, 1.0]
    height, tadpoles = rng.uniform([0.95, 0], [1.25, 0.3]) + np.array([action == "overlap", 0]) / 3
    loops = rng.normal(size=2) * [0.015, 0.01]
    made, truths = [], []
    for size, cutoff in CHIRAL_LATTICES:
        p = np.linspace(2, 4, 12)
        ap, x = np.outer(p / cutoff, RAY), (p / cutoff) ** 2
        curve = np.exp(running.ln_value(p) + running.unknown_orders(p) @ orders)
        curve *= np.exp((p[:, None] ** 2 + 0.5) ** -np.arange(1.0, 4) @ condensates)
        effect = tree_level(action, ap[:, :4], height + tadpoles * np.log(cutoff / 2.3))
        effect *= 1 + (2.3 / cutoff) ** 0.2 * x * (loops[0] + loops[1] * np.log(x))
        truths.append(0.9 - 0.3 / cutoff)
        samples = truths[-1] * curve * effect * (1 + 0.03 * noise(p**2, rng))
        options = {"space": "pair", "twisted": True, "units": "ap", "spacing": HBAR_C / cutoff}
        made.append(h4mpi.Ensemble.from_points(ap, samples, lattice=size, bin_size=1, **options))  # type: ignore[arg-type]
    stated = (LAMBDAS[3], LAMBDA_ERROR * LAMBDAS[3])
    result = h4mpi.z_factors(made, operator=operator, scheme="smom", nf=3, lambda_=stated, mu=3)
    return _figures(result, truths)


# Λ. The lattices reach 10 GeV, and have the artifacts of three propagators, with loops.

TAYLOR_LATTICES = ((16, 0.1), (24, 0.068), (32, 0.052))


def lambda_trial(flavours: int, design: tuple[int, ...], seed: int) -> Figures:
    rng = np.random.default_rng([seed, flavours, *design])
    true = 0.25 + 0.02 * flavours
    running, orders = TaylorRunning(flavours, true), rng.normal(size=2)
    condensate, second = rng.uniform(0.5, 3), 3 * rng.normal()
    tree, loop, logarithm, infrared = rng.normal(size=4) * [0.3, 0.02, 0.01, 0.3]
    made = []
    for size, a in (TAYLOR_LATTICES[i] for i in design):
        n = orbits_of(size)[0]
        n = np.unique(np.sort(n[n.any(axis=1)], axis=1), axis=0)
        ap = 2 * np.pi * n / size
        ap2, hat2 = (ap**2).sum(axis=1), (4 * np.sin(ap / 2) ** 2).sum(axis=1)
        p2 = ap2 * (HBAR_C / a) ** 2
        scale = np.sqrt(p2 + (7 * true) ** 2 * np.exp(-p2 / (5 * true) ** 2 / 2))
        curve = np.exp(running.ln_value(scale) + running.unknown_orders(scale) @ orders)
        curve *= (
            1 + condensate * np.log(3 + p2) ** -0.2 * 1.25 / (p2 + 0.6) + second / (p2 + 2) ** 2
        )
        artifacts = (ap2 / hat2) ** (3 + tree) * (1 + hat2 * (loop + logarithm * np.log(hat2)))
        values = curve * artifacts * (1 + infrared * a**2)
        samples = values * (1 + noise(p2, rng))
        made.append(
            h4mpi.Ensemble.from_points(n, samples, lattice=size, spacing=(a, 0.004 * a), bin_size=1)
        )
    if len(made) > 1:
        result = h4mpi.continuum_limit(made, taylor=True, nf=flavours)
    else:
        result = h4mpi.extrapolate(made[0], taylor=True, nf=flavours)
    value, error = result.parameters["lambda"]
    return ((value - true) / error) ** 2, error / true, bool(result.warnings)


def summary(trials: list[Figures]) -> str:
    squares, errors, warned = np.transpose(trials)
    text = f"{squares.mean() ** 0.5:.2f} ({100 * np.median(errors):.2g}%)"
    return f"{text}, {warned.mean():.0%} warned" if warned.any() else text


def z_table(pool: Executor, seeds: int) -> None:
    cases = {
        "one spacing": ((0,), False),
        "three": ((0, 1, 2), False),
        "three, with --artifact": ((0, 1, 2), True),
    }
    heading("Z", "theory, for all six operators", *cases)
    totals: list[list[Figures]] = [[] for _ in cases]
    for theory in THEORIES:
        jobs = list(zip(*product(OPERATORS, range(seeds)), strict=True))
        found = [list(pool.map(partial(z_trial, theory, *case), *jobs)) for case in cases.values()]
        row(str(theory), *map(summary, found))
        for total, trials in zip(totals, found, strict=True):
            total += trials
    row("all", *map(summary, totals))


def chiral_quark_table(pool: Executor, seeds: int) -> None:
    heading("Z in SMOM", "quarks", "three spacings")
    jobs = list(zip(*product(OPERATORS, range(2 * seeds)), strict=True))
    for action in CHIRAL_ACTIONS:
        row(action, summary(list(pool.map(partial(chiral_quark_trial, action), *jobs))))


def lambda_table(pool: Executor, seeds: int) -> None:
    heading("Λ", "lattices", "0 to 4 flavours")
    jobs = list(zip(*product(range(5), range(4 * seeds)), strict=True))
    for name, design in (("the finest", (2,)), ("all three", (0, 1, 2))):
        designs = [design] * len(jobs[0])
        row(name, summary(list(pool.map(lambda_trial, jobs[0], designs, jobs[1]))))


def main() -> None:
    tables = {"z": z_table, "chiral-quarks": chiral_quark_table, "lambda": lambda_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", choices=list(tables))
    args = parser.parse_args()
    use_one_thread()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, table in tables.items():
            if args.only in (None, name):
                table(pool, args.seeds)


if __name__ == "__main__":
    main()
