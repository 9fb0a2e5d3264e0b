"""How often the truth lies within one error, on correlated chains with τ_int = 2.

    python -m benchmarks.coverage [--chains 1000]

Prints a Markdown table, with the standard error over chains. True errors give 68.3%.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.chains import P2, chain, covered
from benchmarks.measure import heading, row
from h4mpi import extrapolate
from h4mpi.parallel.launcher import use_one_thread

BINS, BIN_SIZES, MEMORY = 50, (1, 10, 100, "auto"), 0.6
FITS: dict[str, dict[str, Any]] = {
    "local": {"method": "local"},
    "global": {"method": "global"},
    "global, bootstrap": {"method": "global", "resampling": "bootstrap"},
    "auto": {"method": "auto"},
}


def trial(bin_size: Any, seed: int) -> list[float]:
    """The orbit averages and the democratic cut remove no artifact, so their chain has none."""
    configs = BINS * (100 if bin_size == "auto" else bin_size)
    simulate = partial(chain, seed, configs, MEMORY, bin_size=bin_size, accept="short-bins")
    smooth, rough = simulate(artifact=0.0), simulate()
    return [
        float(np.mean(np.abs(smooth.mean - 1 / (P2 + 1)) < smooth.error)),
        covered(extrapolate(smooth, "democratic")),
        *(covered(extrapolate(rough, **options)) for options in FITS.values()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=1000)
    seeds = range(parser.parse_args().chains)
    use_one_thread()
    heading(f"Coverage with {BINS} bins", "bin size", "orbit averages", "democratic", *FITS)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for size in BIN_SIZES:
            percent = 100 * np.array(list(pool.map(partial(trial, size), seeds)))
            row(size, *(f"{each.mean():.1f} ± {stats.sem(each):.1f}" for each in percent.T))


if __name__ == "__main__":
    main()
