"""Every speed and memory figure beside its baseline, as Markdown tables.

    python -m benchmarks.speed [PART ...]

It needs two idle cores, 4 GB of memory, 4 GB under TMPDIR, and about a quarter of an hour.
"""

import os
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from h4mpi.parallel.launcher import use_one_thread


def main() -> None:
    use_one_thread()
    from benchmarks import commands, ingest, kernel, scaling

    parts = {
        "kernel": kernel.report,
        "latency": commands.latency,
        "efficiency": commands.efficiency,
        "growth": commands.growth,
        "ingest": ingest.report,
        "scaling": scaling.report,
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"{__doc__}\nThe parts are: {', '.join(parts)}")
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            parts[name]()


if __name__ == "__main__":
    main()
