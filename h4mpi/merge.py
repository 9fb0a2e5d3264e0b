"""`h4mpi merge`: join runs over disjoint configurations."""

import sys
from argparse import Namespace

from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    parser.need(parser.add_argument("files", nargs="*", metavar="FILE", help="ensembles to join"))
    parser.need(parser.add_argument("--output", help="the joined ensemble"))
    parser.switch("--overwrite", "replace the output if it exists")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.pipeline.claim import claimed
    from h4mpi.pipeline.merging import merge
    from h4mpi.store.files import refuse_occupied

    with claimed(job, args.output) as output:
        refuse_occupied(output, args.overwrite, args.files)
        content = merge(args.files, output, job.provenance(vars(args)), job.log, args.accept)
    job.announce(args.output, content)


main = Command("merge", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
