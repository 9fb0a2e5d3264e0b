"""One smooth curve through one ensemble. benchmarks/limits.py measures it at full size."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import free_ensemble, free_propagator, largest_rms, rms, smallest_rms
from numpy.testing import assert_allclose

import h4mpi
from benchmarks import limits, loops
from benchmarks.functions import TUNING, Sums, simulate
from h4mpi import Ensemble, InputError, extrapolate
from h4mpi.fit.gaussian import Problem
from h4mpi.geometry import make_geometry


def test_evidence_and_posterior_equal_a_dense_gaussian():
    rng = np.random.default_rng(0)
    matrix, data, widths = rng.normal(size=(9, 5)), rng.normal(size=9), rng.random(5)
    covariance = np.eye(9) + matrix * widths**2 @ matrix.T
    kept, problem = np.arange(5) >= 2, Problem.of(matrix, data, 9)
    scan = problem.marginal(widths, kept).scan(widths[None, kept] / np.e, np.ones(1))
    exact = data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]
    assert -2 * scan.ln_evidence()[0, 0] == pytest.approx(exact)
    ridge = problem.solve(widths)
    posterior = np.linalg.inv(matrix.T @ matrix + np.diag(widths**-2))
    assert_allclose(ridge.coefficients, posterior @ matrix.T @ data)
    assert_allclose(ridge.root @ ridge.root.T, posterior)
    assert_allclose(ridge.shrinkage(np.ones(5, dtype=bool)), posterior / widths)


def test_the_bubble_equals_a_sum_over_a_large_lattice():
    k2 = sum(np.meshgrid(*[4 * np.sin(np.pi * np.arange(24) / 24) ** 2] * 4, sparse=True))
    bubble = np.fft.fftn(np.fft.ifftn(1 / (k2 + 1)).real ** 2).real
    n = np.array([[0, 1, 2, 3], [0, 0, 0, 9]])
    exact = bubble[tuple(n.T)] - bubble[0, 0, 0, 0]
    assert_allclose(loops.lattice_bubble(np.pi * n / 12, 1.0), exact, rtol=1e-6)
    p2 = np.array([0.004])
    assert_allclose(loops.round_bubble(p2, 0.02), loops.continuum_bubble(p2, 0.02), rtol=2e-3)


@pytest.mark.long
@pytest.mark.parametrize(("extent", "cut"), [(48, 0.29), (64, 0.32)])
def test_momenta_near_the_diagonal_with_shared_noise(extent, cut):
    trials = [
        limits.smooth_trial(name, extent, cut, s) for name in limits.Z_FACTORS for s in (50, 51)
    ]
    squares, errors, _ = np.mean(trials, axis=0)
    assert smallest_rms(len(trials)) < squares**0.5 < largest_rms(len(trials))
    assert errors < 0.003


@pytest.mark.parametrize("name", ["gluon-like", "sign change", "dressing function"])
@pytest.mark.parametrize("dressing", [False, True])
def test_dense_data(name, dressing):
    function = TUNING[name]
    result = extrapolate(simulate(function, 20, 1000, 7), "smooth", dressing=dressing)
    exact, factor = Sums.continuum(result.p2), result.p2**dressing
    assert rms((result.value - factor * function.value(exact)) / result.error) < largest_rms(2)
    assert np.mean(result.error / factor / function.size(exact)) < 0.01
    assert result.p_value > 1e-3
    assert_allclose(np.diag(result.covariance), result.error**2)


def test_positions():
    n = make_geometry("24x24x24", "position").orbits()[1:]
    r = np.sqrt((n**2).sum(axis=1))
    values = 0.05 * r - 0.3 * 4 * np.pi * h4mpi.lattice_coulomb(n) - 0.1
    values += 1e-4 * np.random.default_rng(1).normal(size=len(n))
    ensemble = Ensemble.from_points(
        n, values, 0 * r + 1e-4, lattice="24x24x24", space="position", independent=True
    )
    result = extrapolate(ensemble, "smooth", at=[0.35, 0.5, 1.0], spacing=0.1)
    r = np.array([3.5, 5, 10])
    assert_allclose(result.r2, r**2)
    assert (np.abs(result.value - (0.05 * r - 0.3 / r - 0.1)) < 2e-4).all()


def test_values_between_the_shells(cli, refused):
    h4mpi.save(free_ensemble((16, 16, 16, 32), seed=3), "e.h5")
    assert "smooth curve" in cli("analyze e.h5 --spacing 0.1 --at 2 3 --csv r.csv --plots p").out
    result = h4mpi.load("result.h5")
    assert_allclose(result.coordinates["p_gev"], [2, 3])
    assert_allclose(result.p2, (np.array([2, 3]) * 0.1 / 0.19732698) ** 2)
    assert rms((result.value - 1 / (result.p2 + 1)) / result.error) < largest_rms(2)
    assert len(list(Path("p").glob("*.png"))) == 3
    assert "outside the data" in refused("analyze e.h5 --spacing 0.1 --at 9")
    assert "--method smooth" in refused("analyze e.h5 --at 2 --method global")


def test_a_single_ray_is_refused_with_what_to_measure():
    n = np.arange(2, 14)[:, None] * [1, 1, 1, 1]
    ensemble = Ensemble.from_points(n, 1 / n[:, 0], 0 * n[:, 0] + 1e-3, lattice=64)
    with pytest.raises(InputError, match=r"single ray.*second direction"):
        extrapolate(ensemble)


@pytest.mark.parametrize(("last", "blind"), [(0.0, False), (0.88, True)])
def test_rays_that_nearly_coincide_get_a_warning(last, blind):
    n = np.vstack([np.outer(np.linspace(1.3, 4, 12), ray) for ray in ([1] * 4, [1, 1, 1, last])])
    values = 1 + 0.1 * np.log((np.sin(np.pi * n / 24) ** 2).sum(axis=1))
    samples = values * (1 + 0.003 * np.random.default_rng(1).normal(size=(40, len(n))))
    ensemble = Ensemble.from_points(n, samples, lattice=24, twisted=True)
    assert ("hardly tell" in str(extrapolate(ensemble, at=np.array([1.0, 1.5])))) == blind


def test_shells_without_samples_keep_the_noise_that_their_orbits_share():
    n, exact, _ = free_propagator(16)
    noise = np.random.default_rng(0).normal(size=(100, 1 + len(n)))
    samples = exact * (1 + 0.05 * (noise[:, :1] + 0.1 * noise[:, 1:]))
    ensemble = h4mpi.Ensemble.from_points(n, samples, lattice=16, bin_size=1)
    table = replace(ensemble, bin_means=None, bin_counts=None, chain=None)
    sampled, bare = (extrapolate(e) for e in (ensemble, table))
    assert bare.settings["method"] == "auto"
    assert_allclose(bare.statistical_error, sampled.statistical_error, rtol=0.2)


def test_shared_noise_without_samples_is_not_averaged_away():
    ensemble = limits.cut_ensemble("from sin p", 48, 0.32, 4)
    table = replace(ensemble, bin_means=None, bin_counts=None, chain=None)
    sampled, bare = (extrapolate(e, "smooth") for e in (ensemble, table))
    assert "shared noise" in str(bare)
    assert (bare.statistical_error > 0.6 * sampled.statistical_error).all()


@pytest.mark.parametrize("unit", [-1.0, 1e-20])
def test_neither_sign_nor_units_matter(unit):
    ensemble = free_ensemble(16, seed=2)
    scaled = replace(ensemble, mean=unit * ensemble.mean, error=abs(unit) * ensemble.error)
    first, second = (extrapolate(e, "smooth") for e in (ensemble, scaled))
    assert_allclose(second.value / unit, first.value, rtol=1e-7)
    assert_allclose(second.error / abs(unit), first.error, rtol=1e-4)
