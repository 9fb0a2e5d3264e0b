"""`h4mpi measure`: observables on gauge configurations, on any number of ranks and threads."""

import os
import sys
from argparse import Namespace

from h4mpi._errors import InputError
from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(
        add("files", nargs="*", metavar="FILE", help="NERSC, ILDG, SciDAC, MILC, openQCD, HiRep")
    )
    add("--lattice", help="refuse files of any other; also for files that state none")
    flags.gauge(parser)
    flags.of_a_run(parser)
    flags.resumable(parser)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.ensemble.bins import Sampling
    from h4mpi.ensemble.core import Facts
    from h4mpi.pipeline.generation import Generation
    from h4mpi.pipeline.measuring.files import FileWork, read_headers
    from h4mpi.theories.gauge.theory import GaugeTheory
    from h4mpi.theories.run import MeasuredRun
    from h4mpi.theories.setup import Setup

    files, first, own = job.team.on_root(lambda: read_headers(args.files, args.lattice))
    with job.team.together():
        if os.path.realpath(args.output) in map(os.path.realpath, args.files):
            raise InputError(f"{args.output} is also an input: choose another --output")
        facts = Facts.stated(vars(args))
        if facts.pop("action", None) and "quark" not in map(str.lower, args.observables or ()):
            raise InputError("the flags of the action belong to --observables quark")
        theory = GaugeTheory(first.colours, first.lattice, args.beta)
        setup = Setup.of_gauge_theory(theory, vars(args) | {"wilson_action": own == {args.beta}})
        size = Sampling(bin_size="auto" if args.bin_size is None else args.bin_size).bin_size
        run = MeasuredRun(
            setup, len(files), size, scale=facts.pop("scale", None), facts=facts, accept=args.accept
        )
        work = FileWork(job, run, files, args.output, args.keep_fixed)
    Generation(work, args.output, job.provenance(vars(args))).run(
        args.overwrite, args.max_time, args.checkpoint_every, args.threads
    )
    if job.team.is_root:
        job.announce(args.output, work.content())


main = Command("measure", _define, _run, parallel=True, resumable=True)

if __name__ == "__main__":
    sys.exit(main())
