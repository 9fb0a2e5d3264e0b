"""The one-loop artifact beside sunpho84/Og2ainf, and all factors beside one of an earlier release.

    python -m benchmarks.artifact --peer PATH [--release DIR]

PATH is the peer's binary, and DIR is a checkout of release 1.3.0. Everything runs on one core.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import h4mpi
from benchmarks.measure import goal, heading, row
from benchmarks.quark_study import REQUEST, SHIPPED, WARD
from h4mpi._types import Floats
from h4mpi.geometry import Lattice, Momenta

SIZE, UNIT = 32, 1 / (12 * np.pi**2)
EXTENTS = np.array([SIZE, SIZE, SIZE, 2 * SIZE])
# The peer's number of each gauge action.
ACTIONS = {"wilson": 1, "symanzik": 2, "iwasaki": 9}
VERTICES = {"q": "q", "S": "q/s", "P": "q/p", "V": "q/v", "A": "q/a", "T": "q/t"}


def timed(work: Callable[[], Floats]) -> tuple[float, Floats]:
    start = time.perf_counter()
    found = work()
    return time.perf_counter() - start, found


def ours(ap: Floats, c1: str, twisted: bool = True) -> Floats:
    """(operator, momentum), in units of g²C_F/16π²."""
    rows = h4mpi.Ensemble.from_points(
        ap,
        np.arange(len(ap)),
        np.ones(len(ap)),
        lattice=tuple(EXTENTS),
        space="pair" if ap.shape[1] > 4 else "momentum",
        twisted=twisted,
        units="ap",
    )
    action = {"c1": c1, "csw": 1, "coupling": 1, "projector": "average"}
    found = np.array([h4mpi.one_loop_artifact(rows, o, **action).mean for o in VERTICES.values()])
    return found[:, np.argsort(rows.mean)] / UNIT


def peers(binary: str, n: Floats, c1: str, size: int = SIZE) -> Floats:
    """It sums over the modes of its lattice, takes time first, and writes Z in units of g²C_F."""
    np.savetxt("mom_list.txt", np.roll(n, 1, axis=1), fmt="%d")
    settings = {"L": size, "APBC": 0, "Action": ACTIONS[c1], "Beta": 6, "Csw": 1, "Alpha": 0}
    settings |= {"R": 1, "al": 1, "OnlyEqmoms": 0}
    Path("input").write_text("".join(f"{key} {value}\n" for key, value in settings.items()))
    subprocess.run([binary, "input"], check=True, capture_output=True)
    field, *others = (16 * np.pi**2 * np.loadtxt(f"DeltaZ{name}") for name in VERTICES)
    return np.array([field, *(field - own for own in others)])


def one_loop(binary: str) -> None:
    heading("All six operators, on one core")
    distinct = list(combinations_with_replacement(range(1, 7), 4))
    n = np.random.default_rng(1).choice(distinct, 16, replace=False) * [1, 1, 1, 2]
    seconds = timed(lambda: peers(binary, n, "iwasaki"))[0]
    each, beside = seconds / len(n), f"the peer: {seconds / len(n):.2f} s for each momentum"

    geometry = Momenta(Lattice(tuple(EXTENTS)))
    window = geometry.momenta(geometry.orbits())
    window = window[((window**2).sum(axis=1) <= 3 * np.pi**2 / 4) & window.any(axis=1)]
    own = timed(lambda: ours(window, "symanzik", twisted=False))[0]
    gain = each * len(window) / own
    measured = f"{own:.2f} s, {gain:.0f}× as fast"
    row(f"{len(window)} orbits of 32³×64", measured, beside, goal("100×", gain >= 100))

    own, found = timed(lambda: ours(2 * np.pi * n / EXTENTS, "iwasaki"))
    measured = f"{own:.2f} s, {seconds / own:.1f}× as fast"
    row("16 twisted momenta", measured, f"{seconds:.1f} s", goal("1×", own <= seconds))
    # On 32³×64 the peer's own sum is off by up to 0.5 at the lowest momenta.
    some = np.argsort((n**2).sum(axis=1))[[0, 5, 10, 15]]
    distance = np.abs(found[:, some] - peers(binary, 2 * n[some], "iwasaki", 2 * SIZE)).max()
    row(
        "the largest difference at four",
        f"{distance:.3f}",
        "on 64³×128",
        goal("0.03", distance < 0.03),
    )

    pairs = np.outer(np.sqrt(np.linspace(0.3, 5, 16) / 2), [1, 1, 0, 0, 0, -1, -1, 0])
    own = timed(lambda: ours(pairs, "iwasaki"))[0]
    measured = f"{own:.1f} s, {own / seconds:.1f}× as long"
    row("16 SMOM pairs", measured, f"{seconds:.1f} s", goal("10×", own <= 10 * seconds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row("peak memory", f"{peak:.2f} GB", "", goal("1 GB", peak < 1))


def all_factors(release: str) -> None:
    def seconds(line: str, path: str = release) -> float:
        start, (name, *arguments) = time.perf_counter(), line.split()
        command = [sys.executable, "-m", f"h4mpi.{name}", *arguments]
        environment = os.environ | {"PYTHONPATH": path}
        subprocess.run(command, check=True, capture_output=True, env=environment)
        return time.perf_counter() - start

    heading("All factors of two spacings, beside the fit of one factor in that release")
    for i, path in enumerate(SHIPPED):
        seconds(f"chiral {path} --pole lp --output chiral{i}.h5")
        seconds(f"derive chiral{i}.h5 --expression zq/lv --output z{i}.h5")
        seconds(f"artifact z{i}.h5 --operator v --output a{i}.h5")
    for old, new in (("--artifact a0.h5 a1.h5", "--one-loop"), ("", "--no-one-loop")):
        one = seconds(f"renormalize z0.h5 z1.h5 --operator v {REQUEST} {old} --output one.h5")
        line = f"renormalize {' '.join(SHIPPED)} {REQUEST} {WARD} {new}"
        own = seconds(line, str(Path(h4mpi.__file__).parents[1]))
        row(
            new,
            f"{own:.1f} s, {own / one:.1f}× as long",
            f"{one:.1f} s",
            goal("3×", own <= 3 * one),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=os.path.abspath, metavar="PATH")
    parser.add_argument("--release", type=os.path.abspath, metavar="DIR")
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), threadpool_limits(1):
        if args.peer:
            one_loop(args.peer)
        if args.release:
            all_factors(args.release)


if __name__ == "__main__":
    main()
