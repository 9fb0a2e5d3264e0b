"""`h4mpi analyze`: extrapolate an ensemble, test the fit, and write the result."""

import sys
from argparse import Namespace
from dataclasses import replace

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser, integer, number, spacing
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(
        add("ensemble", nargs="?", metavar="ENSEMBLE", help="from ingest, generate, measure, …")
    )
    methods = ("auto", "smooth", "global", "local", "democratic", "cornell")
    add("--method", choices=methods, default="auto", help="(default auto)")
    flags.result_files(parser)

    group = parser.add_argument_group("what is extrapolated")
    add = group.add_argument
    flags.window(parser, group)
    parser.switch("--slices", "extrapolate within each time slice", group)
    add(
        "--target", choices=("zero", "sphere"), help="(default sphere in position space, else zero)"
    )
    add("--spacing", type=spacing, metavar="FM|stored", help="to add GeV or fm")
    add(
        "--at",
        type=number,
        nargs="+",
        metavar="X",
        help="values at these p or R: in GeV or fm, or ap or R/a without --spacing",
    )
    add("--artifact", metavar="FILE", help="an ensemble of a known relative artifact, to be fitted")

    add = parser.add_argument_group("global and local fits").add_argument
    add("--order", type=integer, choices=(2, 4, 6), help="(default 4; 2 for local and for pairs)")
    add("--basis", choices=("laurent", "chebyshev", "fourier"), help="global (default laurent)")
    add("--powers", type=integer, nargs=2, metavar=("LOW", "HIGH"), help="Laurent (default -1 1)")
    add("--degree", type=integer, help="Chebyshev (default 4) or Fourier (default 2)")
    add("--slopes", choices=("laurent", "interpolate", "massive"), help="local (default laurent)")
    add("--mass", type=number, help="am: chooses among stored masses, or for --slopes massive")

    add = parser.add_argument_group("democratic cuts").add_argument
    add("--cut", choices=("cylinder", "cone", "ratio"), help="(default cylinder)")
    add("--cut-size", type=number, help="the radius (default 2), degrees (20) or p4/p2^2 (0.3)")

    add = parser.add_argument_group("errors").add_argument
    resampling = ("jackknife", "bootstrap", "none")
    add("--resampling", choices=resampling, help="(default jackknife; none for independent orbits)")
    add("--resamples", type=integer, help="of the bootstrap (default 1000)")
    add("--seed", type=integer, help="of the bootstrap (default 0)")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.extrapolation.extrapolate import run_analysis
    from h4mpi.extrapolation.request.analysis import Analysis
    from h4mpi.extrapolation.request.limit import LimitRequest
    from h4mpi.extrapolation.request.settings import Settings
    from h4mpi.pipeline.paper import exact_answer
    from h4mpi.pipeline.results import deliver, deliver_request
    from h4mpi.store.files import holds_several_masses, load_artifact, load_ensemble

    chooses = args.mass is not None and holds_several_masses(args.ensemble)
    ensemble = load_ensemble(args.ensemble, args.observable, args.mass if chooses else None)
    artifact = load_artifact(args.artifact, ensemble.observable) if args.artifact else None
    settings = Settings.of(vars(args))
    if chooses and args.slopes != "massive":
        settings = replace(settings, mass=None)
    if args.taylor:
        request = LimitRequest.of_one(ensemble, settings, args.ensemble, artifact)
        return deliver_request(job, args, request)
    analysis = Analysis.of(ensemble, settings, artifact)
    truth, orbits = exact_answer(analysis), len(analysis.shells.orbit)
    deliver(job, args, lambda progress: run_analysis(analysis, truth, progress), orbits)


main = Command("analyze", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
