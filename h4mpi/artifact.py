"""`h4mpi artifact`: the one-loop artifact of Wilson or clover quarks, for `--artifact`."""

import sys
from argparse import Namespace

from h4mpi._options import declarations
from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    from h4mpi.ensemble.action import Action

    add = parser.add_argument
    parser.need(
        add("file", nargs="?", metavar="ENSEMBLE", help="it gives the orbits and the action")
    )
    parser.need(add("--operator", help="as for renormalize; vq and aq are projected along q"))
    flags.new_output(parser, "artifact.h5")
    parser.declare(declarations(Action))


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.pipeline.claim import claimed
    from h4mpi.pipeline.progress import fit_progress
    from h4mpi.store.ensembles import write_ensemble
    from h4mpi.store.files import load_ensembles, refuse_occupied
    from h4mpi.theories.quarks.artifact import artifact_of

    with claimed(job, args.output) as output, fit_progress(job) as progress:
        refuse_occupied(output, args.overwrite, [args.file])
        held = load_ensembles(args.file)
        quarks = next((own for own in held if own.action), held[0])
        made = artifact_of(quarks, args.operator, vars(args), progress)
        output.write(lambda file: write_ensemble(file, made, job.provenance(vars(args))))
    job.announce(args.output, made)


main = Command("artifact", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
