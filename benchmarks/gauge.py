"""SU(3) on one core, beside GLU and MILC where their programs are given.

    python -m benchmarks.gauge [--glu PATH/GLU] [--milc PATH/su3_ora] [PART ...]

Build both in double precision, without threads or MPI, with -O3 -march=native. It needs two idle
cores and 4 GB of memory, and takes about a quarter of an hour.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

from h4mpi.parallel.launcher import use_one_thread

use_one_thread()

from benchmarks.measure import fastest, goal, heading, row, run, without_avx512  # noqa: E402
from h4mpi._types import Steps  # noqa: E402
from h4mpi.geometry import Lattice  # noqa: E402
from h4mpi.readers.gauge import nersc  # noqa: E402
from h4mpi.theories.gauge.layout import Layout  # noqa: E402
from h4mpi.theories.gauge.observables import ghost, landau_links  # noqa: E402
from h4mpi.theories.gauge.run import SWEEPS, Setup  # noqa: E402
from h4mpi.theories.gauge.update import MarkovChain  # noqa: E402

SIZE, BETA, CONFIGS = 16, 6.0, 4
GENERATE = f"generate --overwrite --theory su3 --beta {BETA}"

# GLU insists on every key, whatever it is to do.
_GLU_KEYS = (
    {f"DIM_{mu}": SIZE for mu in range(4)}
    | {"CONFNO": 0, "RANDOM_TRANSFORM": "NO", "SEED": 1, "CONFIG_INFO": "benchmark"}
    | {"GFTYPE": "LANDAU", "GF_TUNE": 0.08, "ACCURACY": 14, "MAX_ITERS": 5000}
    | {"CUTTYPE": "GLUON_PROPS", "FIELD_DEFINITION": "LINEAR", "MOM_CUT": "SPHERICAL_CUT"}
    | {"MAX_T": 1, "MAXMOM": 4, "CYL_WIDTH": 2.0, "ANGLE": 60, "OUTPUT": "./"}
    | {"SMEARTYPE": "APE", "DIRECTION": "ALL", "SMITERS": 0}
    | {f"ALPHA{i}": 0.5 for i in (1, 2, 3)}
    | {"U1_MEAS": "U1_RECTANGLE", "U1_ALPHA": 0.1, "U1_CHARGE": 1, "STORAGE": "NERSC_NCxNC"}
    | {"BETA": BETA, "ITERS": 0, "MEASURE": 1000, "OVER_ITERS": SWEEPS - 1, "SAVE": 1000}
)


def glu(program: str, mode: str, thermalize: int = 0) -> str:
    start = "UNIT" if thermalize else "NERSC"  # GLU continues only chains of its own
    keys = {"MODE": mode, "HEADER": start, **_GLU_KEYS, "THERM": thermalize}
    Path("glu.in").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    line = [program, "-i", "glu.in", "-c", "field.nersc"]
    return subprocess.run(line, capture_output=True, text=True).stdout  # it never exits with 0


def milc(program: str, updates: int) -> None:
    extents = "".join(f"n{axis} {SIZE}\n" for axis in "xyzt")
    script = (
        f"prompt 0\n{extents}iseed 1\nwarms {updates}\ntrajecs 0\ntraj_between_meas 1\n"
        f"beta {BETA}\nsteps_per_trajectory {SWEEPS - 1}\nqhb_steps 1\n"
        "reload_serial field.nersc\nno_gauge_fix\nforget\n"
    )
    done = subprocess.run([program], input=script, capture_output=True, text=True)
    if "RUNNING COMPLETED" not in done.stdout:
        sys.exit(f"MILC failed:\n{done.stdout}")


def chain(size: int, updates: int) -> MarkovChain:
    made = MarkovChain(Setup(3, Lattice.parse(size), BETA, ()), 1, 0)
    update(made, updates)
    return made


def update(made: MarkovChain, count: int = 1) -> None:
    for _ in range(SWEEPS * count):
        made.sweep()


def keep(made: MarkovChain) -> None:
    with open("field.nersc", "wb") as file:
        nersc.write(file, made.links(), made.plaquette(), {"SEQUENCE_NUMBER": 1})


def timed(steps: Steps[Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return time.perf_counter() - start, end.value


def update_seconds() -> float:
    return fastest({"": partial(update, chain(SIZE, 10))})[""]


def updates(peers: argparse.Namespace) -> None:
    """A peer's time is the difference between a run of six updates and a run of one."""
    small, large = chain(SIZE, 30), chain(2 * SIZE, 3)
    keep(small)
    work: dict[str, Callable[[], object]] = {
        "own": partial(update, small, 5),
        "large": partial(update, large),
    }
    for count in (1, 6):
        if peers.glu:
            work[f"GLU {count}"] = partial(glu, peers.glu, "HEATBATH", count)
        if peers.milc:
            work[f"MILC {count}"] = partial(milc, peers.milc, count)
    best = fastest(work, 3)
    own = best["own"] / 5
    row("an update of 16⁴", f"{own:.3f} s", "", "")
    for name in (name for name in ("GLU", "MILC") if f"{name} 1" in best):
        theirs = (best[f"{name} 6"] - best[f"{name} 1"]) / 5
        beside = f"{theirs / own:.1f}× as fast as {name}, {theirs:.2f} s"
        row("", "", beside, goal("10×", theirs >= 10 * own))
    if narrow := without_avx512("benchmarks.gauge", "update_seconds()"):
        row("AVX-512 off", f"{narrow:.3f} s", f"{narrow / own:.2f}× as long", "")
    growth = best["large"] / 16 / own
    beside = f"{growth:.2f}× as long for each site"
    row("an update of 32⁴", f"{best['large']:.2f} s", beside, goal("1.5×", growth <= 1.5))


def measuring_seconds(program: str | None = None) -> list[float]:
    """The mean over some configurations: for Landau gauge, for the ghost, and for GLU."""
    made, layout, totals = chain(SIZE, 100), Layout((SIZE,) * 4), [0.0, 0.0, 0.0]
    timed(ghost(layout, timed(landau_links(layout, made.links()))[1]))  # compiles
    for _ in range(CONFIGS):
        update(made, 10)
        fixing, fixed = timed(landau_links(layout, made.links()))
        seconds = [fixing, timed(ghost(layout, fixed))[0], 0.0]
        if program:
            keep(made)
            start, log = time.perf_counter(), glu(program, "GAUGE_FIXING")
            seconds[2] = time.perf_counter() - start
            if not re.search(r"Accuracy :: \S+e-1[5-9]", log):
                sys.exit(f"GLU has not fixed the gauge:\n{log}")
        totals = [total + own / CONFIGS for total, own in zip(totals, seconds, strict=True)]
    return totals


def measuring(peers: argparse.Namespace) -> None:
    fixing, solving, theirs = measuring_seconds(peers.glu)
    beside = f"{theirs / fixing:.1f}× as fast as GLU, {theirs:.1f} s" * bool(theirs)
    row("Landau gauge", f"{fixing:.2f} s", beside, beside and goal("5×", theirs >= 5 * fixing))
    beside = f"{solving / fixing:.2f}× the gauge fixing"
    row("the ghost", f"{solving:.2f} s", beside, goal("1×", solving <= fixing))
    if narrow := without_avx512("benchmarks.gauge", "sum(measuring_seconds())"):
        row(
            "both, AVX-512 off",
            f"{narrow:.2f} s",
            f"{narrow / (fixing + solving):.2f}× as long",
            "",
        )


def commands(_: argparse.Namespace) -> None:
    start = run(f"{GENERATE} --lattice 4 --configs 1 --observables gluon,ghost,lines").seconds
    row("start-up, with compilation", f"{start:.1f} s", "", goal("20 s", start < 20))
    line = f"{GENERATE} --lattice 12 --configs"
    halves = [f"{line} 80 --seed {seed} --output {seed}.h5" for seed in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        work: dict[str, Callable[[], object]] = {
            "two": partial(run, f"{line} 160 --chains 2", 2),
            "one": partial(run, f"{line} 160 --chains 2", 1),
            "apart": lambda: list(pool.map(run, halves)),
        }
        two, one, apart = fastest(work, 1).values()
    beside = f"{one / (2 * two):.0%} efficiency against one rank's {one:.0f} s"
    row("two ranks", f"{two:.0f} s", beside, goal("90%", one >= 1.8 * two))
    row("the same as two unconnected jobs", f"{apart:.0f} s", f"{one / (2 * apart):.0%}", "")


def memory(_: argparse.Namespace) -> None:
    peak = run(f"{GENERATE} --lattice 32 --configs 1 --thermalize 0 --separation 5").bytes
    row("32⁴ with gluon and ghost", f"{peak / 1e9:.2f} GB", "", goal("3 GB", peak < 3e9))


def main() -> None:
    parts = {part.__name__: part for part in (updates, measuring, commands, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for peer in ("--glu", "--milc"):
        parser.add_argument(peer, type=os.path.abspath, metavar="PATH")
    args = parser.parse_args()
    if not set(args.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
    heading(f"SU(3) at β = {BETA}")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in args.parts or parts:
            parts[name](args)


if __name__ == "__main__":
    main()
