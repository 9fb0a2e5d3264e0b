"""`h4mpi info`: verify and describe a file."""

import sys
from argparse import Namespace

from h4mpi._errors import InputError
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    parser.add_argument("--lattice", help="for a gauge configuration that states none")
    parser.need(
        parser.add_argument(
            "file", nargs="?", metavar="FILE", help="an ensemble, a result or a gauge configuration"
        )
    )


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.geometry import Lattice
    from h4mpi.readers import gauge
    from h4mpi.store import hdf5
    from h4mpi.store.files import load_all

    if gauge.is_gauge_file(args.file):
        lattice = Lattice.parse(args.lattice).extents if args.lattice else ()
        return job.announce(args.file, gauge.read(args.file, lattice))
    if args.lattice:
        raise InputError(f"--lattice is for gauge configurations, and {args.file} is none")
    data, attributes = load_all(args.file)
    if attributes["format"] == hdf5.RESULT:
        from h4mpi.library.results import Extrapolation

        data = Extrapolation.of(data)
    heading = [
        ("format", f"{attributes['format']}, version {attributes['format_version']}"),
        ("written by", f"h4mpi {attributes.get('h4mpi_version')}"),
        ("command", str(attributes.get("command_line"))),
        ("MPI", str(attributes.get("mpi_library"))),
    ]
    job.announce(args.file, data, heading)


main = Command("info", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
