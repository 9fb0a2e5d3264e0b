"""What a command knows of the job that it runs in."""

import json
import math
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from h4mpi._report import Row, render
from h4mpi.parallel.stopping import StopSignals
from h4mpi.parallel.team import Team


@dataclass(frozen=True)
class Job:
    team: Team
    arguments: list[str]  # the command and its flags
    started: float  # on the `time.monotonic` clock
    signals: StopSignals | None = None  # for a command that can stop early
    twins: bool = False  # other tasks of its launch may be running the same serial command

    @property
    def signal(self) -> int:
        """The stop signal that this rank has received, or 0."""
        return self.signals.number if self.signals else 0

    @property
    def command_line(self) -> str:
        return shlex.join(["h4mpi", *self.arguments])

    def log(self, text: str) -> None:
        """A timestamped line from rank zero. A full or closed log must not end the run."""
        if self.team.is_root:
            with suppress(OSError):
                print(time.strftime("[%Y-%m-%d %H:%M:%S]"), text, file=sys.stderr, flush=True)

    def announce(self, path: str, data: Any, heading: Sequence[Row] = ()) -> None:
        """Describe an ensemble or a result on standard output, and warn on standard error."""
        print(render([*heading, ("file", path)]), flush=True)
        for warning in getattr(data, "diagnostics", None) or data.warnings:
            print(f"warning: {warning}", file=sys.stderr, flush=True)
        print(data.report(with_warnings=False), flush=True)

    def provenance(self, parameters: Mapping[str, Any]) -> dict[str, str]:
        """Root attributes. Seeds are strings, since R has no 64-bit integer, and so is
        infinity, which JSON lacks."""
        given = {
            name: str(value) if name == "seed" or value == math.inf else value
            for name, value in parameters.items()
            if value is not None and value != ()
        }
        return {
            "command_line": self.command_line,
            "parameters": json.dumps(given),
            "mpi_library": self.team.library,
        }
