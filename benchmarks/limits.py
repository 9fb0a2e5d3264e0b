"""Are the error bars of curves true? Exactly known functions, over many noise seeds.

    python -m benchmarks.limits [--seeds 10] [--only continuum|smooth]

Prints Markdown tables of the rms pull and the mean relative error. Exits with status 1 if a target
is missed.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import h4mpi
from benchmarks import functions, theories
from benchmarks.measure import heading, row
from h4mpi.geometry import make_geometry
from h4mpi.parallel.launcher import use_one_thread

BOX, MU = 2.88, 3.0  # fm and GeV
CONTINUUM = [(sizes, configs) for sizes in ((24, 48), (24, 32, 48)) for configs in (1000, 100_000)]
SMOOTH = [(extent, cut) for extent in (48, 64) for cut in (0.29, 0.32)]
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
) -> tuple[float, float]:
    """The mean squared pull and the mean relative error, renormalised at MU."""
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
        n[keep], samples, lattice=geometry.lattice.extents, antiperiodic_time=True
    )


def smooth_trial(name: str, extent: int, cut: float, seed: int) -> tuple[float, float]:
    stream = [seed, list(Z_FACTORS).index(name), extent, round(100 * cut)]
    result = h4mpi.extrapolate(cut_ensemble(name, extent, cut, stream), "smooth")
    return _figures(result, Z_FACTORS[name](functions.Sums.continuum(result.p2)))


def _figures(result: h4mpi.Extrapolation, exact: np.ndarray) -> tuple[float, float]:
    pulls = (result.value - exact) / result.error
    return float(np.mean(pulls**2)), float(np.mean(result.error / np.abs(exact)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", choices=("continuum", "smooth"))
    args = parser.parse_args()
    use_one_thread()
    missed = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def cell(trial: partial, lowest: float, widest: float) -> str:
            square, error = np.mean(list(pool.map(trial, range(args.seeds))), axis=0)
            if not (lowest <= square**0.5 <= 1.3 and error <= widest):
                missed.append(str(trial.args))
            return f"{square**0.5:.2f} ({100 * error:.2g}%)"

        if args.only != "continuum":
            heading("One ensemble, 24³×T", "function", *(f"T = {t}, cut {c}" for t, c in SMOOTH))
            for name in Z_FACTORS:
                row(name, *(cell(partial(smooth_trial, name, *case), 0, 0.003) for case in SMOOTH))
        if args.only != "smooth":
            titles = (f"{len(sizes)} spacings, {configs:,}" for sizes, configs in CONTINUUM)
            heading("The continuum limit", "function", *titles)
            for name in theories.TUNING | theories.HELD_OUT:
                trials = (partial(continuum_trial, name, *case) for case in CONTINUUM)
                row(name, *(cell(t, 0.7, 0.003 if len(t.args[1]) == 3 else 1) for t in trials))
            start = time.perf_counter()
            continuum_trial("free", (24, 32, 48), 1000, 0)
            print(f"\nOne fit of 24⁴, 32⁴ and 48⁴: {time.perf_counter() - start:.1f} s")
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
