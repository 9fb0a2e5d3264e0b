"""The automatic method's consistency on a measured 16⁴ gluon propagator with n² ≤ 63.

python -m benchmarks.gluon ENSEMBLE.h5 FIGURE.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from h4mpi import Ensemble, Extrapolation, extrapolate, load
from h4mpi.plots import style


def comparisons(ensemble: Ensemble) -> dict[tuple[str, str], tuple[Extrapolation, Extrapolation]]:
    assert ensemble.bin_means is not None
    first, second = (
        extrapolate(Ensemble.from_points(ensemble.n, half, lattice=16, bin_size=1), n2_max=63)
        for half in np.array_split(ensemble.bin_means, 2)
    )
    narrow, wide = (extrapolate(ensemble, n2_max=end) for end in (32, 63))
    return {("first half", "second half"): (first, second), ("n² ≤ 32", "n² ≤ 63"): (narrow, wide)}


def pulls(first: Extrapolation, second: Extrapolation) -> np.ndarray:
    common = len(first.value)
    return (first.value - second.value[:common]) / np.hypot(first.error, second.error[:common])


def main(source: str, target: str) -> None:
    figure = Figure(figsize=(9, 5), dpi=110, layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[3, 1]).T
    for (top, bottom), (labels, pair) in zip(
        panels, comparisons(load(source)).items(), strict=True
    ):
        for result, label, color, shift in zip(
            pair, labels, (style.RAW, style.RESULT), (-0.15, 0.15), strict=True
        ):
            curve = (result.value * result.p2, result.error * result.p2)
            style.points(top, result.coordinates["n2"] + shift, *curve, color=color, label=label)
        found = pulls(*pair)
        rms, worst = np.sqrt(np.mean(found**2)), np.abs(found).max()
        print(f"{' against '.join(labels)}: rms {rms:.2f}σ, at most {worst:.2f}σ")
        top.legend()
        bottom.axhspan(-2, 2, color="0.92")
        bottom.plot(pair[0].coordinates["n2"], found, "k.")
        bottom.set(xlabel="$n^2$", ylim=(-3, 3))
    panels[0][0].set_ylabel("$p^2D(p^2)$, extrapolated")
    panels[0][1].set_ylabel("difference/σ")
    figure.savefig(target)


if __name__ == "__main__":
    main(*sys.argv[1:])
