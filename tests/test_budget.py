"""Each part of a continuum limit's error, against an answer that is found another way."""

from dataclasses import replace

import numpy as np
import pytest
from h4mpi.extrapolation.bayes.curve import fit
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy.special import softmax

import h4mpi
from benchmarks.theories import TUNING, simulate
from h4mpi.extrapolation import constants
from h4mpi.extrapolation import continuum_limit as driver
from h4mpi.extrapolation.bayes import average
from h4mpi.extrapolation.errors.covariance import Covariance

SPACINGS, POINTS = np.array([0.16, 0.13, 0.1]), [2.0, 2.4, 4.0]


@pytest.fixture(autouse=True)
def no_tests_of_the_input(monkeypatch):
    monkeypatch.setattr(driver, "likeliest_explanation", lambda *_: None)


@pytest.fixture
def only(monkeypatch):
    """Restrict the fits to the models of these names."""
    every = fit.curves

    def restrict(*names):
        monkeypatch.setattr(fit, "curves", lambda s: [c for c in every(s) if c.model.name in names])

    return restrict


def ensembles(configs=3000, bins=100):
    made = []
    for size, a in zip((10, 12, 16), SPACINGS, strict=True):
        whole = simulate(TUNING["gluon-like, a²p²"], size, a, configs, size)
        samples = whole.bin_means.reshape(bins, -1, len(whole.n)).mean(axis=1)
        made.append(h4mpi.Ensemble.from_points(whole.n, samples, lattice=size))
    return made


def limit(made, spacings=SPACINGS):
    return h4mpi.continuum_limit(made, spacings, mu=3, at=POINTS)


def test_the_statistical_error_equals_an_explicit_jackknife(only, monkeypatch):
    """The whole fit is repeated with each bin left out, at fixed priors and weights."""
    only("ln F in p-hat")
    search, found = average.search, {}

    def search_once(model, problem, rough=None):
        if (key := rough is None) not in found:
            found[key] = search(model, problem, rough)
        return found[key]

    monkeypatch.setattr(average, "search", search_once)
    made = ensembles(bins=5)
    whole, variances = limit(made), []
    for i, ensemble in enumerate(made):
        values = []
        for shift in (ensemble.mean - ensemble.bin_means) / 4:
            less = replace(
                ensemble, mean=ensemble.mean + shift, bin_means=ensemble.bin_means + shift
            )
            values.append(limit([*made[:i], less, *made[i + 1 :]]).value)
        variances.append(4 * np.var(values, axis=0))
    assert (variances[0] < 0.5 * np.sum(variances, axis=0)).any()
    # The product's jackknife is linear, and this one also moves the pilot fit.
    assert_allclose(whole.statistical_error**2, np.sum(variances, axis=0), rtol=0.03)


def test_weights_are_the_square_roots_of_the_evidences(only, monkeypatch):
    only("1/F in p-hat", "1/F in improved p-hat")
    of, ln_evidence = average.Posterior.of, []

    def recording(fitted, search, draws):
        ln_evidence.append(search.ln_evidence)
        return of(fitted, search, draws)

    monkeypatch.setattr(average.Posterior, "of", recording)
    weights = list(limit(ensembles(300)).models.values())
    assert ln_evidence[0] - ln_evidence[1] > 1
    assert_allclose(weights, softmax(np.array(ln_evidence) / 2))


def test_the_spread_between_models_counts(only, monkeypatch):
    """Two models that disagree get equal weights, and obey the law of total variance."""
    monkeypatch.setattr(constants, "TEMPERING", 0)
    monkeypatch.setattr(constants, "HOPELESS", np.inf)
    names, made, results = ("ln F in sin p", "1/F in p-hat"), ensembles(), []
    for chosen in (names[:1], names[1:], names):
        only(*chosen)
        results.append(limit(made))
    first, second, both = results
    assert_allclose(both.value, (first.value + second.value) / 2)
    spread = ((first.value - second.value) / 2) ** 2
    within = (first.systematic_error**2 + second.systematic_error**2) / 2
    assert (spread / within).max() > 0.1
    assert_allclose(both.systematic_error**2, within + spread, rtol=0.02)


def test_the_sensitivity_and_the_error_from_a_ratio_of_spacings(only):
    only("ln F in p-hat")
    made = ensembles()
    up, down = (limit(made, SPACINGS * [1, 1, factor]).value for factor in (1.01, 0.99))
    exact = limit(made)
    # Refitting also lets the priors follow the spacing, which the derivative leaves out.
    assert_allclose(exact.ensembles["sensitivity"][2], (up - down) / 2, rtol=0.25)
    assert not exact.budget["spacings"].any()

    # The curves can hardly refine an error of 1%.
    loose = limit(made, [0.16, 0.13, (0.1, 0.001)])
    assert_allclose(loose.budget["artifacts"], exact.budget["artifacts"], rtol=0.05)
    assert_allclose(loose.budget["spacings"], np.abs(up - down) / 2, rtol=0.3)
    assert_allclose(loose.error**2, sum(part**2 for part in loose.budget.values()))


def test_noise_that_only_cross_validation_shows(only, monkeypatch):
    """The ghost's noise is shared and has long tails. Independent orbits get no addition."""
    only("1/F in p-hat")
    ghosts = [
        h4mpi.load(ROOT / "examples" / "qcd" / f"qcd-{size}.h5", "ghost") for size in (12, 16)
    ]

    def errors():
        ghost = h4mpi.continuum_limit(ghosts, [0.1361, 0.1021], mu=3, at=[2, 2.5, 4])
        return ghost.error, h4mpi.extrapolate(ghosts[1], "smooth").error, limit(ensembles()).error

    whole = errors()
    monkeypatch.setattr(
        fit, "missed_noise", lambda leader, _: Covariance.of(np.empty((len(leader.value), 0)))
    )
    less = errors()
    assert (whole[0] > 1.005 * less[0]).any()
    assert (whole[1] > 1.02 * less[1]).any()
    assert_allclose(whole[2], less[2])
