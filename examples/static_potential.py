"""The H4 method and the standard recipe on a Cornell potential with the lattice Coulomb term.

    python examples/static_potential.py

Writes the table potential.txt and the figure potential.png.
"""

from itertools import combinations_with_replacement

import numpy as np
from matplotlib.figure import Figure

import h4mpi

V0, SIGMA, E, NOISE = 0.6, 0.05, 0.3, 1e-5


def main() -> None:
    x = np.array(list(combinations_with_replacement(range(13), 3)))[1:]
    r = np.sqrt((x**2).sum(axis=1))
    potential = V0 + SIGMA * r - E * 4 * np.pi * h4mpi.lattice_coulomb(x)
    potential += NOISE * np.random.default_rng(1).normal(size=len(r))
    error = np.full(len(r), NOISE)
    rows = np.column_stack([x, potential, error])
    np.savetxt("potential.txt", rows, fmt="%d %d %d %.8f %g", header="x y z V err")

    ensemble = h4mpi.Ensemble.from_points(
        x, potential, error, lattice="24x24x24", space="position", independent=True
    )
    figure = Figure(figsize=(7, 4.4), dpi=120, layout="constrained")
    axes = figure.add_subplot()

    def show(label: str, r: np.ndarray, v: np.ndarray, marker: str, color: str) -> None:
        deviation = 100 * ((V0 + SIGMA * r - v) * r / E - 1)
        inside = (r >= 3) & (r <= 12)
        print(f"{label:<28}{np.abs(deviation[inside]).max():.2f}%")
        axes.plot(r[inside], deviation[inside], marker, color=color, ms=4, mfc="none", label=label)

    print("The largest deviation of the Coulomb term from 1/R, for 9 ≤ R² ≤ 144:")
    show("raw", r, potential, "o", "#d55e00")
    for label, marker, color, result in (
        (
            "global a⁴, target zero",
            "v",
            "gray",
            h4mpi.extrapolate(ensemble, "global", target="zero"),
        ),
        ("global a⁴, target sphere", "s", "#003f7d", h4mpi.extrapolate(ensemble, "global")),
        ("auto", "x", "#56b4e9", h4mpi.extrapolate(ensemble)),
        ("standard recipe", "+", "#009e73", h4mpi.extrapolate(ensemble, "cornell")),
    ):
        show(label, np.sqrt(result.r2), result.value, marker, color)
    axes.set(xlabel="$R/a$", ylabel="deviation of the Coulomb term from $1/R$ (%)")
    axes.legend()
    figure.savefig("potential.png")


if __name__ == "__main__":
    main()
