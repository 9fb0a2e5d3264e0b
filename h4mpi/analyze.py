"""`h4mpi analyze`: extrapolate an ensemble, test the fit, and write the result."""

import sys
from argparse import Namespace
from functools import partial

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    from h4mpi.analysis.one import ANALYZE

    text = "from ingest, generate, measure, …"
    parser.need(parser.add_argument("ensemble", nargs="?", metavar="ENSEMBLE", help=text))
    flags.result_files(parser)
    parser.declare(ANALYZE, ensembles=1)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.analysis.one import ANALYZE, analyze
    from h4mpi.pipeline.results import deliver, given_options
    from h4mpi.store.files import holds_several_masses, load_ensemble

    chooses = args.mass is not None and holds_several_masses(args.ensemble)
    ensemble = load_ensemble(args.ensemble, args.observable, args.mass if chooses else None)
    given = given_options(args, ANALYZE, ensemble.observable)
    if chooses and args.slopes != "massive":
        del given["mass"]
    deliver(job, args, partial(analyze, ensemble, given, args.accept, args.ensemble, scan=True))


main = Command("analyze", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
