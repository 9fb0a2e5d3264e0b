"""Make a gauge run small enough to ship, by keeping only what a fit uses.

python -m benchmarks.trim RUN.h5 SMALL.h5

Quarks keep all their orbits. Their bins are rounded instead, and h5repack must then compress them.
"""

import math
import sys
from dataclasses import replace

import numpy as np

from h4mpi import Ensemble
from h4mpi.ensemble.bins import mean_and_error
from h4mpi.ensemble.derived import kinematics
from h4mpi.store.ensembles import write_ensembles
from h4mpi.store.files import load_all
from h4mpi.store.output import Output

NOISY = ("loop7", "loop8")
STEPS = 128  # at least, in the scatter of a bin; rounding then adds 5·10⁻⁶ of the variance


def rounded(ensemble: Ensemble, notes: list[str]) -> Ensemble:
    assert ensemble.bin_means is not None and ensemble.bin_counts is not None
    step = 2 ** np.floor(np.log2(ensemble.bin_means.std(axis=0) / STEPS))
    bins = np.round(ensemble.bin_means / step) * step
    mean, error = mean_and_error(bins, ensemble.bin_counts)
    notes = [*notes, f"the bins are rounded to 1/{STEPS} of their scatter"]
    return replace(ensemble, bin_means=bins, mean=mean, error=error, notes=tuple(notes))


def trimmed(ensemble: Ensemble, notes: list[str]) -> Ensemble:
    assert ensemble.bin_means is not None
    if ensemble.is_measured:
        return rounded(ensemble, notes)
    geometry, n = ensemble.geometry, ensemble.n
    known = kinematics(geometry, n)
    if geometry.space == "pair":
        return replace(ensemble, notes=tuple(notes))
    if geometry.space == "position":
        kept, rule = known["r2"] <= geometry.lattice.size**2 / 4, "R ≤ L/2 is"
    elif ensemble.observable == "soft":
        kept, rule = known["p2"] < 0.751 * math.pi**2, "p² ≤ 3π²/4 is"
    else:
        off_diagonal = (n**2).sum(axis=1) - n.sum(axis=1) ** 2 / 4
        kept = (known["p2"] < 1.001 * math.pi**2) | (off_diagonal <= 1)
        rule = "p² ≤ π² and the diagonal are"
    return replace(ensemble.select(kept), notes=(*notes, f"only {rule} kept"))


def main(source: str, target: str) -> None:
    run, attributes = load_all(source)
    notes = [f"{label}: {text}" for label, text in run.heading]
    ensembles = [trimmed(e, notes) for e in run.ensembles if e.observable not in NOISY]
    provenance = {key: attributes[key] for key in ("command_line", "parameters", "mpi_library")}
    with Output(target) as output:
        output.write(lambda stream: write_ensembles(stream, ensembles, provenance))


if __name__ == "__main__":
    main(*sys.argv[1:])
