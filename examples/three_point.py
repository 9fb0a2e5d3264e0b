"""A tree-level three-point function on 16⁴, with 0.1% of synthetic noise.

    python examples/three_point.py

Writes the table vertex.txt and the figure vertex.png.
"""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

import h4mpi

SIZE, N2_MAX, NOISE = 16, 16, 1e-3


def tree_level(p2: np.ndarray, q2: np.ndarray, r2: np.ndarray) -> np.ndarray:
    """Δ(p)Δ(q) + Δ(q)Δ(r) + Δ(r)Δ(p) at am = 1."""
    return (p2 + q2 + r2 + 3) / ((p2 + 1) * (q2 + 1) * (r2 + 1))


def on_the_lattice(pairs: np.ndarray) -> np.ndarray:
    p, q = np.hsplit(pairs, 2)
    return tree_level(*((4 * np.sin(np.pi * n / SIZE) ** 2).sum(axis=1) for n in (p, q, p + q)))


def in_the_continuum(result: h4mpi.Extrapolation) -> np.ndarray:
    p2, q2, pq = (result.coordinates[name] for name in ("p2", "q2", "pq"))
    return tree_level(p2, q2, p2 + q2 + 2 * pq)


def kinematics() -> np.ndarray:
    """One pair from each orbit with 1 ≤ n² ≤ N2_MAX on all three legs."""
    legs = np.array([n for n in product(range(-4, 5), repeat=4) if 1 <= np.dot(n, n) <= N2_MAX])
    ordered = legs[(np.diff(legs, prepend=0) >= 0).all(axis=1)]
    pairs = np.array([np.concatenate(pair) for pair in product(ordered, legs)])
    r2 = ((pairs[:, :4] + pairs[:, 4:]) ** 2).sum(axis=1)
    pairs = pairs[(r2 >= 1) & (r2 <= N2_MAX)]
    ones = np.ones(len(pairs))
    return h4mpi.Ensemble.from_points(pairs, ones, ones, lattice=SIZE, space="pair").n


def main() -> None:
    pairs = kinematics()
    exact = on_the_lattice(pairs)
    values = exact * (1 + NOISE * np.random.default_rng(1).normal(size=len(exact)))
    header = "n1 n2 n3 n4 q1 q2 q3 q4 value error"
    rows = np.column_stack([pairs, values, NOISE * exact])
    np.savetxt("vertex.txt", rows, fmt="%d " * 8 + "%.8e %.3e", header=header)

    ensemble = h4mpi.Ensemble.from_points(
        pairs, values, NOISE * exact, lattice=SIZE, space="pair", independent=True
    )
    figure = Figure(figsize=(7, 4.4), dpi=120, layout="constrained")
    axes = figure.add_subplot()
    print("The rms deviation from the continuum over the shells:")
    for label, color, options in (
        ("shell averages", "#d55e00", {"method": "democratic", "cut": "cone", "cut_size": 90}),
        ("global a²", "#56b4e9", {"method": "global"}),
        ("auto", "#003f7d", {}),
    ):
        result = h4mpi.extrapolate(ensemble, n2_min=0, n2_max=N2_MAX, **options)  # type: ignore[arg-type]
        deviation = 100 * (result.value / in_the_continuum(result) - 1)
        print(f"{label:<18}{np.sqrt(np.mean(deviation**2)):.2f}%")
        scale = 2 * sum(result.coordinates[name] for name in ("p2", "q2", "pq")) / 3
        axes.plot(scale, deviation, ".", markersize=3, color=color, label=label)
    axes.set(xlabel="$a^2(p^2+q^2+r^2)/3$", ylabel="deviation from the continuum (%)")
    axes.legend(markerscale=3)
    figure.savefig("vertex.png")


if __name__ == "__main__":
    main()
