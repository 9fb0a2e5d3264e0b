"""A model of large jobs, from the compute, reduce and write costs measured on two ranks.

    time(P) = start + N·compute/P · (1 + sync·log₂P/round) + reduce + write
    reduce  = (bins + log₂P) rows

Run as a module, this is the two-rank program that measures those costs.
"""

import json
import math
import subprocess
import sys
import time

import numpy as np

from benchmarks.measure import fastest, goal, heading, python, row, run
from h4mpi.geometry import Lattice
from h4mpi.parallel import launcher
from h4mpi.parallel.mpi import connect
from h4mpi.parallel.split import reduce_sums
from h4mpi.pipeline.free import ROUND_SECONDS, Request
from h4mpi.pipeline.generation import checkpoint_interval
from h4mpi.store.ensembles import write_ensemble
from h4mpi.store.output import Output
from h4mpi.theories.free.kernel import Kernel, Part
from h4mpi.theories.free.model import FreeField, ensemble_of_sums

BINS, CONFIGS = 100, 10**7


def _measure_costs(size: int) -> None:
    launch = launcher.detect()
    assert launch is not None
    team = connect(launch)
    request = Request(FreeField(Lattice.parse(size), 1.0), 1, 0, BINS, BINS)
    kernel = Kernel(request.model, 1)
    sums = {number: np.zeros(len(request.model.n), dtype=np.int64) for number in range(BINS)}
    parts = [Part(own, np.array([number]), 0.0, 1.0) for number, own in sums.items()]
    costs = {"compute": fastest({"": lambda: kernel.add(parts)}, 2)[""] / BINS}
    parts.clear()
    team.maximum(0)
    costs["sync"] = fastest({"": lambda: [team.maximum(0) for _ in range(100)]})[""] / 100
    start = time.perf_counter()
    reduce_sums(team, sums)
    costs["row"] = (time.perf_counter() - start) / BINS

    def write() -> None:
        ensemble = ensemble_of_sums(request.model, request.run(BINS), sums)
        with Output("checkpoint.h5") as output:
            output.write(lambda file: write_ensemble(file, ensemble, {}, sums))

    if team.is_root:
        print(json.dumps(costs | fastest({"write": write}, 2)))


def report() -> None:
    costs = {}
    heading("Costs on two ranks", "L", "start", "compute", "sync", "reduce", "write", "checkpoints")
    for size in (64, 128):
        line = [*python(2), "-m", "benchmarks.scaling", str(size)]
        c = costs[size] = json.loads(subprocess.check_output(line))
        c["start"] = run(f"generate --lattice {size} --configs 1 --overwrite", 2).seconds
        checkpoint = BINS * c["row"] + c["write"]
        part = checkpoint / checkpoint_interval(checkpoint)
        row(
            size,
            f"{c['start']:.1f} s",
            f"{1e3 * c['compute']:.1f} ms per configuration",
            f"{1e6 * c['sync']:.0f} µs",
            f"{1e3 * c['row']:.2f} ms per row",
            f"{c['write']:.2f} s",
            goal(f"{part:.2%} of the run (target 2%)", part < 0.02),
        )
    heading(
        "A model, not a measurement: 10⁷ configurations",
        "L",
        "ranks",
        "time",
        "compute",
        "start",
        "rank zero",
    )
    for size, c in costs.items():
        for ranks in (64, 1024, 16384):
            levels = math.log2(ranks)
            compute = CONFIGS * c["compute"] / ranks
            rounds = compute * (1 + c["sync"] * levels / ROUND_SECONDS)
            checkpoint = (BINS + levels) * c["row"] + c["write"]
            root = checkpoint * (1 + rounds // checkpoint_interval(checkpoint))
            total = c["start"] + rounds + root
            row(
                size,
                ranks,
                f"{total:.1f} s",
                *(f"{t / total:.1%}" for t in (compute, c["start"], root)),
            )


if __name__ == "__main__":
    _measure_costs(int(sys.argv[1]))
