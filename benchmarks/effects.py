"""Are the errors true when ensembles differ in more than a²? Exactly known theories again.

    python -m benchmarks.effects [--seeds 2] [--only box|linear|known|sea]

Prints Markdown tables of the rms pull and the mean relative error, for the terms of `--box`,
of order a, of `--artifact` and of the pion mass.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

import h4mpi
from benchmarks import one_loop
from benchmarks.functions import running
from benchmarks.measure import heading, row
from benchmarks.theories import HELD_OUT, TUNING, Point, Theory, simulate
from h4mpi._types import Floats
from h4mpi._units import HBAR_C
from h4mpi.ensemble.spacing import Spacing
from h4mpi.parallel.launcher import use_one_thread

THEORIES = TUNING | HELD_OUT
MU, POINTS = 3.0, np.array([1.0, 1.25, 1.5, 2.0, 4.0, 5.0])  # GeV
CONFIGS = 3000
Figures = tuple[float, float, int]  # the mean squared pull, the mean relative error, the warnings

# The box. Each effect is a factor, of the momenta and of L in 1/GeV.

Effect = Callable[[Point, float], Floats]


def _off_axis(p: Point) -> Floats:
    """p^[4]/(p²)² less its mean over the directions."""
    if p.ap is None:
        return 0 * p.p2
    return (p.ap**4).sum(axis=1) / (p.ap**2).sum(axis=1) ** 2 - 0.5


BOX_TUNING: dict[str, Effect] = {
    "none": lambda p, box: 1 + 0 * p.p2,
    "2 exp(−mL)": lambda p, box: 1 - 2 * np.exp(-0.6 * box) / (1 + p.p2),
    "8 exp(−mL)": lambda p, box: 1 - 8 * np.exp(-0.6 * box) / (1 + p.p2),
    "1/(pL)²": lambda p, box: 1 + 1.5 / (p.p2 * box**2),
}
BOX_HELD_OUT: dict[str, Effect] = {
    "1/(pL)⁴": lambda p, box: 1 - 150 / (p.p2 * box**2) ** 2,
    "a shifted mass": lambda p, box: (
        (p.p2 + 0.3) / (p.p2 + 0.3 * (1 + 30 * np.exp(-0.35 * box) / (0.35 * box) ** 1.5 / 5))
    ),
    "1/(pL)³ by direction": lambda p, box: 1 + 12 * (1 + 2 * _off_axis(p)) / (p.p2 * box**2) ** 1.5,
    "1/L⁴, running": lambda p, box: 1 + 90 / box**4 / (p.p2 + 0.5) * running(p.p2, 0.2, 0.3),
    "1/pL": lambda p, box: 1 - 0.15 / (np.sqrt(p.p2) * box),
}
BOX_EFFECTS = BOX_TUNING | BOX_HELD_OUT


@dataclass(frozen=True)
class Design:
    lattices: tuple[tuple[int, float], ...]  # L/a, and a in fm
    box: float | None = None  # of the result

    @property
    def spacings(self) -> list[float]:
        return [a for _, a in self.lattices]


DESIGNS = {
    "shrinking": Design(((16, 0.136), (16, 0.102), (20, 0.068))),
    "growing": Design(((10, 0.136), (16, 0.102), (28, 0.068))),
    "one odd box": Design(((12, 0.136), (18, 0.102), (24, 0.068))),
    "five, to infinity": Design(
        ((12, 0.136), (12, 0.102), (16, 0.102), (24, 0.102), (24, 0.068)), np.inf
    ),
    "one coupling, to infinity": Design(((12, 0.102), (16, 0.102), (24, 0.102)), np.inf),
}


def in_boxes(
    theory: Theory, effect: Effect, design: Design, seed: list[int]
) -> list[h4mpi.Ensemble]:
    made: list[h4mpi.Ensemble] = []
    for size, a in design.lattices:

        def boxed(p: Point, box: float = size * a / HBAR_C) -> Floats:
            return theory(p) * effect(p, box)

        made.append(simulate(boxed, size, a, CONFIGS, [*seed, len(made)], factor=1 + a))
    return made


def box_trial(effect: str, design_name: str, seed: int) -> Figures:
    """Each seed takes another theory. One coupling keeps its terms in a², so it has none."""
    design = DESIGNS[design_name]
    theory = list(THEORIES.values())[(2 * seed + list(BOX_EFFECTS).index(effect)) % len(THEORIES)]
    if len(set(design.spacings)) == 1:
        theory = TUNING["free"]
    stream = [seed, list(BOX_EFFECTS).index(effect), list(DESIGNS).index(design_name)]
    made = in_boxes(theory, BOX_EFFECTS[effect], design, stream)
    result = h4mpi.continuum_limit(
        made, design.spacings, mu=MU, n2_min=0, at=POINTS, box=design.box
    )
    box = (design.box or max(size * a for size, a in design.lattices)) / HBAR_C
    at = Point(np.append(POINTS, MU) ** 2)
    exact = theory(at) * BOX_EFFECTS[effect](at, box)
    return figures(result, exact[:-1] / exact[-1])


def own_box_trial(propagator: one_loop.Propagator, seed: int) -> Figures:
    """One loop, summed in each ensemble's own box."""
    design = DESIGNS["five, to infinity"]
    made: list[h4mpi.Ensemble] = []
    for size, a in design.lattices:
        n, values = propagator.on_lattice(size, a, loop_box=1)
        made.append(
            one_loop.with_noise(propagator.particle, size, n, values, 1000, [seed, len(made)])
        )
    result = h4mpi.continuum_limit(
        made,
        design.spacings,
        mu=one_loop.MU,
        dressing=True,
        n2_min=0,
        at=POINTS[POINTS != 4],
        box=np.inf,
    )
    return figures(result, propagator.dressing(POINTS[POINTS != 4]))


# Artifacts of order a.

EQUAL_BOXES = Design(((16, 0.12), (24, 0.08), (32, 0.06)))


def _mass(k2: Floats) -> Floats:
    """A quark's mass function, in GeV."""
    return 0.3 / (1 + (k2 / 0.8) ** 1.2) + 0.03 * running(k2, 0.2, -4 / 11)


def _ak(p: Point) -> Floats:
    return np.sqrt(p.a2k2)


LINEAR_TUNING: dict[str, Theory] = {
    "none": TUNING["gluon-like, a²p²"],
    "mass function, a|p|": lambda p: _mass(p.k2()) * (1 + 0.1 * _ak(p)),
    "mass function, aM": lambda p: _mass(p.k2()) * (1 - 0.5 * p.a * _mass(p.k2())),
    "mass function, added ap²": lambda p: _mass(p.k2()) + 0.002 * p.a * p.k2(),
}
LINEAR_HELD_OUT: dict[str, Theory] = {
    "Z factor, a|p| and a²p²": lambda p: (
        running(p.k2(), 0.1, -0.2) * (1 - 0.03 * _ak(p) + 0.008 * p.a2k2)
    ),
    "loop, am": lambda p: 1 / ((p.k2() + 0.5 * (1 + 0.35 * p.a)) * (1 - 15 * p.bubble(0.7))),
    "mass function, added a|p|Λ": lambda p: _mass(p.k2()) + 0.01 * _ak(p),
    "two poles, a|p| ln": lambda p: (
        (1 / (p.k2() + 0.3) + 2 / (p.k2() + 6)) * (1 + _ak(p) * (0.04 - 0.01 * p.log))
    ),
}
LINEAR_THEORIES = LINEAR_TUNING | LINEAR_HELD_OUT


def linear_trial(name: str, mu: float | None, linear: bool | None, seed: int) -> Figures:
    theory, stream = LINEAR_THEORIES[name], [seed, list(LINEAR_THEORIES).index(name)]
    made = [
        simulate(theory, size, a, CONFIGS, [*stream, size], even_in_a=False)
        for size, a in EQUAL_BOXES.lattices
    ]
    result = h4mpi.continuum_limit(
        made, EQUAL_BOXES.spacings, mu=mu, n2_min=0, at=POINTS, linear=linear
    )
    exact = theory(Point(np.append(POINTS, MU) ** 2))
    return figures(result, exact[:-1] / (exact[-1] if mu else 1))


# A known artifact. Each guess is a function of the true relative artifact, and of the momenta.

GUESSES: dict[str, Callable[[Floats, Point], Floats] | None] = {
    "not given": None,
    "right": lambda true, p: true,
    "too small by 1.5": lambda true, p: true / 1.5,
    "running": lambda true, p: true * running(p.p2, 1.0, 0.2),
    "tree level only": lambda true, p: p.p2 / p.k2() - 1,
    "wrong isotropic part": lambda true, p: true + 0.01 * p.a2k2,
    "unrelated": lambda true, p: 0.03 * p.sum(4) / p.a2k2 - 0.01 * p.a2k2,
}


def known_artifact(
    theory: Theory, ensemble: h4mpi.Ensemble, spacing: float, guess: str
) -> h4mpi.Ensemble:
    a, ap = spacing / HBAR_C, 2 * np.pi * ensemble.n / ensemble.geometry.lattice.size
    p = Point((ap**2).sum(axis=1) / a**2, a, ap)
    function = GUESSES[guess]
    assert function
    values = function(theory(p) / theory(Point(p.p2)) - 1, p)
    return replace(ensemble, mean=values, bin_means=None, bin_counts=None)


def known_trial(guess: str, seed: int) -> Figures:
    """Each seed takes another theory."""
    theory, lattices = list(THEORIES.values())[seed % len(THEORIES)], EQUAL_BOXES.lattices
    made = [simulate(theory, size, a, CONFIGS, [seed, size], 1 + a) for size, a in lattices]
    artifact = None
    if GUESSES[guess]:
        pairs = zip(made, EQUAL_BOXES.spacings, strict=True)
        artifact = [known_artifact(theory, ensemble, a, guess) for ensemble, a in pairs]
    result = h4mpi.continuum_limit(
        made, EQUAL_BOXES.spacings, mu=MU, artifact=artifact, accept="wrong-artifact"
    )
    exact = theory(Point(np.append(result.coordinates["p_gev"], MU) ** 2))
    return figures(result, exact[:-1] / exact[-1])


# The pion mass. Each is a theory at x = m_π² in GeV².


def _log(x: float) -> float:
    return float(xlogy(x, x))


def _gluon(p: Point, mass2: float) -> Floats:
    return (1 - 0.015 * p.a2k2) / ((p.k2() + mass2) * running(p.k2(), 0.2, 13 / 22))


SEA_TUNING: dict[str, Callable[[float, Point], Floats]] = {
    "none": lambda x, p: TUNING["Z factor"](p),
    "a gluon mass": lambda x, p: _gluon(p, 0.6 - 0.5 * x),
    "a power, with a logarithm": lambda x, p: (
        TUNING["ghost-like, both terms"](p) * (1 + (0.7 * x + 0.2 * _log(x)) / (1 + p.p2))
    ),
}
SEA_HELD_OUT: dict[str, Callable[[float, Point], Floats]] = {
    "a loop of heavier fields": lambda x, p: 1 + 8 * p.bubble((0.5 + 1.5 * x) ** 0.5),
    "a shifted Λ": lambda x, p: running(p.k2(), 0.1 * (1 + 1.2 * x), -0.4) * (1 + 0.006 * p.a2k2),
    "a condensate": lambda x, p: (
        HELD_OUT["two poles, both terms"](p) * (1 - (2 * x - 0.8 * _log(x)) / (1.2 + p.p2) ** 2)
    ),
    "a Gaussian": lambda x, p: (
        HELD_OUT["Gribov-Stingl, a²p²"](p) * (1 + (0.4 * x - 0.6 * x**2) * np.exp(-p.p2 / 4))
    ),
    "1/p, and am": lambda x, p: (
        HELD_OUT["sin p, running"](p) * (1 - 0.35 * x / np.sqrt(0.5 + p.p2) + 0.1 * p.a * x)
    ),
    "a pion cloud": lambda x, p: _gluon(p, 0.5) * (1 + 0.9 * x * np.log1p(0.8 / (p.p2 + 2 * x))),
}
SEA_THEORIES = SEA_TUNING | SEA_HELD_OUT
# L/a, a in fm, and m_π in GeV.
SEAS = {
    "one mass each": ((12, 0.16, 0.22), (16, 0.12, 0.33), (24, 0.08, 0.45)),
    "two each": tuple((n, 1.92 / n, m) for n in (12, 20) for m in (0.25 + 0.002 * n, 0.42)),
    "one to three, in other boxes": (
        *((16, 0.15, 0.22), (14, 0.15, 0.32), (12, 0.15, 0.44)),
        *((18, 0.11, 0.3), (16, 0.11, 0.41), (24, 0.08, 0.36)),
    ),
}


def in_seas(name: str, design: str, seed: int) -> list[h4mpi.Ensemble]:
    stream = [seed, list(SEA_THEORIES).index(name), list(SEAS).index(design)]
    return [
        replace(
            simulate(partial(SEA_THEORIES[name], mass**2), size, a, CONFIGS, [*stream, i], 1 + a),
            pion_mass=mass,
            scale=Spacing(a),
        )
        for i, (size, a, mass) in enumerate(SEAS[design])
    ]


def sea_trial(name: str, design: str, seed: int) -> Figures:
    result = h4mpi.continuum_limit(in_seas(name, design, seed), mu=MU, n2_min=0, at=POINTS)
    exact = SEA_THEORIES[name](0.135**2, Point(np.append(POINTS, MU) ** 2))
    return figures(result, exact[:-1] / exact[-1])


def figures(result: h4mpi.Extrapolation, exact: Floats) -> Figures:
    pulls, relative = (result.value - exact) / result.error, result.error / np.abs(exact)
    return float(np.mean(pulls**2)), float(np.mean(relative)), bool(result.warnings)


def summary(trials: ArrayLike) -> str:
    square, error, warned = np.reshape(trials, (-1, 3)).mean(axis=0)
    text = f"{square**0.5:.2f} ({100 * error:.2g}%)"
    return f"{text}, {warned:.0%} warned" if warned else text


def cell(pool: Executor, trial: Callable[[int], Figures], seeds: int) -> str:
    return summary(list(pool.map(trial, range(seeds))))


def box_table(pool: Executor, seeds: int) -> None:
    heading("The box", "effect, in all designs", "pull (error)")
    found = []  # [effect, design, seed]
    for effect in BOX_EFFECTS:
        each = [pool.map(partial(box_trial, effect, name), range(seeds)) for name in DESIGNS]
        found.append([list(trials) for trials in each])
        row(effect, summary(found[-1]))
    heading("The box", "design, with all effects", "pull (error)")
    for name, trials in zip(DESIGNS, np.swapaxes(found, 0, 1), strict=True):
        row(name, summary(trials))
    for propagator in (one_loop.Propagator("gluon", 13), one_loop.Propagator("ghost", 13)):
        row(
            f"five, one-loop {propagator}",
            cell(pool, partial(own_box_trial, propagator), 3 * seeds),
        )


def linear_table(pool: Executor, seeds: int) -> None:
    heading("Artifacts of order a", "theory", "by default", "with --mu")
    for name in LINEAR_THEORIES:
        cases = ((None, None), (MU, None))
        row(name, *(cell(pool, partial(linear_trial, name, *case), seeds) for case in cases))


def known_table(pool: Executor, seeds: int) -> None:
    heading("A known artifact", "the artifact is", "pull (error)")
    for guess in GUESSES:
        row(guess, cell(pool, partial(known_trial, guess), len(THEORIES) * max(seeds // 2, 1)))


def sea_table(pool: Executor, seeds: int) -> None:
    heading("The pion mass", "theory", *SEAS, "all")
    found = []  # [theory, design, seed]
    for name in SEA_THEORIES:
        each = [pool.map(partial(sea_trial, name, design), range(seeds)) for design in SEAS]
        found.append([list(trials) for trials in each])
        row(name, *map(summary, found[-1]), summary(found[-1]))
    held_out = np.array(found[len(SEA_TUNING) :])
    row("all held out", *map(summary, held_out.swapaxes(0, 1)), summary(held_out))


def main() -> None:
    tables = {"box": box_table, "linear": linear_table, "known": known_table, "sea": sea_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", choices=list(tables))
    args = parser.parse_args()
    use_one_thread()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, table in tables.items():
            if args.only in (None, name):
                table(pool, args.seeds)


if __name__ == "__main__":
    main()
