"""Are the error bars true? Every method on exactly known functions, over many noise seeds.

    python -m benchmarks.calibration [--seeds 20]

Prints Markdown tables of the rms pull and the mean relative error on the window ]5, π²]. Exits with
status 1 if the automatic method misses a target.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import h4mpi
from benchmarks.functions import HELD_OUT, TUNING, Sums, simulate
from benchmarks.measure import heading, row
from h4mpi.analysis.paper import METHODS
from h4mpi.parallel.launcher import use_one_thread

COMPARED = ("auto", "global-a4", "global-a2", "local", "democratic")
# (L, configurations): the allowed rms pull, and the largest mean error.
TARGETS = {
    (32, 1000): (0.7, 1.3, 0.009),
    (64, 1000): (0.7, 1.3, 0.003),
    (64, 100_000): (0.0, 1.5, 0.001),
}


def trial(name: str, size: int, configs: int, seed: int) -> list[tuple[float, float]]:
    """The mean squared pull and the mean relative error of each method, on noise of its own."""
    functions = TUNING | HELD_OUT
    function = functions[name]
    ensemble = simulate(function, size, configs, [seed, list(functions).index(name), size, configs])
    figures = []
    for method in COMPARED:
        result = h4mpi.extrapolate(ensemble, p2_max=math.pi**2, **METHODS[method])
        exact = Sums.continuum(result.p2)
        pull = (result.value - function.value(exact)) / result.error
        figures.append(
            (float(np.mean(pull**2)), float(np.mean(result.error / function.size(exact))))
        )
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    use_one_thread()
    missed = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for (size, configs), (low, high, widest) in TARGETS.items():
            heading(f"{size}⁴, the noise of {configs:,} configurations", "function", *COMPARED)
            for title, functions in (("used in development", TUNING), ("held out", HELD_OUT)):
                row(f"*{title}*", *[""] * len(COMPARED))
                for name in functions:
                    trials = list(pool.map(partial(trial, name, size, configs), seeds))
                    squares, errors = np.mean(trials, axis=0).T
                    pulls = np.sqrt(squares)
                    cells = (
                        f"{pull:.{2 if pull < 10 else 0}f} ({100 * error:.2g}%)"
                        for pull, error in zip(pulls, errors, strict=True)
                    )
                    row(name, *cells)
                    if not (low <= pulls[0] <= high and errors[0] <= widest):
                        missed.append(f"{name} at {size}⁴, {configs:,}")
    print("\nauto misses: " + "; ".join(missed) if missed else "\nauto meets every target.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
