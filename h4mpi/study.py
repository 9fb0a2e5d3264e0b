"""`h4mpi study`: the table and figures of arXiv:0705.3523. The defaults are the paper's."""

import sys
from argparse import Namespace

from h4mpi._options import integer, number
from h4mpi.cli.parser import Parser, duration
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job

_PAPER_METHODS = ["democratic", "local", "global-a2", "global-a4"]


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(add("--output", metavar="DIR", help="for ensembles, table and figures; resumed"))
    add("--lattices", nargs="+", default=["32", "64"], help="(default 32 64)")
    add("--configs", nargs="+", type=integer, default=[100, 1000], help="(default 100 1000)")
    methods = (*_PAPER_METHODS, "global-a6", "auto")
    add(
        "--methods",
        nargs="+",
        choices=methods,
        default=_PAPER_METHODS,
        help="(default: the first four)",
    )
    add("--mass", type=number, default=1.0, help="am (default 1)")
    add("--seed", type=integer, default=1, help="of the first ensemble, counting up (default 1)")
    add("--bins", type=integer, default=100, help="(default 100)")
    add(
        "--max-time", type=duration, metavar="SECONDS|HH:MM:SS", help="for the generation; exits 75"
    )
    parser.switch("--overwrite", "generate the ensembles again")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.pipeline.study import Study

    with job.team.together():
        grid = (args.lattices, args.configs, args.methods)
        study = Study.plan(job, args.output, *grid, args.mass, args.seed, args.bins)
    job.team.on_root(study.prepare)
    study.generate(args.overwrite, args.max_time)
    cells = study.analyse()
    job.team.on_root(lambda: print(study.report(cells), flush=True))
    job.log(f"table.csv and the figures are in {args.output}")


main = Command("study", _define, _run, parallel=True, resumable=True)

if __name__ == "__main__":
    sys.exit(main())
