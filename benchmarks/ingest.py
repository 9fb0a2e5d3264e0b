"""Reading users' data: the usual size, and ten times that."""

from pathlib import Path

import numpy as np

from benchmarks.labels import orbit_labels
from benchmarks.measure import fastest, goal, heading, row, run
from h4mpi.geometry import make_geometry
from h4mpi.geometry.arrays import OrbitAverager


def _write_table(configs: int) -> None:
    """10⁴ momenta for each configuration."""
    rng = np.random.default_rng(1)
    points = [" ".join(map(str, n)) for n in np.indices((10,) * 4).reshape(4, -1).T - 4]
    with open("table.txt", "w") as table:
        table.write("config n1 n2 n3 n4 value\n")
        for config in range(configs):
            values = rng.random(len(points)).tolist()
            table.writelines(
                f"{config} {n} {v:.11e}\n" for n, v in zip(points, values, strict=True)
            )


def report() -> None:
    heading("Ingest")
    for configs in (100, 1000):
        _write_table(configs)
        cost = run(f"ingest table.txt --lattice 32 --bin-size {configs // 50} --overwrite")
        plain = fastest({"": lambda: np.loadtxt("table.txt", skiprows=1)}, 1)[""]
        measured = f"{cost.seconds:.1f} s, {cost.bytes / 1e6:.0f} MB"
        target = goal("15 s", cost.seconds < 15) if configs == 1000 else ""
        beside = f"{cost.seconds / plain:.1f}× `numpy.loadtxt` alone"
        row(f"a table of {configs * 10**4:,} rows", measured, beside, target)
    Path("table.txt").unlink()

    rng = np.random.default_rng(2)
    for configs in (20, 200):
        np.save("stack.npy", rng.random((configs, 32, 32, 32, 32), dtype=np.float32))
        cost = run(
            f"ingest stack.npy --lattice 32 --format array --bin-size {configs // 20} --overwrite"
        )
        row(f"{configs} arrays of 32⁴", f"{cost.seconds:.1f} s, {cost.bytes / 1e6:.0f} MB", "", "")
    Path("stack.npy").unlink()

    array = rng.random((64,) * 4)
    averager, labels = OrbitAverager(make_geometry(64)), orbit_labels(64)
    best = fastest(
        {"own": lambda: averager(array), "bincount": lambda: np.bincount(labels, array.ravel())}, 9
    )
    ratio = best["bincount"] / best["own"]
    beside = f"{ratio:.1f}× as fast as `numpy.bincount` with ready labels"
    row(
        "orbit averages of a 64⁴ array",
        f"{1e3 * best['own']:.0f} ms",
        beside,
        goal("2×", ratio >= 2),
    )
