"""Joining runs. The result does not depend on how the work was divided."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from h4mpi._diagnostic import Accepted
from h4mpi._errors import InputError
from h4mpi.ensemble.spacing import common
from h4mpi.parallel import memory
from h4mpi.pipeline.free import StoredFreeField
from h4mpi.pipeline.measuring.stored import StoredMeasuredRun
from h4mpi.pipeline.runs import StoredRun
from h4mpi.store.output import Output
from h4mpi.store.runs import is_measured_run


def merge(
    paths: Sequence[str],
    output: Output,
    provenance: Mapping[str, str],
    log: Callable[[str], None],
    accept: Accepted,
) -> Any:
    """Write the joined run, and return what to report."""
    kind: type[StoredRun] = StoredMeasuredRun if is_measured_run(paths[0]) else StoredFreeField
    needed = memory.PROCESS_BYTES + kind.merging_bytes(paths)
    memory.require(needed, f"merging {len(paths)} runs", "ask for more, as with sbatch --mem")
    total = kind(paths[0])
    scales, remarks = [total.scale], total.remarks
    for path in paths[1:]:
        run = kind(path)
        for flag, wanted in total.settings.items():
            if (own := run.settings.get(flag, wanted)) != wanted:
                raise InputError(f"{path} has {flag} {own}, but {paths[0]} has {wanted}")
        scales.append(run.scale)
        remarks += run.remarks
        total.absorb(run)
        del run  # before the next file is read
    if len(paths) > 1:
        total.admit(accept)
    for remark in remarks:
        log(remark)
    return total.save(output, common(scales, list(paths)), provenance)
