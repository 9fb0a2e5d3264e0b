"""`h4mpi ingest`: tables, arrays, and the files of GLU and Hadrons into an ensemble."""

import os
import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

from h4mpi._errors import InputError
from h4mpi._options import declarations, names, numbers
from h4mpi.cli import flags
from h4mpi.cli.parser import Parser, text_list
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job

# In the order of `ColumnChoice`.
_ROLES = ("value", "error", "config", "chain", "source", "weight", "mass")
_TABLE_FLAGS = (
    "columns",
    "point_columns",
    *(f"{r}_column" for r in _ROLES),
    "where",
    "units",
    "part",
)
_FORMATS_OF = (
    dict.fromkeys(_TABLE_FLAGS, ("table",))
    | dict.fromkeys(("dataset", "axes", "centred"), ("array", "field"))
    | {"twist": ("hadrons",), "projector": ("table", "array")}
    | {"component": ("glu",), "twisted": ("table", "hadrons"), "part": ("table", "array", "field")}
)


def _define(parser: Parser) -> None:
    from h4mpi.ensemble.action import Action
    from h4mpi.ensemble.bins import Sampling
    from h4mpi.ensemble.core import Facts

    add = parser.add_argument
    parser.need(add("files", nargs="*", metavar="FILE", help="one, or one for each configuration"))
    parser.need(add("--lattice", help="two to four extents, time last; one number means L^4"))
    flags.new_output(parser, "ensemble.h5")
    flags.critical(parser)
    add("--space", choices=("momentum", "position", "pair"), default="momentum")
    add(
        "--format",
        choices=("table", "glu", "array", "field", "hadrons"),
        help="(default table; glu for .bin)",
    )
    parser.switch("--antiperiodic-time", "the time momentum is 2 pi (nt + 1/2)/T")
    add("--part", choices=("real", "imag", "abs"), help="of complex values")
    parser.declare(declarations(Sampling, Facts, Action))
    parser.set_defaults(samples=None)

    add = parser.add_argument_group("tables").add_argument
    add(
        "--columns",
        type=names,
        metavar="A,B,...",
        help="names of all columns, if there is no header",
    )
    add("--point-columns", type=names, metavar="A,B,...", help="time last; p before q for pairs")
    for role in _ROLES:
        several = role in ("value", "error")
        add(
            f"--{role}-column",
            type=text_list,
            metavar="A,B,..." if several else "NAME",
            help=f"the column of the {role}",
        )
    add("--where", action="append", metavar="COLUMN=VALUE", help="only these rows; may be repeated")
    add("--units", choices=("n", "ap"), help="of momenta: ap = 2 pi n/L (default n)")
    parser.switch("--twisted", "momenta are no Fourier modes, and are taken as written")
    parser.switch("--centred", "arrays have their origin in the middle, as after fftshift")
    add = parser.add_argument_group("binary files").add_argument
    components = ("transverse", "longitudinal", "spatial", "temporal")
    add("--component", choices=components, help="of GLU (default transverse)")
    add("--twist", type=numbers, metavar="X,Y,Z,T", help="what Hadrons' action adds to the momenta")
    add("--axes", metavar="ORDER", help="of arrays, such as tzyx (default xyzt)")
    add(
        "--dataset",
        metavar="NAME",
        help="in an HDF5 or .npz file; * stands for a configuration's number",
    )


def _format(args: Namespace) -> str:
    suffix = os.path.splitext(args.files[0])[1].lower()
    if args.format is None and suffix in (".npy", ".npz", ".h5", ".hdf5"):
        raise InputError(
            f"{args.files[0]}: say --format array for a form factor, --format field for a field, "
            "or --format hadrons for its legs and bilinears"
        )
    chosen = args.format or ("glu" if suffix == ".bin" else "table")
    for name, formats in _FORMATS_OF.items():
        if getattr(args, name) and chosen not in formats:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --format {chosen}")
    return chosen


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.ensemble import Observables
    from h4mpi.ensemble.arrays import ArrayReading
    from h4mpi.ensemble.bins import Sampling
    from h4mpi.ensemble.chiral import subtracted
    from h4mpi.ensemble.core import Facts
    from h4mpi.ensemble.joint import in_common_bins
    from h4mpi.ensemble.masses import Critical
    from h4mpi.geometry import make_geometry
    from h4mpi.pipeline.ingestion import Ingestion
    from h4mpi.readers.table import ColumnChoice
    from h4mpi.store.ensembles import write_ensembles
    from h4mpi.store.files import refuse_occupied
    from h4mpi.store.output import Output

    team, output = job.team, Output(args.output)
    with ExitStack() as claim:
        with team.together():
            geometry = make_geometry(args.lattice, args.space, args.antiperiodic_time, args.twisted)
            kind, facts = _format(args), Facts.stated(vars(args))
            if args.mass is not None and args.mass_column:
                raise InputError("give --mass or --mass-column, not both")
            critical = Critical.given(args.critical_mass, args.kappa_critical)
            if critical and args.mass is None and not args.mass_column:
                raise InputError(f"{critical} needs --mass or --mass-column")
            sampling = Sampling.of(vars(args))
            if team.is_root:
                refuse_occupied(claim.enter_context(output), args.overwrite, args.files)
        source = Ingestion(team, args.files, geometry, sampling, declared=bool(args.samples))
        if kind == "table":
            made = source.tables(ColumnChoice(*(getattr(args, name) for name in _TABLE_FLAGS)))
        elif kind == "glu":
            made = source.glu(args.component)
        elif kind == "hadrons":
            made = source.hadrons(args.twisted, args.twist)
        else:
            reading = ArrayReading(geometry, kind == "field", args.axes, args.centred, args.part)
            made = source.arrays(reading, args.dataset)
        with team.together():
            if made:
                made = [replace(ensemble, **facts) for ensemble in made]
                if critical:
                    made = [subtracted(ensemble, critical, args.files[0]) for ensemble in made]
                held = Observables(in_common_bins(made)).admitted(args.accept)
                provenance = job.provenance(vars(args))
                output.write(lambda file: write_ensembles(file, held.ensembles, provenance))
                job.announce(args.output, held)


main = Command("ingest", _define, _run, parallel=True)

if __name__ == "__main__":
    sys.exit(main())
