"""The speed and the memory of one quark propagator, and the cost of the loop around a user's code.

    python -m benchmarks.quarks [PART…] [--peer PATH]

The peer is run as `PATH FILE.nersc KAPPA CSW` on one thread. It must solve for the twelve point
sources at the origin, with antiperiodic time and to a relative residual of 10⁻⁶, and print the time
of those solves in a line `seconds 12.3`.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from contextlib import chdir
from pathlib import Path

from benchmarks.gauge import chain, keep
from benchmarks.measure import goal, heading, row, run
from h4mpi._types import finish
from h4mpi.simd import threads
from h4mpi.theories.gauge.configuration import Configuration
from h4mpi.theories.gauge.update import MarkovChain
from h4mpi.theories.observables.quark import Quark

KAPPA, REPEATS = 0.1333, 2
SLOW_THEORY = """
import time, numpy
class Slow:
    def start(self, lattice, rng): return numpy.zeros(lattice)
    def update(self, field, rng): return field
    def measure(self, field):
        time.sleep(1)
        return field
"""


class Propagator:
    """With its clover term, its Fourier transform and its contractions."""

    def __init__(self, made: MarkovChain, kappa: float) -> None:
        options = {"kappa": [kappa], "wilson_action": True}
        self.quark = Quark.asked_for(made.theory, options)
        self.configuration = Configuration(made.layout, made.compact())

    def seconds(self) -> float:
        start = time.perf_counter()
        finish(self.quark.measure(self.configuration))
        return time.perf_counter() - start


def speed(args: argparse.Namespace) -> None:
    keep(made := chain(16, 100))
    own, best, theirs = Propagator(made, KAPPA), float("inf"), float("inf")
    Propagator(chain(4, 1), KAPPA).seconds()  # compiles
    for _ in range(REPEATS):
        best = min(best, own.seconds())
        if args.peer:
            line = [args.peer, "field.nersc", str(KAPPA), str(own.quark.action.csw)]
            log = subprocess.check_output(
                line, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
            )
            theirs = min(theirs, float(re.findall(r"^seconds (\S+)", log, re.M)[-1]))
    beside = (
        f"{theirs / best:.2f}× as fast as the peer's solves, {theirs:.1f} s" if args.peer else ""
    )
    target = goal("1.5×", theirs > 1.5 * best) if args.peer else ""
    row(f"a propagator of 16⁴ at κ = {KAPPA}", f"{best:.1f} s", beside, target)


def two_threads(args: argparse.Namespace) -> None:
    made, best = chain(24, 10), {1: float("inf"), 2: float("inf")}
    own, heavy = Propagator(made, args.kappa), Propagator(made, 0.001)
    heavy.quark.window = own.quark.window
    threads.use(2)
    heavy.seconds()  # compiles, and makes the tables that a run needs only once
    for count in (2, 1) * REPEATS:
        threads.use(count)
        best[count] = min(best[count], own.seconds())
    ratio = best[1] / best[2]
    beside = f"{ratio:.2f}× one thread, {best[1]:.1f} s"
    row("two threads on 24⁴", f"{best[2]:.1f} s", beside, goal("1.7×", ratio > 1.7))


def memory(_: argparse.Namespace) -> None:
    flags = "--lattice 24 --thermalize 3 --separation 1 --configs 1 --observables quark"
    peak = run(f"generate --overwrite --theory su3 --beta 6 {flags} --kappa 0.05,0.06").bytes
    each = (peak - 300e6) / 24**4 / 1000
    beside = f"{each:.2f} kB for each site, beyond 300 MB"
    row("generate on 24⁴", f"{peak / 1e9:.2f} GB", beside, goal("3 kB", each < 3))


def user_code(_: argparse.Namespace) -> None:
    Path("slow.py").write_text(SLOW_THEORY)
    line = "generate --overwrite --theory slow.py:Slow --lattice 32 --thermalize 0 --configs"
    few, many = (run(f"{line} {2 * count}", ranks=2).seconds for count in (1, 21))
    extra = (many - few) / 20 - 1
    row(
        "a user's function of 1 s on 32⁴, on two ranks",
        f"{extra:+.1%}",
        "",
        goal("10%", extra < 0.1),
    )


def main() -> None:
    parts = {part.__name__: part for part in (speed, two_threads, memory, user_code)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--peer", type=os.path.abspath, metavar="PATH")
    parser.add_argument("--kappa", type=float, default=KAPPA, help="for two_threads")
    args = parser.parse_args()
    if not set(args.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
    heading("Clover quarks at β = 6.0")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in args.parts or parts:
            parts[name](args)


if __name__ == "__main__":
    main()
