"""The tables of docs/quark-study.md, from the commands that it shows.

python -m benchmarks.quark_study [PART…] [--files COARSE.h5 FINE.h5] [--figures DIR]
"""

import argparse
import importlib
import io
import os
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

import h4mpi
from benchmarks.measure import heading, row
from h4mpi._notation import bracketed
from h4mpi._units import HBAR_C
from h4mpi.perturbation import FactorRunning
from h4mpi.result.factors import factor_columns

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = [str(ROOT / "examples" / "quarks" / f"quarks-{size}.h5") for size in (16, 24)]
LAMBDA, REQUEST, WARD = 0.242, "--nf 0 --lambda 0.242(15)", "--ward v 0.778(3) 0.793(2)"
FORMULAS = {"q": "zq", **{name: f"zq/l{name}" for name in "spvat"}, "p/s": "ls/lp"}
BOTH = (0, 1)


def command(line: str, *files: str) -> None:
    name, *arguments = line.split()
    with redirect_stdout(io.StringIO()), redirect_stderr(complaint := io.StringIO()):
        status = importlib.import_module(f"h4mpi.{name}").main([*arguments, *files])
    if status:
        raise h4mpi.InputError(complaint.getvalue().strip())


def fitted(line: str) -> h4mpi.Extrapolation:
    command(line)
    result = h4mpi.load("result.h5")
    for warning in result.warnings:
        print(f"warning of `{line}`: {warning}", file=sys.stderr)
    return result


def factor_file(operator: str, coupling: int) -> str:
    path = f"z{operator.replace('/', '')}{coupling}.h5"
    formula = f"Z={FORMULAS[operator]}"
    command(f"derive chiral{coupling}.h5 --expression {formula} --output {path} --overwrite")
    return path


def renormalized(couplings: tuple[int, ...], flags: str) -> list[list[str]]:
    """(operator, coupling)."""
    files = " ".join(f"quarks{i}.h5" for i in couplings)
    columns = factor_columns(fitted(f"renormalize {files} {REQUEST} {flags}"))
    return [list(map(bracketed, columns[own].value, columns[own].error)) for own in FORMULAS]


def usual_line(operator: str, coupling: int) -> str:
    """Near the diagonal, for a²p² from 1.5 to 4, with its statistical error."""
    z = h4mpi.load(factor_file(operator, coupling))
    z = z.select((z.p2 > 1.5) & (z.p2 < 4) & ((z.momenta**4).sum(axis=1) < 0.3 * z.p2**2))
    running = FactorRunning.of(0, LAMBDA, operator, "ri-prime", 2.0)
    values = z.bin_means / np.exp(running.ln_value(np.sqrt(z.p2) * HBAR_C / z.spacing))
    bins = np.polyfit(z.p2, values.T, 1, w=1 / z.error)[1]
    return bracketed(bins.mean(), bins.std(ddof=1) / len(bins) ** 0.5)


def rows(label: str, couplings: tuple[int, ...], columns: list[list[str]]) -> None:
    for i, cells in zip(couplings, zip(*columns, strict=True), strict=True):
        row(label, f"{h4mpi.load(f'chiral{i}.h5', 'zq').beta:.1f}", *cells)


def factors() -> None:
    heading("In MS-bar at 2 GeV", "method", "β", *FORMULAS)
    rows("the usual line", BOTH, [[usual_line(own, i) for i in BOTH] for own in FORMULAS])
    for flags in (WARD, "", f"{WARD} --no-one-loop", f"{WARD} --p2-max 4"):
        rows(flags or "no --ward", BOTH, renormalized(BOTH, f"{flags} --plots plots"))
        if flags == WARD:
            shutil.copy("plots/factors.png", "factors.png")
    for i, known in enumerate(WARD.split()[2:]):
        rows("one spacing alone", (i,), renormalized((i,), f"--ward v {known}"))


def curve(label: str, line: str, unit: float = 1.0) -> None:
    try:
        result = fitted(f"{line} --n2-min 0 --plots plots").at([1, 1.5, 2, 3, 4, 5])
    except h4mpi.InputError as refusal:
        return row(label, refusal)
    row(label, *map(bracketed, unit * result.value, unit * result.error), f"{result.p_value:.2g}")


def wave_function() -> None:
    heading("zq, which is 1 at 3 GeV", "p (GeV)", *["1", "1.5", "2", "3", "4", "5"], "p-value")
    line = "continuum chiral0.h5 chiral1.h5 --observable zq --mu 3"
    curve("`continuum`", line)
    for i in BOTH:
        command(f"artifact chiral{i}.h5 --operator q --output a{i}.h5")
    curve("with the artifact", f"{line} --artifact a0.h5 a1.h5")
    shutil.copy("plots/continuum.png", "quark-wave-function.png")


def mass_function() -> None:
    heading("M in MeV", "p (GeV)", *["1", "1.5", "2", "3", "4", "5"], "p-value")
    for formula in ("b/zq", "b/zq-phat2/2"):
        for i in BOTH:
            command(f"derive chiral{i}.h5 --expression M={formula} --output m{i}.h5 --overwrite")
        curve(f"`{formula}`", "continuum m0.h5 m1.h5 --dimension 1", 1000)


def main() -> None:
    steps = (factors, wave_function, mass_function)
    parts = {part.__name__: part for part in steps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--files", nargs=2, type=os.path.abspath, default=SHIPPED)
    parser.add_argument("--figures", type=os.path.abspath, metavar="DIR")
    args = parser.parse_args()
    if not set(args.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for i, path in enumerate(args.files):
            shutil.copy(path, f"quarks{i}.h5")
            command(f"chiral quarks{i}.h5 --output chiral{i}.h5")
        for name in args.parts or parts:
            parts[name]()
        for figure in Path().glob("*.png") if args.figures else ():
            shutil.copy(figure, args.figures)


if __name__ == "__main__":
    main()
