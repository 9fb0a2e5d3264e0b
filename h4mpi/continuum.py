"""`h4mpi continuum`: one curve from ensembles at several lattice spacings."""

import sys
from argparse import Namespace

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser, length, number
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(add("files", nargs="*", metavar="ENSEMBLE", help="two or more"))
    add("--spacing", nargs="+", metavar="FM", help="one for each, as '0.093(1)' (default: stored)")
    flags.result_files(parser)
    group = parser.add_argument_group("the curve; X is in GeV, or in fm in position space")
    add = group.add_argument
    add("--mu", type=number, metavar="X", help="free factors, and the curve is 1 at X")
    parser.switch("--mom", "with --mu X and --dimension D, the curve is X^D at X", group)
    add("--zero-at", type=number, metavar="X", help="free constants, and the curve is 0 at X")
    add(
        "--dimension", type=number, default=0.0, metavar="D", help="values become GeV^D (default 0)"
    )
    add("--at", type=number, nargs="+", metavar="X", help="where to give the curve")
    flags.window(parser, group)
    group = parser.add_argument_group("how the ensembles differ")
    add = group.add_argument
    add(
        "--group",
        nargs="+",
        metavar="LABEL",
        help="one for each; equal labels share a spacing and a factor (default: equal spacings do)",
    )
    add("--box", type=length, metavar="FM|inf", help="of the result (default: the largest)")
    add("--scale-error", type=number, metavar="E", help="a relative error that all spacings share")
    parser.switch("--linear", "also fit artifacts of order a", group)
    add(
        "--artifact",
        nargs="+",
        metavar="FILE",
        help="for each, an ensemble of a known relative artifact, whose size is fitted",
    )


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.extrapolation.continuum_limit import run_limit
    from h4mpi.extrapolation.request.limit import LimitRequest
    from h4mpi.extrapolation.request.settings import Settings
    from h4mpi.pipeline.results import deliver
    from h4mpi.store.files import load_artifact, load_ensemble

    ensembles = [load_ensemble(path, args.observable) for path in args.files]
    artifact = None
    if args.artifact:
        artifact = [load_artifact(path, ensembles[0].observable) for path in args.artifact]
    settings = Settings.of(vars(args) | {"method": "continuum", "spacing": None})
    request = LimitRequest.of(
        ensembles,
        settings,
        spacings=args.spacing,
        names=args.files,
        group=args.group,
        artifact=artifact,
    )
    orbits = sum(len(analysis.shells.orbit) for analysis in request.analyses)
    deliver(job, args, lambda progress: run_limit(request, progress), orbits)


main = Command("continuum", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
