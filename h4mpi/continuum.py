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
    flags.spacings(parser)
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
    add("--unit", metavar="NAME", help="of the spacings, for fm; momenta are then in its inverse")
    flags.window(parser, group)
    add = flags.differences(parser).add_argument
    add("--box", type=length, metavar="FM|inf", help="of the result (default: the largest)")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.pipeline.results import deliver_limit

    deliver_limit(job, args, method="continuum")


main = Command("continuum", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
