"""`h4mpi continuum`: one curve from ensembles at several lattice spacings."""

import sys
from argparse import Namespace
from functools import partial

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    from h4mpi.analysis.limit import CONTINUUM

    flags.ensembles(parser, "two or more")
    parser.declare(CONTINUUM)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.analysis.limit import CONTINUUM, continuum
    from h4mpi.pipeline.results import chosen_ensembles, deliver, given_options

    ensembles = chosen_ensembles(args)
    given = given_options(args, CONTINUUM, ensembles[0].observable)
    deliver(job, args, partial(continuum, ensembles, args.files, given, args.accept))


main = Command("continuum", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
