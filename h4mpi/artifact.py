"""`h4mpi artifact`: the one-loop artifact of Wilson or clover quarks, for `--artifact`."""

import sys
from argparse import Namespace

from h4mpi._options import number
from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(add("file", nargs="?", metavar="ENSEMBLE", help="it gives the orbits"))
    parser.need(add("--operator", choices=(*"qspvat", "p/s"), help="as for renormalize"))
    add("--csw", type=number, metavar="C", help="(default: that of the measurement)")
    add("--coupling", type=number, metavar="G2", help="(default: g0^2 over the plaquette)")
    flags.new_output(parser, "artifact.h5")


def _run(job: Job, args: Namespace) -> None:
    from h4mpi._errors import InputError
    from h4mpi.pipeline.claim import claimed
    from h4mpi.store import hdf5
    from h4mpi.store.ensembles import write_ensemble
    from h4mpi.store.files import load_all, refuse_occupied
    from h4mpi.theories.quarks.artifact import artifact_of

    with claimed(job, args.output) as output:
        refuse_occupied(output, args.overwrite, [args.file])
        if not (held := load_all(args.file, hdf5.ENSEMBLE)[0].ensembles):
            raise InputError(f"{args.file} holds no observable")
        quarks = next((own for own in held if own.csw is not None), held[0])
        made = artifact_of(quarks, args.operator, args.csw, args.coupling)
        output.write(lambda file: write_ensemble(file, made, job.provenance(vars(args))))
    job.announce(args.output, made)


main = Command("artifact", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
