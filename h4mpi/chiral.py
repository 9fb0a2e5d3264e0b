"""`h4mpi chiral`: every observable at zero quark mass."""

import sys
from argparse import Namespace
from pathlib import Path

from h4mpi._options import names
from h4mpi.cli import flags
from h4mpi.cli.parser import Joining, Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(add("files", nargs="*", metavar="FILE", help="ensembles that store their masses"))
    add(
        "--pole",
        type=names,
        action=Joining,
        metavar="NAME,...",
        help="those with a term in 1/m, besides lp",
    )
    flags.critical(parser)
    flags.new_output(parser, "chiral.h5")
    flags.plots(parser)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.ensemble import Observables
    from h4mpi.ensemble.masses import Critical
    from h4mpi.pipeline.chiral_files import chiral_fits
    from h4mpi.pipeline.claim import claimed
    from h4mpi.store.ensembles import write_ensembles
    from h4mpi.store.files import refuse_occupied

    with claimed(job, args.output) as output:
        refuse_occupied(output, args.overwrite, args.files)
        critical = Critical.given(args.critical_mass, args.kappa_critical)
        fits = chiral_fits(args.files, args.pole or (), args.accept, critical)
        limits = [fit.limit() for fit in fits]
        if args.plots:
            Path(args.plots).mkdir(parents=True, exist_ok=True)
        output.write(lambda file: write_ensembles(file, limits, job.provenance(vars(args))))
    written = [args.output]
    if args.plots:
        from h4mpi.plots.ensemble import fits_in_the_mass
        from h4mpi.plots.style import save

        written.append(
            str(save(fits_in_the_mass(fits), Path(args.plots) / f"chiral.{args.plot_format}"))
        )
    job.announce(", ".join(written), Observables(limits))


main = Command("chiral", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
