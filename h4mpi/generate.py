"""`h4mpi generate`: free-field configurations, on any number of ranks."""

import sys
from argparse import Namespace

from h4mpi.cli import flags
from h4mpi.cli.parser import Parser, integer, number
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    add("--lattice", default="32", help="extents with time last; one number means L^4 (default 32)")
    add("--mass", type=number, default=1.0, help="am (default 1)")
    add("--configs", type=integer, default=1000, help="a larger one extends a run (default 1000)")
    add("--seed", type=integer, default=1, help="from 0 to 2^64-1 (default 1)")
    add("--first-config", type=integer, default=0, metavar="I", help="the first index (default 0)")
    add("--bins", type=integer, default=100, help="jackknife bins (default 100)")
    flags.resumable(parser)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.geometry import Lattice
    from h4mpi.pipeline.generation import Generation
    from h4mpi.pipeline.request import Request
    from h4mpi.theories.free.model import FreeField

    with job.team.together():
        model = FreeField(Lattice.parse(args.lattice), args.mass)
        request = Request(model, args.seed, args.first_config, args.configs, args.bins)
        generation = Generation(job, request, args.output, job.provenance(vars(args)))
    generation.run(args.overwrite, args.max_time, args.checkpoint_every)
    if job.team.is_root:
        job.announce(args.output, generation.ensemble())


main = Command("generate", _define, _run, parallel=True, resumable=True)

if __name__ == "__main__":
    sys.exit(main())
