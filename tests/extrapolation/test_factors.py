"""Z in MS-bar and Λ. benchmarks/factors.py has the whole calibration."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import SHARED_DATA, assert_true_errors, needs_data, refusal
from numpy.testing import assert_allclose

import h4mpi
from benchmarks import factors, qcd
from h4mpi import Ensemble, InputError, z_factors
from h4mpi._diagnostic import Cause
from h4mpi._units import HBAR_C
from h4mpi.geometry import make_geometry
from h4mpi.perturbation import FactorRunning

long = pytest.mark.long
QUENCHED = {"nf": 0, "lambda_": "0.242(15)"}


def measured(operator, z=0.7, a=0.07, seed=0, power=0.2):
    n, ap = factors.orbits_of(16)
    x = (ap**2).sum(axis=1)
    p2 = x * (HBAR_C / a) ** 2
    running = FactorRunning.of(0, 0.242, operator, "ri-prime", 2).ln_value(np.sqrt(p2).clip(1.2))
    values = z * np.exp(running + power / p2 + 0.01 * x + 0.02 * (ap**4).sum(axis=1) / x)
    samples = values * (1 + factors.noise(p2, np.random.default_rng(seed)))
    return Ensemble.from_points(
        n, samples, lattice=16, antiperiodic_time=True, spacing=(a, a / 100), bin_size=1
    )


@pytest.fixture(scope="module")
def scalar():
    return z_factors(measured("s"), operator="s", **QUENCHED)


def test_one_spacing_gives_z_with_its_budget(scalar):
    value, error = scalar.parameters["Z1"]
    assert abs(value - 0.7) < 2 * error < 0.08
    budget = scalar.parameter_budget["Z1"]
    assert list(budget) == [
        "statistics",
        "artifacts",
        "power corrections",
        "truncation",
        "lambda",
        "spacings",
    ]
    assert min(budget.values()) > 0
    assert np.linalg.norm(list(budget.values())) == pytest.approx(error)
    assert not scalar.warnings


def test_another_scale_changes_z_by_the_running_of_ms_bar(scalar):
    higher = z_factors(measured("s"), operator="s", mu=10, **QUENCHED)
    at_two, at_ten = (FactorRunning.of(0, 0.242, "s", "ri-prime", mu) for mu in (2, 10))
    expected = np.exp(at_two.ln_value(np.array([5.0])) - at_ten.ln_value(np.array([5.0])))
    assert higher.parameters["Z1"][0] / scalar.parameters["Z1"][0] == pytest.approx(
        expected[0], rel=2e-3
    )


def test_a_ratio_of_factors_keeps_its_correlations(scalar):
    other = z_factors(measured("p", z=0.56), operator="p", **QUENCHED)
    samples = [result.parameter_samples[:, 0] for result in (scalar, other)]
    assert samples[0].std() * 39**0.5 == pytest.approx(scalar.parameter_budget["Z1"]["statistics"])
    assert np.std(samples[1] / samples[0]) < 0.01 * samples[0].std()
    assert scalar.parameters_to_gvar()["Z1"].sdev == pytest.approx(scalar.parameters["Z1"][1])
    zs, zp = (result.parameters_to_pyerrors("A")["Z1"] for result in (scalar, other))
    assert np.abs((zp / zs).deltas["A"]).max() < 0.01 * np.abs(zs.deltas["A"]).max()


@pytest.mark.parametrize("fault", ["operator", "inverse", "pole", "mass"])
def test_data_that_contradict_the_running(fault):
    data = {
        "operator": lambda: measured("t"),
        "inverse": lambda: h4mpi.combine(np.reciprocal, measured("p")),
        "pole": lambda: measured("p", power=-3),
        "mass": lambda: replace(measured("p"), mass=0.02),
    }[fault]()
    expected = Cause.NOT_CHIRAL if fault == "mass" else Cause.WRONG_RUNNING
    assert refusal(z_factors, data, operator="p", **QUENCHED).cause is expected


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"operator": "x"}, "`operator`"),
        ({"scheme": "mom"}, "`scheme`"),
        ({"nf": None}, "`nf`"),
        ({"lambda_": 242}, "GeV"),
        ({"mu": 0.5}, "`mu`"),
        ({"spacings": [0.7]}, "reach"),
        ({"linear": True}, "two different spacings"),
    ],
)
def test_requests_that_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        z_factors(measured("s"), **({"operator": "s"} | QUENCHED | change))


@long
def test_the_command_with_two_spacings(cli):
    h4mpi.save(measured("t", 0.8, 0.09, seed=1), "a.h5")
    h4mpi.save(measured("t", 0.85, 0.06, seed=2), "b.h5")
    assert not cli("renormalize a.h5 b.h5 --operator t --nf 0 --lambda 0.242(15) --plots p").err
    result = h4mpi.load("result.h5")
    value = np.array([result.parameters[name][0] for name in ("Z1", "Z2")])
    miss = value - [0.8, 0.85]
    assert miss @ np.linalg.solve(result.parameter_covariance, miss) < 13.8  # χ², at 10⁻³
    statistics = [result.parameter_budget[name]["statistics"] for name in ("Z1", "Z2")]
    assert_allclose(result.parameter_samples.std(axis=0) * 79**0.5, statistics, rtol=1e-3)
    assert result.at([4]).value[0] == pytest.approx(0.98, abs=0.03)
    assert Path("p/factors.png").exists()


@long
def test_one_loop_quarks_have_true_errors():
    theories = factors.THEORIES
    assert_true_errors(
        [factors.z_trial(t, (0,), False, o, 100) for t, o in zip(theories, "qspvat", strict=True)]
    )


@long
def test_artifacts_at_tree_level_have_true_errors():
    cases = zip(factors.CHIRAL_ACTIONS * 2, "svta", strict=True)
    assert_true_errors([factors.chiral_quark_trial(action, own, 100) for action, own in cases])


def test_orbits_where_sin_p_folds_back_do_not_move_z(scalar):
    data = measured("s")
    folded = np.abs(data.momenta).max(axis=1) > np.pi / 2 + 1e-6
    assert 0.1 < folded.mean() < 0.9
    spoiled = replace(data, mean=data.mean + 0.1 * folded, bin_means=data.bin_means + 0.1 * folded)
    result = z_factors(spoiled, operator="s", **QUENCHED, accept="unlike-slices")
    assert result.parameters == scalar.parameters


@long
def test_lambda_has_true_errors():
    assert_true_errors([factors.lambda_trial(nf, (2,), 100) for nf in range(5)])


@long
def test_lambda_of_quenched_qcd(cli):
    for i, coupling in enumerate(qcd.taylor_couplings()):
        h4mpi.save(coupling, f"{i}.h5")
    cli("continuum 0.h5 1.h5 2.h5 --taylor --nf 0 --plots p")
    value, error = np.array(h4mpi.load("result.h5").parameters["lambda"]) * 0.5 / HBAR_C
    assert abs(value - 0.63) < 2 * error < 0.14
    cli("analyze 2.h5 --taylor --nf 0 --plots q")
    assert "condensate" in h4mpi.load("result.h5").parameters


def test_what_is_no_taylor_coupling():
    coupling = qcd.taylor_couplings()[1]
    with pytest.raises(InputError, match="α_T"):
        h4mpi.extrapolate(h4mpi.combine(lambda a: 12 * a, coupling), taylor=True, nf=0)
    with pytest.raises(InputError, match="`nf`"):
        h4mpi.extrapolate(coupling, taylor=True)
    with pytest.raises(InputError, match="only to `taylor=True`"):
        h4mpi.extrapolate(coupling, nf=0)


# Symmetric pairs.

RAYS = np.array(
    [[1, 1, 0, 0, 0, -1, -1, 0], [1, 1, 1, 1, -1, -1, -1, 1], [1, 1, 1, 1, -2, 0, 0, 0]]
)


def symmetric(rays, a, z, seed):
    unit = rays / np.linalg.norm(rays[:, :4], axis=1, keepdims=True)
    ap = np.vstack([size * unit for size in np.linspace(0.7, 2.2, 12)])
    x = (ap[:, :4] ** 2).sum(axis=1)
    p2 = x * (HBAR_C / a) ** 2
    running = FactorRunning.of(0, 0.242, "s", "smom", 2).ln_value(np.sqrt(p2))
    values = z * np.exp(running + 0.01 * x + 0.005 * (ap**4).sum(axis=1) / x)
    samples = values * (1 + factors.noise(p2, np.random.default_rng(seed)) / 3)
    options = {"space": "pair", "twisted": True, "units": "ap", "spacing": a}
    return Ensemble.from_points(ap, samples, lattice="24x24x24x48", **options)


@long
def test_smom_on_one_ray_needs_several_spacings(here):
    made = [symmetric(RAYS[:1], a, 0.7 - a, seed) for seed, a in enumerate((0.08, 0.05))]
    result = z_factors(made, operator="s", scheme="smom", **QUENCHED)
    value, error = result.parameters["Z2"]
    assert abs(value - 0.65) < 3 * error < 0.09
    curve = h4mpi.continuum_limit(made, mu=3, at=[4.0])
    exact = np.diff(FactorRunning.of(0, 0.242, "s", "smom", 2).ln_value(np.array([3.0, 4.0])))
    assert abs(curve.value - np.exp(exact)) < 3.3 * curve.error < 0.05
    h4mpi.save(result, "result.h5")
    assert h4mpi.load("result.h5").parameters["Z2"] == pytest.approx((value, error))
    with pytest.raises(InputError, match="single ray"):
        z_factors(made[0], operator="s", scheme="smom", **QUENCHED)


def test_momenta_without_noise_of_their_own():
    """They were interpolated, which leaves wiggles far above that noise."""
    made = []
    for seed, (a, z) in enumerate(((0.08, 0.62), (0.05, 0.65))):
        ray, rng = symmetric(RAYS[:1], a, z, seed), np.random.default_rng(seed)
        x = (ray.momenta[:, :4] ** 2).sum(axis=1)
        running = FactorRunning.of(0, 0.242, "s", "smom", 2).ln_value(np.sqrt(x) * HBAR_C / a)
        shared = 1e-3 * rng.normal(size=(100, 3)) @ np.vander(np.linspace(-1, 1, 12), 3).T
        bins = z * np.exp(running + 0.01 * x + 3e-5 * np.sin(9 * x))
        bins = bins * (1 + shared + 1e-7 * rng.normal(size=(100, 12)))
        samples = {"bin_means": bins, "bin_counts": np.ones(100, int), "chain": None}
        made.append(replace(ray, mean=bins.mean(axis=0), error=bins.std(axis=0) / 10, **samples))
    value, error = z_factors(made, operator="s", scheme="smom", **QUENCHED).parameters["Z1"]
    assert abs(value - 0.62) < 2 * error < 0.035


def test_symmetric_pairs_fall_into_orbits():
    geometry = make_geometry(12, "pair", antiperiodic_time=True)
    pair = np.array([[1, 1, 2, 0, 1, -2, -1, -1]])  # p_t = ½ and q_t = −½
    images = np.vstack([pair, pair[:, [1, 0, 2, 3, 5, 4, 6, 7]], geometry.reflected(pair)])
    outgoing = np.hstack([pair[:, :4], geometry.reflected(pair)[:, 4:]])
    assert len(geometry.group(np.vstack([images, outgoing]))[0]) == 1
    assert geometry.multiplicity(geometry.canonical(pair)) == [6 * 16]
    with pytest.raises(InputError, match="not symmetric"):
        Ensemble.from_points(
            [[1, 0, 0, 0, 0, 2, 0, 0]], [1], [1], lattice=12, space="pair", twisted=True
        )


@needs_data
@long
def test_smom_data_in_three_directions(cli):
    flags = "--lattice 24x24x24x48 --space pair --twisted --units ap --spacing 0.08"
    cli(f"ingest {flags}", SHARED_DATA / "misread/smom/smom3-A.txt")
    cli("analyze ensemble.h5 --n2-min 0 --plots a")
    cli("renormalize ensemble.h5 --operator s --scheme smom --nf 3 --lambda 0.34 --plots p")
    assert len(h4mpi.load("ensemble.h5").n) == 30
