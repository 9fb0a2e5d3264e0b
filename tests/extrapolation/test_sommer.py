"""r₀ from a potential whose r₀ is known."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import ROOT, causes, dataset_of, largest_rms, rms
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi._units import HBAR_C
from h4mpi.curves.sommer import with_sommer
from h4mpi.effects.spacing import ISOTROPIC, even_powers
from h4mpi.ensemble.spacing import Spacing
from h4mpi.fit import plan
from h4mpi.fit.estimate import Covariance, Estimate
from h4mpi.fit.posterior import Posterior, nodes_between
from h4mpi.fit.series import Kinematics
from h4mpi.geometry import make_geometry

E, R0 = np.pi / 12, 0.5  # fm
R0_SQRT_SIGMA = np.sqrt(1.65 - E)


def potential(size, a, seed=0, noise=1e-3, bins=60):
    """With the Wilson action's Coulomb term, and noise that is mostly shared and grows with R."""
    n = make_geometry((size,) * 3, "position").orbits()[1:]
    r = np.sqrt((n**2).sum(axis=1))
    exact = 0.6 + (R0_SQRT_SIGMA * a / R0) ** 2 * r - E * 4 * np.pi * h4mpi.lattice_coulomb(n)
    rng = np.random.default_rng([seed, size])
    draws = rng.normal(size=(bins, 1)) + 0.3 * rng.normal(size=(bins, len(n)))
    samples = exact + noise * r * draws
    return h4mpi.Ensemble.from_points(n, samples, lattice=(size,) * 3, space="position", spacing=a)


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "cornell"])
def test_r0_has_true_errors(method):
    results = [
        h4mpi.extrapolate(potential(16, 0.1, seed), method, sommer=True) for seed in range(8)
    ]
    value, error = np.transpose([result.parameters["r0"] for result in results])
    assert 1 / largest_rms(2) < rms((value - 5) / error) < largest_rms(8)
    assert error.max() < 0.03
    assert not any(Cause.FEW_DIRECTIONS in causes(result) for result in results)


def test_the_command_reports_and_stores_it_in_the_units_of_the_result(cli):
    h4mpi.save(potential(16, 0.1), "v.h5")
    assert "in units of a" in cli("analyze v.h5 --sommer --output lattice.h5").out
    assert " fm" in cli("analyze v.h5 --sommer --spacing stored --at 0.3 0.4").out
    in_a, in_fm = h4mpi.load("lattice.h5"), h4mpi.load("result.h5")
    assert len(in_fm.value) == 2
    assert in_fm.parameters["r0"] == pytest.approx(0.1 * np.array(in_a.parameters["r0"]))
    value, error = in_a.parameters["r0_sqrt_sigma"]
    assert abs(value - R0_SQRT_SIGMA) < 3.3 * error


@pytest.mark.long
def test_the_continuum_has_the_error_of_the_scale():
    ensembles = [potential(12, 0.14, noise=1e-4), potential(18, 0.09, noise=1e-4)]
    errors = []
    for spacings in ([0.14, 0.09], ["0.140(7)", "0.0900(45)"]):
        result = h4mpi.continuum_limit(ensembles, spacings, dimension=1, zero_at=0.5, sommer=True)
        value, error = result.parameters["r0"]
        assert abs(value - R0) < 3.3 * error
        errors.append(error / R0)
    assert errors[0] < 0.02
    assert errors[1] > 0.05 / np.sqrt(2) * 0.9
    slope = np.polyfit(
        result.coordinates["r_fm"], result.value + E * HBAR_C / result.coordinates["r_fm"], 1
    )
    assert slope[0] == pytest.approx(HBAR_C * (R0_SQRT_SIGMA / R0) ** 2, rel=0.02)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("analyze v.h5 --n2-max 16", "beyond the window"),
        ("analyze v.h5 --n2-min 36", "below the window"),
        ("analyze falling.h5", "must be a potential"),
        ("analyze v.h5 --method global", "--method cornell"),
        ("continuum v.h5 coarse.h5 --zero-at 0.5", "--dimension 1"),
        (f"analyze {ROOT}/examples/qcd/qcd-12.h5 --observable gluon", "position space"),
    ],
)
def test_refusals(refused, line, cause):
    h4mpi.save(potential(16, 0.1), "v.h5")
    h4mpi.save(potential(12, 0.14), "coarse.h5")
    h4mpi.save(h4mpi.combine(lambda v: np.exp(-v), potential(16, 0.1)), "falling.h5")
    assert cause in refused(f"{line} --sommer")


@pytest.mark.parametrize(
    ("size", "t", "published", "published_error"),
    [(12, 2, 3.673, 0.005), (16, 3, 4.898, 0.012), (24, 4, 7.380, 0.026)],
)
def test_the_measured_r0_is_the_published_one(size, t, published, published_error):
    loops = [
        h4mpi.load(ROOT / "examples" / "qcd" / f"qcd-{size}.h5", f"loop{k}") for k in (t, t + 1)
    ]
    result = h4mpi.extrapolate(h4mpi.combine(lambda a, b: np.log(a / b), *loops), sommer=True)
    value, error = result.parameters["r0"]
    assert error < 0.015 * value
    assert abs(value - published) < 2 * np.hypot(error, published_error)
    assert not result.warnings


def test_both_errors_against_a_closed_form():
    """If only σ is uncertain, r₀ goes as 1/√σ, and r₀√σ has no error at all."""
    r, sigma = nodes_between(2.0, 9.0), (R0_SQRT_SIGMA / 5) ** 2
    curve = Estimate(sigma * r - E / r, {"statistics": Covariance.of(0.01 * sigma * r[:, None])})
    posterior = Posterior(r, curve, {"curve": len(r)}, np.zeros((1, len(r))))
    found = with_sommer(posterior, 1.0, "").parameters().estimate
    assert_allclose(found.value, [5, R0_SQRT_SIGMA])
    assert_allclose(found.error, [0.025, 0], atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "cornell"])
def test_r0_has_a_budget_with_the_error_of_a_stored_spacing(cli, method):
    h4mpi.save(replace(potential(16, 0.1), scale=Spacing(0.1, 0.002)), "v.h5")
    assert "spacings 0.01" in cli(f"analyze v.h5 --sommer --spacing stored --method {method}").out
    result = h4mpi.load("result.h5")
    (value, error), budget = result.parameters["r0"], result.parameter_budget["r0"]
    assert budget["spacings"] == pytest.approx(0.02 * value)
    assert ("artifacts" in budget) == (method == "auto")
    assert np.linalg.norm(list(budget.values())) == pytest.approx(error)
    assert_allclose(
        np.diag(result.parameter_covariance), [e**2 for _, e in result.parameters.values()]
    )
    with h5py.File("result.h5") as file:
        samples = file["fit/samples"][:, list(result.parameters).index("r0")]
    assert samples.std() * (len(samples) - 1) ** 0.5 == pytest.approx(budget["statistics"])


def test_it_needs_one_fit(monkeypatch):
    fits, real = [], plan.fit_curve
    monkeypatch.setattr(plan, "fit_curve", lambda *given: fits.append(1) or real(*given))
    h4mpi.extrapolate(potential(16, 0.1), sommer=True, at=[3, 4])
    assert fits == [1]


def test_the_natural_size_of_an_artifact_at_a_distance():
    """docs/model.md has ε = 4a²/R²."""
    dataset = dataset_of(potential(12, 0.1))
    squares = np.array([[0.25]])
    at = Kinematics(
        squares=squares, series=np.ones((1, 27)), axis=None, dataset=dataset, spacing=0.1
    )
    assert even_powers(ISOTROPIC)[0].columns(at)[0, 0] == pytest.approx(4 * 0.1**2 / 0.25)
