"""The output of a serial command, of which a launcher may have started many copies."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from h4mpi._errors import AlreadyDone, InputError
from h4mpi._hdf5 import opened
from h4mpi.pipeline.job import Job
from h4mpi.store.output import Output


@contextmanager
def claimed(job: Job, path: str) -> Iterator[Output]:
    """Copies with the same command line take turns, and all but the first find the work done."""
    with Output(path, job.command_line if job.twins else None) as output:
        if job.twins and output.occupied and _written_by_a_twin(job, output):
            raise AlreadyDone(f"another task of this launch has written {path}")
        yield output


def _written_by_a_twin(job: Job, output: Output) -> bool:
    if output.path.stat().st_mtime < time.time() - (time.monotonic() - job.started):
        return False
    with suppress(InputError), opened(output.path) as file:
        return file.attrs.get("command_line") == job.command_line
    return False
