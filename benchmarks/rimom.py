"""All six Z factors of tables of RI-MOM data, beside the usual line in a²p².

    python -m benchmarks.rimom A0.h5 B0.h5 … [--csw C C … --coupling G G …]

The files come from `h4mpi chiral`, and hold zq, ls, lp, lv, la and lt of quenched clover quarks.
With c_SW and the coupling of each, the fit is also made with their one-loop artifact.
"""

import argparse
import math
from dataclasses import replace

import numpy as np

import h4mpi
from benchmarks.measure import heading, row
from h4mpi._notation import bracketed
from h4mpi._units import HBAR_C
from h4mpi.geometry import Momenta
from h4mpi.perturbation import FactorRunning
from h4mpi.perturbation.running import OPERATORS
from h4mpi.theories.quarks import one_loop as clover

LAMBDA = (0.242, 0.015)


def ratio(path: str, operator: str) -> h4mpi.Ensemble:
    zq = h4mpi.load(path, "zq")
    return zq if operator == "q" else h4mpi.combine(np.divide, zq, h4mpi.load(path, f"l{operator}"))


def usual_line(z: h4mpi.Ensemble, operator: str) -> str:
    """Near the diagonal, for a²p² from 1.5 to 4, with its statistical error."""
    assert z.spacing and z.bin_means is not None
    ap = Momenta(z.geometry.lattice).momenta(z.n)
    x = (ap**2).sum(axis=1)
    kept = (x > 1.5) & (x < 4) & ((ap**4).sum(axis=1) < 0.3 * x**2)
    running = FactorRunning(0, LAMBDA[0], operator, "ri-prime", 2.0)
    values = z.bin_means[:, kept] / np.exp(running.ln_value(np.sqrt(x[kept]) * HBAR_C / z.spacing))
    bins = np.polyfit(x[kept], values.T, 1, w=1 / z.error[kept])[1]
    return bracketed(bins.mean(), bins.std(ddof=1) / len(bins) ** 0.5)


def one_loop(path: str, csw: float, coupling: float) -> dict[str, h4mpi.Ensemble]:
    """The relative artifact of each Z."""
    zq = h4mpi.load(path, "zq")
    lattice = zq.geometry.lattice
    loops = clover.OneLoop(Momenta(lattice).momenta(zq.n), 2 * math.lcm(*lattice.extents))
    each, unit = loops.artifacts(csw), coupling * 4 / 3 / (16 * np.pi**2)
    return {
        name: replace(zq, mean=unit * (each["q"] - (0 if name == "q" else each[name])))
        for name in OPERATORS
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--csw", type=float, nargs="+", default=[])
    parser.add_argument("--coupling", type=float, nargs="+", default=[])
    args = parser.parse_args()
    data = {name: [ratio(path, name) for path in args.files] for name in OPERATORS}
    heading("Z in MS-bar at 2 GeV", "method", "file", *OPERATORS)
    for i, path in enumerate(args.files):
        row("the usual line", path, *(usual_line(data[name][i], name) for name in OPERATORS))
    cases: dict[str, list | None] = {"renormalize": None}
    if args.csw:
        cases["with --artifact"] = list(map(one_loop, args.files, args.csw, args.coupling))
    for label, known in cases.items():
        results = [
            h4mpi.z_factors(
                data[name],
                operator=name,
                nf=0,
                lambda_=LAMBDA,
                artifact=known and [own[name] for own in known],
            )
            for name in OPERATORS
        ]
        for i, path in enumerate(args.files):
            row(label, path, *(bracketed(*own.parameters[f"Z{i + 1}"]) for own in results))
        for warning in dict.fromkeys(text for own in results for text in own.warnings):
            print("warning:", warning)


if __name__ == "__main__":
    main()
