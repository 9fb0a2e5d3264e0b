"""`h4mpi NAME …` is `python -m h4mpi.NAME …`."""

import importlib
import sys

from h4mpi._version import __version__
from h4mpi.cli import COMMANDS
from h4mpi.cli.parser import suggestion


def main() -> int:
    name, *arguments = sys.argv[1:] or [""]
    if name in COMMANDS:
        return importlib.import_module(f"h4mpi.{name}").main(arguments)
    if name == "--version":
        print(f"h4mpi {__version__}")
        return 0
    listing = "".join(f"\n  {command:<13}{summary}" for command, summary in COMMANDS.items())
    usage = f"usage: h4mpi COMMAND [--help] ...\n\nRemove hypercubic lattice artifacts.\n{listing}"
    if name in ("-h", "--help"):
        print(usage)
        return 0
    complaint = f"h4mpi: error: unknown command {name!r}{suggestion(name, COMMANDS)}"
    print(complaint if name else usage, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
