"""`h4mpi derive`: a new ensemble from a formula in observables."""

import sys
from argparse import Namespace

from h4mpi._options import number
from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(
        add("files", nargs="*", metavar="FILE", help="ensembles on the same configurations")
    )
    parser.need(
        add(
            "--expression",
            action="append",
            metavar="FORMULA",
            help="such as zq/vertex, or alpha = p2^3*gluon*ghost^2; may be repeated",
        )
    )
    parser.switch(
        "--independent",
        "the files are different ensembles, or errors without samples are uncorrelated",
    )
    add("--mass", type=number, metavar="AM", help="only this one, if a file holds several")
    flags.new_output(parser, "ensemble.h5")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.ensemble import Observables
    from h4mpi.pipeline.claim import claimed
    from h4mpi.pipeline.derivation import derive_from_files
    from h4mpi.store.ensembles import write_ensembles
    from h4mpi.store.files import refuse_occupied

    with claimed(job, args.output) as output:
        refuse_occupied(output, args.overwrite, args.files)
        made = derive_from_files(
            args.files, args.expression, args.independent, args.mass, args.accept
        )
        output.write(lambda file: write_ensembles(file, made, job.provenance(vars(args))))
    job.announce(args.output, Observables(made))


main = Command("derive", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
