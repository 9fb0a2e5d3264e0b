"""Writing a result, its table and its figures."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

from h4mpi._errors import InputError
from h4mpi._options import Declaration, Option
from h4mpi._types import Announce
from h4mpi._user_code import definition, is_reference
from h4mpi.ensemble import Ensemble
from h4mpi.library.results import Extrapolation
from h4mpi.pipeline.claim import claimed
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.progress import fit_progress
from h4mpi.result.core import Result
from h4mpi.store import files
from h4mpi.store.output import Output
from h4mpi.store.results import write_result
from h4mpi.store.tables import refuse_unless_table, write_table


def deliver(job: Job, args: Namespace, fit: Callable[[Announce], Result]) -> None:
    """Every output is known to be writable before the fit begins."""
    tables = {kind: Output(path) for kind in ("csv", "latex") if (path := vars(args).get(kind))}
    if len({own.path for own in (Output(args.output), *tables.values())}) <= len(tables):
        raise InputError(f"--output and --{' and --'.join(tables)} must not name the same file")
    if args.plots:
        Path(args.plots).mkdir(parents=True, exist_ok=True)
    with ExitStack() as claim:
        output = claim.enter_context(claimed(job, args.output))
        files.refuse_unless_result(output)
        for table in tables.values():
            refuse_unless_table(claim.enter_context(table))
        with fit_progress(job) as progress:
            result = Extrapolation.of(fit(progress))
        output.write(lambda file: write_result(file, result, job.provenance(vars(args))))
        for kind, table in tables.items():
            write_table(table, result, kind)
    written = [args.output, *(vars(args)[kind] for kind in tables)]
    if args.plots:
        from h4mpi.plots.result import plot_result

        written += map(str, plot_result(result, Path(args.plots), args.plot_format))
    job.announce(", ".join(written), result)


def chosen_ensembles(args: Namespace) -> list[Ensemble]:
    """One of each file."""
    masses = args.mass or [None]
    if len(masses) not in (1, len(args.files)):
        raise InputError("--mass takes one mass, or one for each ensemble")
    pairs = zip(args.files, cycle(masses), strict=False)
    return [files.load_ensemble(path, args.observable, mass) for path, mass in pairs]


def given_options(
    args: Namespace, options: Mapping[str, Declaration], observable: str | None
) -> dict[str, Any]:
    """By keyword, with the contents of the files that they name."""
    given = {keyword: getattr(args, Option(keyword).key) for keyword in options}
    for keyword, own in options.items():
        if own.refers_to and (value := given[keyword]):
            load = partial(files.load_artifact, observable=observable)
            read = load if own.refers_to == "ensemble" else definition
            if own.count:
                given[keyword] = list(map(read, value if isinstance(value, list) else [value]))
            elif is_reference(value):
                given[keyword] = read(value)
    return given
