"""Errors and p-values on simulated data whose truth the ansatz describes exactly."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import largest_rms, refusal, rms, smallest_rms
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from benchmarks.chains import P2, N, chain, correlated_noise, covered
from h4mpi import Ensemble, InputError, extrapolate
from h4mpi._diagnostic import Cause
from h4mpi.ensemble.autocorrelation import integrated_time
from h4mpi.geometry import make_geometry


@pytest.mark.parametrize("method", ["democratic", "local", "global"])
def test_the_jackknife_against_refitting_each_sample(method):
    ensemble = chain(1, 83, bin_size=4)
    result = extrapolate(ensemble, method)
    assert ensemble.bin_counts.tolist() == [4] * 20 + [3]
    for sample, mean, count in zip(
        result.samples, ensemble.bin_means, ensemble.bin_counts, strict=True
    ):
        rest = (83 * ensemble.mean - count * mean) / (83 - count)
        refit = extrapolate(Ensemble.from_points(N, rest, ensemble.error, lattice=14), method)
        assert_allclose(sample, refit.value, rtol=1e-9)
    result = extrapolate(chain(1, 84, bin_size=4), method)
    assert_allclose(result.covariance, 20 * np.cov(result.samples.T, ddof=0), atol=1e-14)


def test_few_bins_have_true_errors():
    """Weights from the same eight bins make the bare jackknife 1.5 times too small."""
    pulls = []
    for seed in range(100):
        samples = 1 / (P2 + 1) + 0.01 * np.random.default_rng(seed).normal(size=(8, len(N)))
        result = extrapolate(Ensemble.from_points(N, samples, lattice=14, bin_size=1), "global")
        pulls.append((result.value - 1 / (result.p2 + 1)) / result.error)
    assert smallest_rms(100) < rms(pulls) < largest_rms(100)


@pytest.mark.long
@pytest.mark.parametrize("method", ["democratic", "local", "global", "auto"])
def test_the_bootstrap_is_seeded_and_agrees_with_the_jackknife(method):
    ensemble = chain(2, 50)
    first, again, other = (
        extrapolate(ensemble, method, resampling="bootstrap", seed=seed) for seed in (5, 5, 6)
    )
    assert (first.error == again.error).all()
    assert (first.error != other.error).all()
    jackknife = extrapolate(ensemble, method).statistical_error
    assert_allclose(first.statistical_error, jackknife, rtol=4.5 / np.sqrt(2 * 1000))


def coverage(trials, method, bin_size, **options):
    """The fraction of shells within one error of the truth, and its standard error over chains."""
    fractions = []
    for seed in range(trials):
        artifact = 0.01 * (method != "democratic")
        ensemble = chain(seed, 1200, 0.6, artifact, bin_size=bin_size, accept="short-bins")
        fractions.append(covered(extrapolate(ensemble, method, **options)))
    return np.mean(fractions), stats.sem(fractions)


@pytest.mark.parametrize(
    ("method", "options", "trials"),
    [
        ("democratic", {}, 150),
        ("local", {}, 150),
        ("global", {}, 150),
        ("global", {"resampling": "bootstrap", "resamples": 200}, 150),
        ("auto", {}, 30),
    ],
)
@pytest.mark.long
def test_intervals_cover_68_percent(method, options, trials):
    fraction, error = coverage(trials, method, 24, **options)
    assert fraction == pytest.approx(0.683, abs=3 * error)


@pytest.mark.long
def test_short_bins_undercover_and_are_refused():
    fraction, error = coverage(40, "global", 1)
    assert fraction < 0.683 - 5 * error
    assert refusal(chain, 0, 1200, 0.6).cause is Cause.SHORT_BINS
    assert not chain(0, 1200, 0.6, bin_size=24).warnings
    assert not any(chain(seed, 200).warnings for seed in range(20))


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_the_autocorrelation_time_of_an_ar1_chain(memory):
    series = correlated_noise(np.random.default_rng(3), 20_000, np.zeros((1, 1)), memory)
    time = integrated_time([series])
    assert time.tau == pytest.approx((1 + memory) / (2 * (1 - memory)), abs=3 * time.error)
    assert time.error < 0.12 * time.tau


@pytest.mark.long
def test_p_values_of_correlated_orbits_are_uniform():
    results = [extrapolate(chain(seed, 60), "global", order=2) for seed in range(300)]
    assert stats.kstest([r.p_value for r in results], "uniform").pvalue > 1e-3
    naive = [stats.chi2.sf(r.chi2, r.dof) for r in results]
    assert stats.kstest(naive, "uniform").pvalue < 1e-10


@pytest.mark.long
def test_p_values_allow_for_errors_from_few_bins():
    n = make_geometry(32).orbits()
    p_values = []
    for seed in range(100):
        samples = np.random.default_rng(seed).normal(size=(20, len(n)))
        ensemble = Ensemble.from_points(n, samples, lattice=32, independent=True)
        p_values.append(extrapolate(ensemble, "global").p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_without_samples_there_is_no_p_value():
    sampled = chain(1, 40)
    result = extrapolate(Ensemble.from_points(N, sampled.mean, sampled.error, lattice=14), "global")
    assert np.isnan(result.p_value)
    assert "not a goodness of fit" in str(result)


def test_correlated_orbits_are_never_propagated_as_independent():
    with pytest.raises(InputError, match="must be resampled"):
        extrapolate(chain(1, 40), "global", resampling="none")


def test_short_chains_are_called_correlated_only_if_they_are():
    rng = np.random.default_rng(5)

    def flagged(memory):
        chains = lfilter([1], [1, -memory], rng.normal(size=(200, 50, 1)), axis=1)
        return np.mean([integrated_time([chain]).bin_size > 1 for chain in chains])

    assert flagged(0.0) < 0.02
    assert flagged(0.8) > 0.5


@pytest.mark.long
def test_chains_of_a_few_tau_are_neither_refused_nor_trusted():
    """They are 15 τ long, and in equilibrium. They may look like a drift, or like jackknife
    samples."""
    squares = []
    for seed in range(100):
        made = chain(seed, 300, 0.95, bin_size="auto")
        both = (extrapolate(own, "global") for own in (made, replace(made, chain=None)))
        squares.append([np.mean(((r.value - 1 / (r.p2 + 1)) / r.error) ** 2) for r in both])
    widened, unwidened = np.sqrt(np.mean(squares, axis=0))
    assert widened < largest_rms(100) < unwidened
