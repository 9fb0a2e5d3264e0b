"""`h4mpi ingest`: tables, GLU files and arrays into an ensemble."""

import os
import sys
from argparse import Namespace
from contextlib import ExitStack

from h4mpi._errors import InputError
from h4mpi.cli.parser import Parser, integer, names
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job

_TABLE_FLAGS = ("columns", "point_columns", "value_column", "error_column", "config_column")
_FORMATS_OF = dict.fromkeys(_TABLE_FLAGS, ("table",)) | {
    "component": ("glu",),
    "dataset": ("array", "field"),
}


def _define(parser: Parser) -> None:
    add = parser.add_argument
    parser.need(add("files", nargs="*", metavar="FILE", help="one, or one for each configuration"))
    parser.need(add("--lattice", help="extents with time last; one number means L^4"))
    add("--output", default="ensemble.h5", help="(default ensemble.h5)")
    add("--space", choices=("momentum", "position", "pair"), default="momentum")
    add(
        "--format", choices=("table", "glu", "array", "field"), help="(default table; glu for .bin)"
    )
    parser.switch("--antiperiodic-time", "the time momentum is 2 pi (nt + 1/2)/T")
    add(
        "--bin-size",
        type=integer,
        default=1,
        metavar="K",
        help="configurations in a bin (default 1)",
    )
    parser.switch("--independent", "the orbits are known to be uncorrelated")
    parser.switch("--overwrite", "replace the output if it exists")
    add = parser.add_argument_group("tables").add_argument
    add(
        "--columns",
        type=names,
        metavar="A,B,...",
        help="names of all columns, if there is no header",
    )
    add("--point-columns", type=names, metavar="A,B,...", help="time last; p before q for pairs")
    for role in ("value", "error", "config"):
        add(f"--{role}-column", metavar="NAME", help=f"the column of the {role}")
    add = parser.add_argument_group("binary files").add_argument
    components = ("transverse", "longitudinal", "spatial", "temporal")
    add("--component", choices=components, help="of GLU (default transverse)")
    add("--dataset", metavar="NAME", help="in an HDF5 file; * stands for a configuration's number")


def _format(args: Namespace) -> str:
    suffix = os.path.splitext(args.files[0])[1].lower()
    if args.format is None and suffix in (".npy", ".h5", ".hdf5"):
        raise InputError(
            f"{args.files[0]}: say --format array for a form factor, or --format field for a field"
        )
    chosen = args.format or ("glu" if suffix == ".bin" else "table")
    for name, formats in _FORMATS_OF.items():
        if getattr(args, name) is not None and chosen not in formats:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --format {chosen}")
    return chosen


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.geometry import make_geometry
    from h4mpi.pipeline.ingestion import Ingestion
    from h4mpi.readers.table import ColumnChoice
    from h4mpi.store.ensembles import write_ensemble
    from h4mpi.store.files import refuse_occupied
    from h4mpi.store.output import Output

    team, output = job.team, Output(args.output)
    with ExitStack() as claim:
        with team.together():
            geometry = make_geometry(args.lattice, args.space, args.antiperiodic_time)
            kind = _format(args)
            if args.bin_size < 1:
                raise InputError(f"--bin-size must be at least 1, not {args.bin_size}")
            if team.is_root:
                refuse_occupied(claim.enter_context(output), args.overwrite, args.files)
        source = Ingestion(team, args.files, geometry, args.bin_size, args.independent)
        if kind == "table":
            ensemble = source.tables(ColumnChoice(*(getattr(args, name) for name in _TABLE_FLAGS)))
        elif kind == "glu":
            ensemble = source.glu(args.component)
        else:
            ensemble = source.arrays(kind == "field", args.dataset)
        with team.together():
            if ensemble is not None:
                output.write(
                    lambda file: write_ensemble(file, ensemble, job.provenance(vars(args)))
                )
                job.announce(args.output, ensemble)


main = Command("ingest", _define, _run, parallel=True)

if __name__ == "__main__":
    sys.exit(main())
