"""Writing a result, its table and its figures."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import Any

from h4mpi._errors import InputError
from h4mpi.extrapolation.bayes.average import Announce
from h4mpi.extrapolation.continuum_limit import run_limit
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.request.settings import Settings
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.pipeline.claim import claimed
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.progress import fit_progress
from h4mpi.store import files
from h4mpi.store.output import Output
from h4mpi.store.results import write_result


def deliver(
    job: Job, args: Namespace, fit: Callable[[Announce], Extrapolation], orbits: int
) -> None:
    """Every output is known to be writable before the fit begins."""
    table = Output(args.csv) if args.csv else None
    if table and table.path == Output(args.output).path:
        raise InputError("--csv and --output name the same file")
    if args.plots:
        Path(args.plots).mkdir(parents=True, exist_ok=True)
    with ExitStack() as claim:
        output = claim.enter_context(claimed(job, args.output))
        files.refuse_unless_result(output)
        if table:
            files.refuse_unless_csv(claim.enter_context(table))
        with fit_progress(job, orbits) as progress:
            result = fit(progress)
        output.write(lambda file: write_result(file, result, job.provenance(vars(args))))
        if table:
            files.write_table(table, result)
    written = [args.output, args.csv] if table else [args.output]
    if args.plots:
        from h4mpi.plots.result import plot_result

        written += map(str, plot_result(result, Path(args.plots), args.plot_format))
    job.announce(", ".join(written), result)


def deliver_limit(job: Job, args: Namespace, **chosen: Any) -> None:
    """For the commands that take several ensembles. `chosen` are settings beyond the flags."""
    masses = args.mass or [None]
    if len(masses) not in (1, len(args.files)):
        raise InputError("--mass takes one mass, or one for each ensemble")
    pairs = zip(args.files, cycle(masses), strict=False)
    ensembles = [files.load_ensemble(path, args.observable, mass) for path, mass in pairs]
    artifact = None
    if args.artifact:
        artifact = [files.load_artifact(path, ensembles[0].observable) for path in args.artifact]
    settings = Settings.of(vars(args) | {"spacing": None, "mass": None} | chosen)
    request = LimitRequest.of(
        ensembles,
        settings,
        spacings=args.spacing,
        names=args.files,
        group=args.group,
        artifact=artifact,
    )
    deliver_request(job, args, request)


def deliver_request(job: Job, args: Namespace, request: LimitRequest) -> None:
    orbits = sum(len(analysis.shells.orbit) for analysis in request.analyses)
    deliver(job, args, lambda progress: run_limit(request, progress), orbits)
