"""From the kernel's fixed-point sums to an ensemble."""

import numpy as np

from h4mpi._types import BinSums
from h4mpi.ensemble import Ensemble, FreeFieldRun
from h4mpi.ensemble.bins import mean_and_error
from h4mpi.theories.free.model import FIXED_POINT, FreeField


def ensemble_of_sums(model: FreeField, run: FreeFieldRun, sums: BinSums) -> Ensemble:
    """Bins appear in ascending order; those without a configuration are left out."""
    numbers, measured = sorted(sums), model.measured
    counts = run.counts()[numbers]
    propagator = model.propagator[measured]
    bin_means = np.empty((len(numbers), len(propagator)))
    for row, number, count in zip(bin_means, numbers, counts, strict=True):
        np.multiply(sums[number][measured], propagator / (FIXED_POINT * count), out=row)
    mean, error = mean_and_error(bin_means, counts)
    return Ensemble(
        geometry=model.geometry,
        n=model.n[measured],
        mean=mean,
        error=error,
        bin_means=bin_means,
        bin_counts=counts,
        independent=True,
        run=run,
        scale=run.scale,
        dimension=-2,
        renormalised=False,
        even_in_a=True,
        notes=()
        if model.mass
        else ("at mass 0 the zero mode has no distribution: it is left out",),
    )
