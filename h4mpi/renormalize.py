"""`h4mpi renormalize`: Z in MS-bar for each coupling, from RI-MOM data."""

import sys
from argparse import Namespace

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    from h4mpi.analysis.factors import RENORMALIZE

    flags.ensembles(parser, "Z at each momentum; one or more")
    parser.declare(RENORMALIZE)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.analysis.factors import RENORMALIZE, renormalize
    from h4mpi.pipeline.results import deliver_limit

    deliver_limit(job, args, RENORMALIZE, renormalize)


main = Command("renormalize", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
