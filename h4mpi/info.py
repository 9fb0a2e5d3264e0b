"""`h4mpi info`: verify and describe a file."""

import sys
from argparse import Namespace

from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    parser.need(
        parser.add_argument("file", nargs="?", metavar="FILE", help="an ensemble or result")
    )


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.store.files import load_with_attributes

    data, attributes = load_with_attributes(args.file)
    for label, text in (
        ("format", f"{attributes['format']}, version {attributes['format_version']}"),
        ("written by", f"h4mpi {attributes.get('h4mpi_version')}"),
        ("command", attributes.get("command_line")),
        ("MPI", attributes.get("mpi_library")),
    ):
        print(f"{label:<12}{text}")
    job.announce(args.file, data)


main = Command("info", _define, _run)

if __name__ == "__main__":
    sys.exit(main())
