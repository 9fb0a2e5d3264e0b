"""`h4mpi info`: verify and describe a file."""

import sys
from argparse import Namespace

from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job


def _define(parser: Parser) -> None:
    parser.need(
        parser.add_argument(
            "file", nargs="?", metavar="FILE", help="an ensemble, a result or a gauge configuration"
        )
    )


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.readers import gauge
    from h4mpi.store.files import load_all

    if gauge.is_gauge_file(args.file):
        return job.announce(args.file, gauge.read(args.file))
    data, attributes = load_all(args.file)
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
