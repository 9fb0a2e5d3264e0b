"""`h4mpi analyze`: extrapolate an ensemble, test the fit, and write the result."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

from h4mpi._errors import InputError
from h4mpi.cli.parser import Parser, integer, number
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(
        add("ensemble", nargs="?", metavar="ENSEMBLE", help="from generate, merge or ingest")
    )
    methods = ("auto", "global", "local", "democratic", "cornell")
    add("--method", choices=methods, default="auto", help="(default auto)")
    add("--output", default="result.h5", help="replaces only a result (default result.h5)")
    add("--csv", metavar="FILE", help="also write the shells as a table")
    add("--plots", metavar="DIR", help="also draw the figures")

    group = parser.add_argument_group("what is extrapolated")
    add = group.add_argument
    add("--n2-min", type=number, default=5.0, help="the window starts above this n^2 (default 5)")
    add("--n2-max", type=number, help="its end, in (2 pi/L)^2 or as R^2 (default R = L/2)")
    add("--p2-max", type=number, help="its end, in lattice units (default 3 pi^2/4)")
    parser.switch("--slices", "extrapolate within each time slice", group)
    add(
        "--target", choices=("zero", "sphere"), help="(default sphere in position space, else zero)"
    )
    parser.switch("--dressing", "analyse p^2 F", group)
    add("--spacing", type=number, metavar="FM", help="the lattice spacing, to add GeV or fm")

    add = parser.add_argument_group("global and local fits").add_argument
    add("--order", type=integer, choices=(2, 4, 6), help="(default 4; 2 for local and for pairs)")
    add("--basis", choices=("laurent", "chebyshev", "fourier"), help="global (default laurent)")
    add("--powers", type=integer, nargs=2, metavar=("LOW", "HIGH"), help="Laurent (default -1 1)")
    add("--degree", type=integer, help="Chebyshev (default 4) or Fourier (default 2)")
    add("--slopes", choices=("laurent", "interpolate", "massive"), help="local (default laurent)")
    add("--mass", type=number, help="am, for --slopes massive")

    add = parser.add_argument_group("democratic cuts").add_argument
    add("--cut", choices=("cylinder", "cone", "ratio"), help="(default cylinder)")
    add("--cut-size", type=number, help="the radius (default 2), degrees (20) or p4/p2^2 (0.3)")

    add = parser.add_argument_group("errors").add_argument
    resampling = ("jackknife", "bootstrap", "none")
    add("--resampling", choices=resampling, help="(default jackknife; none for independent orbits)")
    add("--resamples", type=integer, help="of the bootstrap (default 1000)")
    add("--seed", type=integer, help="of the bootstrap (default 0)")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.extrapolation.analysis import Analysis
    from h4mpi.extrapolation.driver import run_analysis
    from h4mpi.extrapolation.settings import Settings
    from h4mpi.pipeline.claim import claimed
    from h4mpi.pipeline.paper import exact_answer
    from h4mpi.store import files
    from h4mpi.store.output import Output
    from h4mpi.store.results import write_result

    settings = Settings(**{field.name: getattr(args, field.name) for field in fields(Settings)})
    analysis = Analysis.of(files.load_ensemble(args.ensemble), settings)
    table = Output(args.csv) if args.csv else None
    if table and table.path == Output(args.output).path:
        raise InputError("--csv and --output name the same file")
    if args.plots:
        Path(args.plots).mkdir(parents=True, exist_ok=True)
    with ExitStack() as claim:
        output = claim.enter_context(claimed(job, args.output))
        files.refuse_unless_result(output)
        if table:
            files.refuse_unless_csv(claim.enter_context(table))
        result = run_analysis(analysis, exact_answer(analysis))
        output.write(lambda file: write_result(file, result, job.provenance(vars(args))))
        if table:
            files.write_csv(table, {name: c.tolist() for name, c in result.columns().items()})
    if args.plots:
        from h4mpi.plots.result import plot_result

        job.log("figures: " + ", ".join(map(str, plot_result(result, Path(args.plots)))))
    job.announce(args.output, result)


main = Command("analyze", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
