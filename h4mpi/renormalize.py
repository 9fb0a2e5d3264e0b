"""`h4mpi renormalize`: Z in MS-bar for each coupling, from RI-MOM data."""

import sys
from argparse import Namespace

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser, number
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(add("files", nargs="*", metavar="ENSEMBLE", help="Z at each momentum; one or more"))
    flags.spacings(parser)
    flags.result_files(parser)
    group = parser.add_argument_group("perturbation theory")
    add = group.add_argument
    flags.operator(parser, group)
    schemes = ("ri-prime", "smom", "smom-gamma")
    add("--scheme", choices=schemes, default="ri-prime", help="of the data (default ri-prime)")
    flags.flavours(group)
    parser.need(add("--lambda", metavar="GEV", help="of MS-bar, as '0.34(1)'"))
    add("--mu", type=number, default=2.0, metavar="GEV", help="the scale of MS-bar (default 2)")
    group = parser.add_argument_group("the curve")
    group.add_argument("--at", type=number, nargs="+", metavar="GEV", help="where to give it")
    flags.momenta(group)
    flags.differences(parser)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.extrapolation.request.perturbative import parsed_lambda
    from h4mpi.pipeline.results import deliver_limit

    lambda_ = parsed_lambda(vars(args)["lambda"])
    deliver_limit(job, args, method="renormalize", lambda_=lambda_)


main = Command("renormalize", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
