"""SU(3) on one core, beside HILA, GLU and MILC where their programs are given.

    python -m benchmarks.gauge [--hila PATH/suN_gauge] [--glu PATH/GLU] [--milc PATH/su3_ora] [PART]

Build them with -O3 -march=native, and without threads. h4mpi updates in single precision, so build
HILA with ARCH=AVX2 and `SU<NCOLOR, float>`, and without the -DGPU_OVERLAP_COMM of its Makefile.
GLU and MILC are taken to be in double precision.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import fastest, heading, row, run, without_avx512
from h4mpi._types import Steps, finish
from h4mpi.geometry import Lattice
from h4mpi.readers.gauge import nersc
from h4mpi.theories.gauge import fixing, lines, loops, modes, vertex
from h4mpi.theories.gauge.faddeev_popov import ghost
from h4mpi.theories.gauge.fixing import to_coulomb
from h4mpi.theories.gauge.theory import SWEEPS, GaugeTheory
from h4mpi.theories.gauge.update import MarkovChain
from h4mpi.theories.observables.lines import Lines
from h4mpi.theories.observables.loops import Loops
from h4mpi.theories.observables.vertex import Vertex

SIZE, BETA, CONFIGS = 16, 6.0, 3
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


def hila(program: str, updates: int) -> None:
    Path("parameters").write_text(
        f"lattice size {SIZE},{SIZE},{SIZE},{SIZE}\nbeta {BETA}\ndelta beta fraction 0\n"
        f"overrelax steps {SWEEPS - 1}\nupdates in trajectory 1\ntrajectories 1\n"
        f"thermalization {updates - 1}\nrandom seed 1\ntraj/saved 0\nconfig name config\n"
    )
    done = subprocess.run([program], capture_output=True, text=True)
    if "Measure_end" not in done.stdout:
        sys.exit(f"HILA failed:\n{done.stdout}{done.stderr}")


def chain(size: int, updates: int, beta: float = BETA) -> MarkovChain:
    made = MarkovChain(GaugeTheory(3, Lattice.parse(size), beta), 1, 0)
    update(made, updates)
    return made


def update(made: MarkovChain, count: int = 1) -> None:
    for _ in range(SWEEPS * count):
        made.sweep()


def keep(made: MarkovChain) -> None:
    with open("field.nersc", "wb") as file:
        extents = made.theory.lattice.extents
        nersc.write(file, extents, made.time_slice, made.plaquette(), {"SEQUENCE_NUMBER": 1})


def update_seconds() -> float:
    return fastest({"": partial(update, chain(SIZE, 10))})[""]


def updates(peers: argparse.Namespace) -> None:
    """A peer's time is the difference between a run of six updates and a run of one."""
    small = chain(SIZE, 30)
    keep(small)
    programs: dict[str, Callable[[int], object]] = {}
    if peers.hila:
        programs["HILA in single precision"] = partial(hila, peers.hila)
    if peers.glu:
        programs["GLU in double precision"] = partial(glu, peers.glu, "HEATBATH")
    if peers.milc:
        programs["MILC in double precision"] = partial(milc, peers.milc)
    work: dict[str, Callable[[], object]] = {"own": partial(update, small, 5)}
    work |= {f"{name} {n}": partial(own, n) for name, own in programs.items() for n in (1, 6)}
    best = fastest(work, 3)
    own = best["own"] / 5
    row("an update of 16⁴", f"{own:.3f} s", "")
    for name in programs:
        theirs = (best[f"{name} 6"] - best[f"{name} 1"]) / 5
        row("", "", f"{theirs / own:.1f}× as fast as {name}, {theirs:.2f} s")
    if narrow := without_avx512("benchmarks.gauge", "update_seconds()"):
        row("AVX-512 off", f"{narrow:.3f} s", f"{narrow / own:.2f}× as long")


def _one_configuration(made: MarkovChain, program: str | None) -> dict[str, float]:
    """The seconds of each part."""
    theory, layout, links = made.theory, made.layout, made.compact()
    triples, seconds = Vertex.asked_for(theory, {}).triples, defaultdict[str, float](float)

    def timed(name: str, steps: Steps[Any]) -> Any:
        start = time.perf_counter()
        value = finish(steps)
        seconds[name] += time.perf_counter() - start
        return value

    def with_soft() -> Steps[None]:
        (yield from modes.spectrum(fixed, soft=True)).soft_numerator()

    fixed = timed("Landau gauge", fixing.to_landau(layout, links))
    timed("gluon", modes.spectrum(fixed))
    timed("soft", with_soft())
    seconds["soft"] -= seconds["gluon"]
    legs = finish(modes.spectrum(fixed, legs=triples.legs)).legs
    timed("vertex", vertex.vertex_numerator(triples, legs))
    timed("ghost", ghost(layout, fixed.links()))
    time_links = timed("lines", lines.time_links(timed("lines", to_coulomb(layout, links))))
    timed("lines", lines.lines(time_links, Lines(theory).lengths))
    timed("loops", loops.loops(layout, links, Loops.asked_for(theory, {}).settings, theory.space))
    if program:
        keep(made)
        start, log = time.perf_counter(), glu(program, "GAUGE_FIXING")
        seconds["Landau gauge by GLU, in double precision"] += time.perf_counter() - start
        if not re.search(r"Accuracy :: \S+e-1[5-9]", log):
            sys.exit(f"GLU has not fixed the gauge:\n{log}")
    return seconds


def measuring(peers: argparse.Namespace) -> None:
    made, total = chain(SIZE, 60), defaultdict[str, float](float)
    _one_configuration(made, None)  # compiles
    for _ in range(CONFIGS):
        update(made, 10)
        for name, seconds in _one_configuration(made, peers.glu).items():
            total[name] += seconds
    propagator = total["Landau gauge"] + total["gluon"]
    for name, seconds in total.items():
        beside = f"{seconds / propagator:.0%} of the gluon with its gauge fixing"
        if name == "loops":
            beside = f"{seconds / (propagator + total['ghost']):.2f}× gluon and ghost together"
        row(f"{name} on 16⁴", f"{seconds / CONFIGS:.3f} s", beside)


def start(_: argparse.Namespace) -> None:
    seconds = run(f"{GENERATE} --lattice 4 --configs 1").seconds
    row("start-up for gluon and ghost, with compilation", f"{seconds:.1f} s", "")


def main() -> None:
    parts = {part.__name__: part for part in (updates, measuring, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for peer in ("--hila", "--glu", "--milc"):
        parser.add_argument(peer, type=os.path.abspath, metavar="PATH")
    args = parser.parse_args()
    if not set(args.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
    heading(f"SU(3) at β = {BETA}", "what", "measured", "beside")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in args.parts or parts:
            parts[name](args)


if __name__ == "__main__":
    main()
