"""Are the error bars of curves true? Exactly known functions, over many noise seeds.

    python -m benchmarks.limits [--seeds 10] [--only continuum|smooth|one-loop]

Prints Markdown tables of the rms pull and the mean relative error. Exits with status 1 if a target
is missed.
"""

import argparse
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np

import h4mpi
from benchmarks import cylinder, functions, one_loop, theories
from benchmarks.measure import heading, row
from h4mpi._types import Floats, Ints
from h4mpi.geometry import make_geometry
from h4mpi.parallel.launcher import use_one_thread

BOX, MU = 2.88, 3.0  # fm and GeV
CONTINUUM = [(sizes, configs) for sizes in ((24, 48), (24, 32, 48)) for configs in (1000, 100_000)]
SMOOTH = [(extent, cut) for extent in (48, 64) for cut in (0.29, 0.32)]
QCD_LATTICES = {12: 0.1361, 16: 0.1021, 24: 0.0678}  # those of examples/qcd; spacings in fm
PROPAGATORS = [
    one_loop.Propagator("gluon", 8),
    one_loop.Propagator("gluon", 13),
    one_loop.Propagator("ghost", 13),
]
WINDOWS: dict[str, dict[str, Any]] = {"default": {}, "widest": {"n2_min": 0, "p2_max": 9.8}}
MOMENTA = np.array([2.0, 2.5, 3.0, 3.5, 4.5, 5.0])  # GeV
Z_FACTORS = {
    "linear in p̂⁴": lambda s: (
        0.8 * functions.running(s.hat2, 0.1, -0.2) + 0.012 * s.hat4 / (s.hat2 + 0.1)
    ),
    "from sin p": lambda s: functions.running(s.hat2, 0.2, 0.1) * (s.sin2 / s.p2) ** 0.08,
    "polynomial": lambda s: (
        functions.running(s.p2, 0.05, -0.15) * (1 + 0.25 * (s.p2 - s.hat2) / s.p2)
    ),
    "with a loop": lambda s: (1 + 6 * s.bubble(0.1)) * ((s.hat2 + 0.01) / (s.p2 + 0.01)) ** 0.25,
}


def continuum_trial(
    name: str, sizes: tuple[int, ...], configs: int, seed: int
) -> tuple[float, float, int]:
    """The mean squared pull, the mean relative error and the warnings, renormalised at MU."""
    known = theories.TUNING | theories.HELD_OUT
    stream = [seed, list(known).index(name), configs, len(sizes)]
    ensembles = [
        theories.simulate(known[name], size, BOX / size, configs, [*stream, size], 1 + size / 100)
        for size in sizes
    ]
    result = h4mpi.continuum_limit(ensembles, [BOX / size for size in sizes], mu=MU)
    exact = known[name](theories.Point(np.append(result.coordinates["p_gev"], MU) ** 2))
    return _figures(result, exact[:-1] / exact[-1])


def cut_ensemble(name: str, extent: int, cut: float, seed: int | list[int]) -> h4mpi.Ensemble:
    """As in RI-MOM work: momenta near the diagonal, which share nearly all of a noise of 0.1%."""
    geometry = make_geometry((24, 24, 24, extent), antiperiodic_time=True)
    n = geometry.orbits()  # type: ignore[attr-defined]
    p = 2 * np.pi * (n + np.array([0, 0, 0, 0.5])) / geometry.periods
    p2 = (p**2).sum(axis=1)
    keep = ((p**4).sum(axis=1) < cut * p2**2) & (p2 < 7.5)
    rng, u = np.random.default_rng(seed), np.log(p2[keep])
    noise = rng.normal(size=(50, 3)) @ [u**0, 0.3 * u, 0.1 * u**2] + 0.3 * rng.normal(
        size=(50, len(u))
    )
    samples = Z_FACTORS[name](functions.Sums.lattice(p[keep])) * (1 + 0.007 * noise)
    return h4mpi.Ensemble.from_points(
        n[keep], samples, lattice=geometry.lattice.extents, antiperiodic_time=True, bin_size=1
    )


def smooth_trial(name: str, extent: int, cut: float, seed: int) -> tuple[float, float, int]:
    stream = [seed, list(Z_FACTORS).index(name), extent, round(100 * cut)]
    result = h4mpi.extrapolate(cut_ensemble(name, extent, cut, stream), "smooth")
    return _figures(result, Z_FACTORS[name](functions.Sums.continuum(result.p2)))


def one_loop_trial(
    propagator: one_loop.Propagator,
    exact: list[tuple[Ints, Floats]],
    configs: int,
    window: str,
    seed: int,
) -> list[tuple[float, float, float]]:
    """For the fit and for the cylinder cut: the mean squared pull, distance and relative error."""
    stream, spacings = [seed, PROPAGATORS.index(propagator), configs], list(QCD_LATTICES.values())
    ensembles = [
        one_loop.with_noise(propagator.particle, size, n, values, configs, [*stream, size])
        for size, (n, values) in zip(QCD_LATTICES, exact, strict=True)
    ]
    fit = h4mpi.continuum_limit(
        ensembles, spacings, mu=one_loop.MU, dressing=True, at=MOMENTA, **WINDOWS[window]
    )
    cut = cylinder.continuum(ensembles, spacings, MOMENTA, one_loop.MU)
    truth = propagator.dressing(MOMENTA)
    return [
        (
            float(np.mean(((value - truth) / error) ** 2)),
            float(np.mean((value / truth - 1) ** 2)),
            float(np.mean((error / truth) ** 2)),
        )
        for value, error in ((fit.value, fit.error), cut)
    ]


def _figures(result: h4mpi.Extrapolation, exact: np.ndarray) -> tuple[float, float, int]:
    pulls = (result.value - exact) / result.error
    return (
        float(np.mean(pulls**2)),
        float(np.mean(result.error / np.abs(exact))),
        len(result.warnings),
    )


@dataclass
class Tables:
    """Prints each table, and remembers the cases that miss their target."""

    pool: Executor
    seeds: range
    missed: list[str] = field(default_factory=list)

    def smooth(self) -> None:
        heading("One ensemble, 24³×T", "function", *(f"T = {t}, cut {c}" for t, c in SMOOTH))
        for name in Z_FACTORS:
            row(name, *(self._cell(partial(smooth_trial, name, *case), 1.3) for case in SMOOTH))

    def continuum(self) -> None:
        titles = (f"{len(sizes)} spacings, {configs:,}" for sizes, configs in CONTINUUM)
        heading("The continuum limit", "function", *titles)
        for name in theories.TUNING | theories.HELD_OUT:
            trials = (partial(continuum_trial, name, *case) for case in CONTINUUM)
            row(name, *(self._cell(trial, 1.5) for trial in trials))
        start = time.perf_counter()
        continuum_trial("free", (24, 32, 48), 1000, 0)
        print(f"\nOne fit of 24⁴, 32⁴ and 48⁴: {time.perf_counter() - start:.1f} s")

    def one_loop(self) -> None:
        figures = ("pull", "distance", "error")
        cut = (f"cylinder: {figure}" for figure in figures)
        heading("One-loop propagators", "propagator", "configurations", "window", *figures, *cut)
        for propagator, configs, window in product(PROPAGATORS, (100, 1000), WINDOWS):
            exact = [propagator.on_lattice(*lattice) for lattice in QCD_LATTICES.items()]
            trials = self.pool.map(
                partial(one_loop_trial, propagator, exact, configs, window), self.seeds
            )
            fit, cylinder_cut = np.sqrt(np.mean(list(trials), axis=0))
            cells = []
            for pull, distance, error in (fit, cylinder_cut):
                cells += [f"{pull:.2f}", f"{distance:.2%}", f"{error:.2%}"]
            row(propagator, configs, window, *cells)
            if not (0.5 <= fit[0] <= 1.3 and fit[1] <= cylinder_cut[1] / 2):
                self.missed.append(f"{propagator}, {configs} configurations, {window} window")

    def _cell(self, trial: partial, largest_pull: float) -> str:
        square, error, warned = np.mean(list(self.pool.map(trial, self.seeds)), axis=0)
        if square**0.5 > largest_pull or warned:
            self.missed.append(str(trial.args))
        return f"{square**0.5:.2f} ({100 * error:.2g}%)" + (
            f", {warned:.0%} warned" if warned else ""
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", choices=("smooth", "continuum", "one-loop"))
    args = parser.parse_args()
    use_one_thread()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        tables = Tables(pool, range(args.seeds))
        parts = {
            "smooth": tables.smooth,
            "continuum": tables.continuum,
            "one-loop": tables.one_loop,
        }
        for name, print_table in parts.items():
            if args.only in (None, name):
                print_table()
    print("\nMissed: " + "; ".join(tables.missed) if tables.missed else "\nEvery target is met.")
    return int(bool(tables.missed))


if __name__ == "__main__":
    sys.exit(main())
