"""The time and memory of a continuum limit of production lattices: 48⁴, 64⁴ and 96⁴.

    python -m benchmarks.large_limit [--beside CHECKOUT]

With `--beside`, the same files also go through the h4mpi of another checkout.
"""

import argparse
import os
import tempfile
from pathlib import Path

import h5py
import numpy as np

import h4mpi
from benchmarks import measure, theories

SIZES, BOX, SAMPLES = (48, 64, 96), 4.8, 200  # the box is in fm


def write(size: int, path: Path) -> None:
    """A gluon-like function, whose orbits share a part of their noise."""
    exact = theories.simulate(theories.TUNING["gluon-like, a²p²"], size, BOX / size, 10**12, 0)
    rng, u = np.random.default_rng(size), np.log((exact.n**2).sum(axis=1) / size)
    noise = 0.3 / np.sqrt(exact.multiplicity) * rng.normal(size=(SAMPLES, len(u)))
    noise += 0.01 * rng.normal(size=(SAMPLES, 2)) @ [u**0, 0.3 * u]
    h4mpi.save(
        h4mpi.Ensemble.from_points(exact.n, exact.mean * (1 + noise), lattice=size, bin_size=1),
        path,
    )
    with h5py.File(path, "r+") as file:  # so that earlier releases read it; it holds nothing newer
        file.attrs["format_version"] = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    checkouts = [Path(__file__).resolve().parents[1], parser.parse_args().beside]
    with tempfile.TemporaryDirectory() as directory:
        files = [Path(directory) / f"{size}.h5" for size in SIZES]
        for size, path in zip(SIZES, files, strict=True):
            write(size, path)
        spacings = " ".join(str(BOX / size) for size in SIZES)
        flags = f"--spacing {spacings} --mu 3 --dressing --no-linear"
        line = f"continuum {' '.join(map(str, files))} {flags}"
        measure.heading(f"{SAMPLES} samples of each lattice", "checkout", "time", "peak memory")
        for checkout in [path.resolve() for path in checkouts if path]:
            os.chdir(checkout)
            cost = measure.run(f"{line} --output {directory}/{checkout.name}.h5")
            measure.row(checkout.name, f"{cost.seconds:.0f} s", f"{cost.bytes / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
