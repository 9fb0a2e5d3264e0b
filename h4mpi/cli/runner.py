"""Starting a command, and turning its outcome into one message and an exit status."""

import os
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from h4mpi._errors import AlreadyDone, InputError, RunError, Stopped
from h4mpi._options import written_as_flags
from h4mpi.cli.parser import Parser
from h4mpi.parallel import launcher
from h4mpi.parallel.stopping import StopSignals
from h4mpi.parallel.team import SharedFailure, Team
from h4mpi.pipeline.job import Job

FAILED, BAD_INPUT, RESUMABLE = 1, 2, 75


@dataclass(frozen=True)
class Command:
    name: str
    define: Callable[[Parser], None]
    run: Callable[[Job, Namespace], None]
    parallel: bool = False  # else it never touches MPI
    resumable: bool = False

    @written_as_flags()
    def __call__(self, argv: Sequence[str] | None = None) -> int:
        started = time.monotonic()
        signals = StopSignals() if self.resumable else None
        arguments = list(sys.argv[1:] if argv is None else argv)
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError):
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        launcher.use_one_thread()
        team, speaks = Team(), True
        try:
            launch = launcher.detect()
            if launch and self.parallel and not {"-h", "--help"} & set(arguments):
                from h4mpi.parallel.mpi import connect

                speaks = launch.rank == 0
                team = connect(launch, (self.name, *arguments, os.getcwd()))
                team.signals, speaks = signals, True
            elif launch and launch.rank and launcher.all_ranks_run(arguments):
                if launch.rank == 1:
                    note = "only rank 0 runs this serial command"
                    print(f"h4mpi {self.name}: {note}", file=sys.stderr)
                return 0
            with team.together():
                parser = Parser(self.name)
                self.define(parser)
                settings = parser.settings(arguments)
            twins = bool(launch) and not self.parallel
            self.run(Job(team, [self.name, *arguments], started, signals, twins), settings)
            sys.stdout.flush()
            team.disband()
        except AlreadyDone as done:
            print(f"h4mpi {self.name}: {done}", file=sys.stderr)
        except SharedFailure as shared:
            status = self._report(shared.cause, team.is_root)
            team.disband()
            return status
        except (Exception, KeyboardInterrupt) as error:
            status = self._report(error, speaks, f" (rank {team.rank})" if team.size > 1 else "")
            if not speaks:
                time.sleep(1)  # no MPI to wait with, and the first process must have its say
            team.abort(status)
            return status
        finally:
            if signals:  # Python restores the default action, death, while it shuts down
                signals.ignore()
        return 0

    def _report(self, error: BaseException, speaks: bool, rank: str = "") -> int:
        status, text = _explain(error)
        if isinstance(error, BrokenPipeError):  # as in `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        elif speaks:
            label = "" if status == RESUMABLE else "error: "
            with suppress(OSError):
                print(f"h4mpi {self.name}{rank}: {label}{text}", file=sys.stderr, flush=True)
        return status


def _explain(error: BaseException) -> tuple[int, str]:
    match error:
        case InputError():
            return BAD_INPUT, str(error)
        case Stopped():
            return RESUMABLE, str(error)
        case RunError():
            return FAILED, str(error)
        case KeyboardInterrupt():
            return FAILED, "interrupted"
        case MemoryError():
            return FAILED, f"out of memory. {error}"
        case (
            FileNotFoundError()
            | FileExistsError()
            | PermissionError()
            | IsADirectoryError()
            | NotADirectoryError()
        ):
            return BAD_INPUT, f"{error.filename}: {error.strerror}"
        case OSError():
            return FAILED, str(error)
        case ValueError() if type(error).__name__ == "LinAlgError":  # NumPy is not loaded here
            return BAD_INPUT, "a fit breaks down numerically: look for values of absurd size"
        case _:
            return FAILED, "this is a bug in h4mpi:\n" + "".join(traceback.format_exception(error))
