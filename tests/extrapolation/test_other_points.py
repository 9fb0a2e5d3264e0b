"""A curve at other points with no new fit, and the measured value at p = 0."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    ROOT,
    free_ensemble,
    free_propagator,
    largest_rms,
    plan_of,
    rms,
    smallest_rms,
)
from numpy.testing import assert_allclose

import h4mpi
from h4mpi import Ensemble, InputError, continuum_limit, extrapolate
from h4mpi._units import HBAR_C
from h4mpi.ensemble.spacing import Spacing

LATTICES = {10: 0.16, 16: 0.1}


def propagator(size, a, seed, origin=1.0):
    """A free field of mass 1 GeV, with a bare factor and a noise that is partly shared."""
    n, exact, error = free_propagator(size, mass=a / HBAR_C)
    exact[0] *= origin
    rng = np.random.default_rng([seed, size])
    noise = 2 * error * rng.normal(size=(50, len(n))) + 0.02 * exact * rng.normal(size=(50, 1))
    made = Ensemble.from_points(n, (1 + a) * (exact + noise), lattice=size, spacing=a, bin_size=1)
    return replace(made, even_in_a=True)


def same(first, second):
    assert_allclose(first.value, second.value, rtol=1e-10)
    assert_allclose(first.covariance, second.covariance, rtol=1e-6, atol=1e-16)
    assert first.settings == second.settings
    assert (first.orbits.shell == second.orbits.shell).all()
    for name, values in first.coordinates.items():
        assert_allclose(values, second.coordinates[name])
    for part, error in first.budget.items():
        assert_allclose(error, second.budget[part], rtol=1e-6, atol=1e-12)


def test_the_stored_curve_is_the_model_itself():
    curve = plan_of(propagator(16, 0.1, 0))
    found = curve.fit()
    leader, points = found.leader, np.linspace(1, 2.7, 9)
    at_nodes = leader.curve(leader.coefficients, leader.nodes**2).value
    direct = leader.curve(leader.coefficients, points**2).value
    assert_allclose(found.posterior.interpolation(points) @ at_nodes, direct, rtol=1e-11)


@pytest.mark.parametrize("options", [{}, {"spacing": 0.1}, {"resampling": "bootstrap"}], ids=str)
def test_one_ensemble_at_other_points_also_after_load(here, options):
    ensemble, points = propagator(16, 0.1, 0), [0, 2.5, 2.0]
    h4mpi.save(extrapolate(ensemble, "smooth", **options), "result.h5")
    asked, again = (
        extrapolate(ensemble, "smooth", at=points, **options),
        h4mpi.load("result.h5").at(points),
    )
    same(again, asked)
    assert_allclose(again.samples, asked.samples)
    with pytest.raises(InputError, match="outside the data"):
        again.at([9])


@pytest.mark.long
def test_a_continuum_limit_at_other_points_also_after_load(here):
    made, points = [propagator(*lattice, 0) for lattice in LATTICES.items()], [2, 3, 5, 0]
    h4mpi.save(continuum_limit(made, ["0.160(1)", 0.1], mu=3), "result.h5")
    asked, again = (
        continuum_limit(made, ["0.160(1)", 0.1], mu=3, at=points),
        h4mpi.load("result.h5").at(points),
    )
    same(again, asked)
    assert (again.value[1], again.error[1]) == (1, 0)
    for name in ("value", "error", "sensitivity"):
        assert_allclose(again.ensembles[name], asked.ensembles[name], rtol=1e-6, atol=1e-12)
    assert abs(again.value[3] - 10) < 3.3 * again.error[3] < 2
    assert np.isnan(again.ensembles["value"][0]).tolist() == [False, False, True, True]


def test_a_result_without_a_curve_says_so():
    for result in (
        extrapolate(free_ensemble(12, 1)),
        h4mpi.load(ROOT / "tests" / "data" / "v2-result-smooth.h5"),
    ):
        with pytest.raises(InputError, match="holds no curve"):
            result.at([1.5])


@pytest.mark.long
def test_the_origin_of_one_ensemble_is_the_measured_one_with_its_correlations(cli, refused):
    ensemble = replace(propagator(16, 0.1, 0, origin=1.3), scale=Spacing(0.1))
    h4mpi.save(ensemble, "e.h5")
    assert "--at 0 gives it" in cli("analyze e.h5 --n2-min 0").out
    assert "--spacing stored" in cli("analyze e.h5 --at 0 2 --plots p").out
    result = h4mpi.load("result.h5")
    assert_allclose([result.value[0], result.error[0]], [ensemble.mean[0], ensemble.error[0]])
    near = np.abs((2 * np.pi * ensemble.n / 16) ** 2 @ np.ones(4) - 4) < 0.5
    shared = np.corrcoef(ensemble.bin_means[:, 0], ensemble.bin_means[:, near].mean(axis=1))[0, 1]
    assert np.corrcoef(result.samples.T)[0, 1] == pytest.approx(shared, abs=0.1)
    assert "--spacing stored" not in cli("analyze e.h5 --at 3 --spacing stored").out
    assert "leave out --dressing" in refused("analyze e.h5 --at 0 --dressing")


@pytest.mark.long
def test_the_origin_in_the_continuum_is_normalised_as_the_curve_is(cli):
    """It lies 30% above the curve's own limit, and must not be drawn towards it."""
    pulls = []
    for seed in range(6):
        made = [propagator(*lattice, seed, origin=1.3) for lattice in LATTICES.items()]
        result = continuum_limit(made, mu=3, dimension=-2, mom=True, at=[0, 2])
        pulls.append((result.value[0] - 1.3 * 10 / 9) / result.error[0])
        assert result.error[0] < 0.04 * result.value[0]
    assert smallest_rms(6) < rms(pulls) < largest_rms(6)
    assert result.covariance[0, 1] > 0  # both are divided by the curve at μ
    for i, ensemble in enumerate(made):
        h4mpi.save(ensemble, f"{i}.h5")
    cli("continuum 0.h5 1.h5 --mu 3 --at 0 2 3 --plots p")


def test_dressing_in_one_time_slice_takes_the_whole_momentum():
    ensemble = free_ensemble((16, 16, 16, 4), seed=1)
    plain, dressed = (extrapolate(ensemble, "smooth", nt=1, dressing=d) for d in (False, True))
    p2 = plain.p2 + (np.pi / 2) ** 2
    assert_allclose([dressed.value, dressed.error], [p2 * plain.value, p2 * plain.error], rtol=1e-6)
