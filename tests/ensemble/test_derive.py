"""Several observables in a file, and functions of them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import LOW_ORBITS as N
from helpers import noisy_propagator, write_table
from numpy.testing import assert_allclose

import h4mpi

A = noisy_propagator(40)
B = A**2 * (1 + 0.002 * np.random.default_rng(5).normal(size=A.shape))
P2 = ((2 * np.pi * N / 12) ** 2).sum(axis=1)


@pytest.fixture
def both(cli):
    write_table("t.txt", config=range(40), a=A, b=B)
    cli("ingest t.txt --lattice 12 --value-column a,b --bin-size 1 --output both.h5")


def test_each_observable_is_a_group_like_a_file_of_one(both, cli, refused):
    cli("ingest t.txt --lattice 12 --value-column b --bin-size 1 --output b.h5")
    with h5py.File("both.h5") as several, h5py.File("b.h5") as one:
        assert set(several["b"]) == set(one)
        assert (several["b/bins/mean"][()] == one["bins/mean"][()]).all()
    assert "a, b: choose one with --observable" in refused("analyze both.h5")
    assert "no observable 'c'" in refused("analyze both.h5 --observable c")


def test_a_formula_is_a_jackknife_by_hand(both, cli):
    cli("derive both.h5 --expression", "z = ln(a^2/b + p2) * sqrt(pi)")
    ensemble = h4mpi.load("ensemble.h5", "z")

    def formula(a, b, p2=P2):
        return np.log(a**2 / b + p2) * np.sqrt(np.pi)

    samples = formula(*((values.sum(axis=0) - values) / 39 for values in (A, B)))
    assert_allclose(ensemble.mean, formula(A.mean(axis=0), B.mean(axis=0)))
    assert_allclose(ensemble.error, samples.std(axis=0) * np.sqrt(39))
    parts = (h4mpi.load("both.h5", observable=name) for name in "ab")
    assert_allclose(h4mpi.combine(formula, *parts).bin_means, ensemble.bin_means)


def test_every_expression_is_stored(both, cli, refused):
    cli("derive both.h5 --expression sum=a+b --expression twice=2*a")
    assert_allclose(h4mpi.load("ensemble.h5", "sum").bin_means, A + B)
    assert_allclose(h4mpi.load("ensemble.h5", "twice").bin_means, 2 * A)
    refused("derive both.h5 --expression x=a+b --expression x=2*a --output one-name.h5")


def test_orbits_where_it_is_undefined_are_dropped(both, cli):
    assert "undefined" in cli("derive both.h5 --expression a*sqrt(p2-3)").out
    assert h4mpi.load("ensemble.h5").n.tolist() == N[P2 > 3].tolist()


def test_files_must_share_their_configurations(both, cli, refused):
    for name, ids, size in (("same", 0, 1), ("other", 1, 1), ("binned", 0, 2), ("odd", 0, 3)):
        write_table("t.txt", config=range(ids, ids + 40), value=B)
        cli(f"ingest t.txt --lattice 12 --output {name}.h5 --bin-size {size}")
    assert "same configurations" in refused("derive both.h5 other.h5 --expression a/other")
    assert "--bin-size" in refused("derive binned.h5 odd.h5 --expression odd/binned")
    cli("derive both.h5 binned.h5 --expression a+binned --output joined.h5")
    assert_allclose(h4mpi.load("joined.h5").bin_means, (A + B).reshape(20, 2, -1).mean(axis=1))
    cli("derive both.h5 same.h5 --expression a*same/b")
    assert_allclose(h4mpi.load("ensemble.h5").bin_means, A)


@pytest.mark.parametrize(
    "expression",
    [
        "open('x','w')",
        "__import__('os')",
        "a.T",
        "[a]",
        "a if b else 1",
        "c",
        "2",
        "a+",
        "9^9^9^9*a",
    ],
)
def test_a_formula_is_never_executed(both, refused, expression):
    refused("derive both.h5 --expression", expression)
    assert sorted(path.name for path in Path().iterdir()) == ["both.h5", "t.txt"]


def test_results_stay_correlated_in_pyerrors(both):
    a, b = (h4mpi.extrapolate(h4mpi.load("both.h5", name), "global") for name in "ab")
    ratio = a.to_pyerrors(ensemble="A1")[0] / b.to_pyerrors(ensemble="A1")[0]
    ratio.gamma_method(S=0)
    assert ratio.e_names == ["A1"]
    by_hand = np.std(a.samples[:, 0] / b.samples[:, 0]) * np.sqrt(39)
    assert ratio.dvalue == pytest.approx(by_hand, rel=1e-2)
