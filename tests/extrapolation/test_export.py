import sys

import gvar
import numpy as np
import pyerrors
import pytest
from helpers import free_ensemble, free_propagator
from numpy.testing import assert_allclose

from h4mpi import Ensemble, extrapolate

pytestmark = pytest.mark.filterwarnings("ignore:only 9 of these")


@pytest.fixture(params=["global", "local", "democratic", "auto", "fewer bins than shells"])
def result(request):
    if request.param != "fewer bins than shells":
        return extrapolate(free_ensemble(16, seed=1), request.param)
    n, exact, error = free_propagator(16)
    samples = exact + error * np.random.default_rng(1).normal(size=(10, len(n)))
    return extrapolate(Ensemble.from_points(n, samples, lattice=16), "global")


def test_gvar_keeps_the_covariance(result):
    values = result.to_gvar()
    assert (gvar.mean(values) == result.value).all()
    assert_allclose(gvar.evalcov(values), result.covariance, rtol=1e-8, atol=1e-18)


def test_pyerrors_keeps_the_covariance(result):
    values = result.to_pyerrors()
    assert_allclose([value.value for value in values], result.value)
    assert_allclose([value.dvalue for value in values], result.error)
    weights = np.random.default_rng(2).normal(size=len(values))
    combined = sum(weight * value for weight, value in zip(weights, values, strict=True))
    combined.gamma_method()
    assert combined.dvalue**2 == pytest.approx(weights @ result.covariance @ weights)
    assert_allclose(pyerrors.covariance(values[-5:]), result.covariance[-5:, -5:], atol=1e-14)


def test_different_results_are_not_correlated_by_name():
    first, second = (
        extrapolate(free_ensemble(12, seed), "global").to_pyerrors()[0] for seed in (1, 2)
    )
    difference = first - second
    difference.gamma_method()
    assert difference.dvalue == pytest.approx(np.hypot(first.dvalue, second.dvalue))


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gvar", None)
    with pytest.raises(ImportError, match="pip install gvar"):
        extrapolate(free_ensemble(12), "global").to_gvar()


def test_a_package_that_fails_to_import_says_why(monkeypatch, tmp_path):
    (tmp_path / "pyerrors.py").write_text("import scipy.gone")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyerrors")
    with pytest.raises(ImportError, match=r"is installed, but .*scipy\.gone"):
        extrapolate(free_ensemble(12), "global").to_pyerrors()


def test_pyerrors_takes_the_values_as_a_correlator_and_stores_them(result, here):
    values = result.to_pyerrors()
    assert len(values) == pyerrors.Corr(values).T
    pyerrors.input.json.dump_to_json([values], "values")
    last = pyerrors.input.json.load_json("values", verbose=False)[-1]
    last.gamma_method()
    assert last.dvalue == pytest.approx(result.error[-1])


def test_two_conversions_are_one_variable_in_pyerrors_and_two_in_gvar():
    result = extrapolate(free_ensemble(12, 1), "global")
    difference = result.to_pyerrors()[0] - result.to_pyerrors()[0]
    difference.gamma_method()
    assert difference.dvalue == 0
    assert (result.to_gvar()[0] - result.to_gvar()[0]).sdev == pytest.approx(
        2**0.5 * result.error[0]
    )
