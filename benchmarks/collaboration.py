"""Is the whole table of Z factors true, on the data that a collaboration has?

    python -m benchmarks.collaboration [--seeds 1] [--tuning]

There are three spacings, one or two seas at each on different volumes, three valence masses, twelve
twisted momenta on two rays or ten SMOM pairs on one, and eight configurations. Each trial draws its
own condensates, higher orders, Λ, dependence on the masses, and noise. The artifact is a multiple
of that of one loop, and a drawn remainder of another shape, which stands for the higher loops.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np

import h4mpi
from benchmarks.factors import LAMBDA_ERROR, LAMBDAS, Figures, summary
from benchmarks.measure import heading, row
from h4mpi._types import Floats
from h4mpi._units import HBAR_C
from h4mpi.parallel.launcher import use_one_thread
from h4mpi.perturbation import FactorRunning

# a in fm, g² over the plaquette, and L/a with m_π in GeV of each sea.
COUPLINGS = (
    (0.09, 1.9, ((32, 0.23), (24, 0.41))),
    (0.07, 1.75, ((40, 0.26), (32, 0.38))),
    (0.055, 1.6, ((48, 0.3),)),
)
VALENCE, CONFIGS, WARD_ERROR = (0.02, 0.04, 0.07), 8, 0.003  # the masses are in GeV
_SIZES = np.sqrt(np.linspace(0.6, 4.6, 6))
RAYS = np.vstack(
    [np.outer(_SIZES, [1, 1, 1, 1]) / 2, np.outer(_SIZES + 0.1, [0, 1, 1, 1]) / 3**0.5]
)
PAIRS = np.outer(np.sqrt(np.linspace(0.6, 4.2, 10) / 2), [1, 1, 0, 0, 0, -1, -1, 0])
# Of a²p² and of a²p² ln a²p², at the first coupling: about a third of what one loop gives.
HIGHER_LOOPS = (0.008, 0.004)
RATIOS = (("p", "s"), ("a", "v"), ("t", "v"), ("s", "v"))


@dataclass(frozen=True)
class Theory:
    name: str
    action: dict[str, Any]
    size: float  # of the artifact, over that of one loop
    flavours: int = 3
    stated: dict[str, Any] = field(default_factory=dict)  # where the user is wrong


_STOUT = {"c1": "symanzik", "csw": 1.0, "stout": 0.125}
TUNING = (
    Theory("Wilson, c_SW = 1.77", {"csw": 1.77}, 1.3, 2),
    Theory(
        "Symanzik, c_SW = 1.2, stated as 1.7", {"c1": "symanzik", "csw": 1.2}, 1.5, 3, {"csw": 1.7}
    ),
    Theory("Symanzik, one stout step", _STOUT, 1.2),
)
HELD_OUT = (
    Theory("Iwasaki, c_SW = 1.7", {"c1": "iwasaki", "csw": 1.7}, 1.4, 4),
    Theory("Iwasaki, c_SW = 1.3, stated as 1", {"c1": "iwasaki", "csw": 1.3}, 1.6, 3, {"csw": 1.0}),
    Theory("Iwasaki, c_SW = 0", {"c1": "iwasaki", "csw": 0.0}, 1.3, 2),
    Theory(
        "two stout steps, stated as one",
        _STOUT | {"smearing_steps": 2},
        1.5,
        3,
        {"smearing_steps": 1},
    ),
    Theory(
        "stout, thin clover, c_SW = 2.6",
        _STOUT | {"stout": 0.1, "thin_clover": True, "csw": 2.6},
        0.9,
    ),
    Theory("Symanzik, HYP", {"c1": "symanzik", "csw": 1.0, "hyp": (0.75, 0.6, 0.3)}, 1.7, 4),
)
THEORIES = TUNING + HELD_OUT


def simulated(
    theory: Theory, scheme: str, seed: int
) -> tuple[list[list[h4mpi.Ensemble]], dict[str, float]]:
    """A file for each sea, and the true factors."""
    rng = np.random.default_rng([seed, THEORIES.index(theory), len(scheme)])
    is_smom = scheme == "smom"
    ap = PAIRS if is_smom else RAYS
    vertices = {own: f"l{own}" + "q" * (is_smom and own in "va") for own in "spvat"}
    true_lambda = LAMBDAS[theory.flavours] * np.exp(LAMBDA_ERROR * rng.normal())
    orders = {own: rng.normal(size=3) for own in "qsvt"}
    orders |= {"p": orders["s"], "a": orders["v"]}
    # Half of the variance of each Z's power corrections comes from the field, which all share.
    shared = rng.normal(size=3)
    condensates = {own: (shared + rng.normal(size=3)) * [0.25, 0.42, 0.7] for own in "qspvat"}
    slopes = {own: rng.normal(size=4) * [0.5, 0.3, 0.4, 0.03] for own in "qspvat"}
    remainders = {own: rng.normal(size=2) * HIGHER_LOOPS for own in "qspvat"}
    truths = {
        f"Z{own}{i + 1}": 0.95 - a * slope
        for i, (a, *_) in enumerate(COUPLINGS)
        for own, slope in zip("qspvat", (1.2, 2.8, 4, 2.2, 1.8, 0.8), strict=True)
    }
    files = []
    for i, (a, coupling, seas) in enumerate(COUPLINGS):
        ap2 = (ap[:, :4] ** 2).sum(axis=1)
        p2 = ap2 * (HBAR_C / a) ** 2
        higher = (coupling / COUPLINGS[0][1]) ** 2 * np.array([ap2, ap2 * np.log(ap2)])
        scale = np.sqrt(p2 + (6 * true_lambda) ** 2 * np.exp(-p2 / (4 * true_lambda) ** 2 / 2))
        for size, pion in seas:
            facts: dict[str, Any] = {
                "lattice": (size, size, size, 2 * size),
                "spacing": (a, 0.008 * a),
            }
            facts |= {"space": "pair" if is_smom else "momentum", "twisted": True, "units": "ap"}
            rows = h4mpi.Ensemble.from_points(ap, np.arange(len(ap)), np.ones(len(ap)), **facts)
            factors = {}
            for own in "qspvat":
                running = FactorRunning.of(theory.flavours, true_lambda, own, scheme, 2.0)
                ln_z = running.ln_value(scale) + running.unknown_orders(scale) @ orders[own]
                ln_z += (p2[:, None] + 0.5) ** -np.arange(1.0, 4) @ condensates[own]
                ln_z += pion**2 * (slopes[own][2] / (1 + p2) + slopes[own][3])
                ln_z += remainders[own] @ higher
                operator = vertices.get(own, "zq")[1:]
                loop = h4mpi.one_loop_artifact(rows, operator, coupling=coupling, **theory.action)
                ln_z[rows.mean.astype(int)] += theory.size * loop.mean
                factors[own] = truths[f"Z{own}{i + 1}"] * np.exp(ln_z)
            facts |= theory.action | theory.stated | {"coupling": coupling, "pion_mass": pion}
            common, made = _noise(p2, rng), []
            for own, z in factors.items():
                value = z if own == "q" else factors["q"] / z
                noise = common * (1 + 0.2 * rng.normal()) + 0.4 * _noise(p2, rng)
                for m in VALENCE:
                    effect = slopes[own][0] * m * a / HBAR_C + slopes[own][1] * m / (0.5 + p2)
                    effect += 0.025 / (m * (p2 + 0.5)) * (own == "p" and not is_smom)
                    samples = value * (1 + effect) * (1 + noise + 0.05 * _noise(p2, rng))
                    named: dict[str, Any] = {
                        "observable": vertices.get(own, "zq"),
                        "mass": m * a / HBAR_C,
                    }
                    made.append(
                        h4mpi.Ensemble.from_points(ap, samples, bin_size=1, **facts, **named)
                    )
            files.append(made)
    return files, truths


def _noise(p2: Floats, rng: np.random.Generator) -> Floats:
    """(configuration, momentum), relative. Momentum sources leave little, and that is smooth."""
    shared = np.array([0.0006 + 0 * p2, 0.0004 * np.log(p2 / 9), 0.008 / (p2 + 1)])
    own = 0.00015 * np.sqrt(1 + 10 / p2) * rng.normal(size=(CONFIGS, len(p2)))
    return np.sqrt(CONFIGS) * (rng.normal(size=(CONFIGS, 3)) @ shared + own)


def trial(
    theory: Theory, scheme: str, seed: int, ward: bool, one_loop: bool
) -> tuple[Figures, Figures]:
    """Of the factors, and of their ratios."""
    files, truths = simulated(theory, scheme, seed)
    known = np.array([truths[f"Zv{i + 1}"] for i in range(len(COUPLINGS))])
    known *= 1 + WARD_ERROR * np.random.default_rng(seed).normal(size=len(known))
    stated = LAMBDAS[theory.flavours]
    result = h4mpi.z_factors(
        files,
        scheme=scheme,
        nf=theory.flavours,
        lambda_=(stated, LAMBDA_ERROR * stated),
        ward=["v", *zip(known, WARD_ERROR * known, strict=True)] if ward else None,
        one_loop=one_loop,
    )
    names, value = list(result.parameters), np.array(list(result.parameters.values()))[:, 0]
    distance = np.log(value / [truths[name] for name in names])
    covariance = result.parameter_covariance / np.outer(value, value)
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    factors = [own for name, own in unit.items() if not (ward and name[1] == "v")]
    ratios = [
        unit[f"Z{x}{i + 1}"] - unit[f"Z{y}{i + 1}"] for x, y in RATIOS for i in range(len(known))
    ]
    warned = any(found.cause.word != "few-bins" for found in result.diagnostics)

    def figures(rows: Floats) -> Figures:
        error = np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows))
        return float(np.mean((rows @ distance / error) ** 2)), float(np.median(error)), warned

    return figures(np.array(factors)), figures(np.array(ratios))


CASES = {"no --ward": (False, True), "--ward": (True, True), "--ward --no-one-loop": (True, False)}


def _cases(theory: Theory, scheme: str, seeds: int) -> list[list[tuple[Figures, Figures]]]:
    """One process takes all, since they share their loop integrals."""
    return [
        [trial(theory, scheme, seed, *case) for seed in range(seeds)] for case in CASES.values()
    ]


def _cells(found: np.ndarray) -> Iterator[str]:
    """From (case, trial, factors or ratios, figure)."""
    return (summary(list(own[:, kind])) for own in found for kind in (0, 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--tuning", action="store_true", help="the theories that shaped the priors")
    args = parser.parse_args()
    theories = TUNING if args.tuning else HELD_OUT
    use_one_thread()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for scheme in ("ri-prime", "smom"):
            heading(scheme, "theory", *map(": ".join, product(CASES, ("factors", "ratios"))))
            jobs = [pool.submit(_cases, theory, scheme, args.seeds) for theory in theories]
            for theory, job in zip(theories, jobs, strict=True):
                row(theory.name, *_cells(np.array(job.result())))
            row("all", *_cells(np.concatenate([job.result() for job in jobs], axis=1)))


if __name__ == "__main__":
    main()
