"""Masses, the chiral limit, and functions of independent ensembles."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import SHARED_DATA, needs_data
from numpy.testing import assert_allclose

import h4mpi
from h4mpi import Ensemble, InputError, chiral_limit
from h4mpi._diagnostic import Cause
from h4mpi.geometry import Lattice, Momenta

N = Momenta(Lattice.parse(12)).orbits()[1:]
P2 = ((2 * np.pi * N / 12) ** 2).sum(axis=1)
LIMIT, MASSES = 1 + 0.3 / (P2 + 1), (0.02, 0.04, 0.06)


def noise(configs, seed):
    return 0.01 * np.random.default_rng(seed).normal(size=(configs, len(N)))


def at(mass, shared, pole=0.0, square=0.0, **options):
    values = LIMIT + shared + 0.5 * mass + pole / (mass * P2) + square * mass**2
    return Ensemble.from_points(N, values, lattice=12, mass=mass, observable="g", **options)


def causes(ensemble):
    return [found.cause for found in ensemble.diagnostics]


@pytest.mark.parametrize("pole", [0, 0.01])
def test_valence_masses_keep_their_correlations(pole):
    shared = noise(30, 0)
    made = [at(mass, shared, pole, spacing=0.1) for mass in MASSES]
    limit = chiral_limit(made[::-1], pole="g" if pole else None)
    assert_allclose(limit.bin_means, LIMIT + shared, rtol=1e-9)
    assert (limit.mass, limit.spacing, limit.observable) == (0, 0.1, "g")
    assert not limit.warnings
    assert ("chiral" in limit.doubts) == (not pole)
    assert h4mpi.combine(np.subtract, limit, made[0]).error.max() < 1e-9


def test_independent_ensembles_add_their_variances():
    light, heavy = at(0.02, noise(30, 1)), at(0.04, noise(75, 2), bin_size=3)
    limit = chiral_limit([light, heavy])
    assert_allclose(limit.mean, 2 * light.mean - heavy.mean)
    assert_allclose(limit.error, np.hypot(2 * light.error, heavy.error))
    without_samples = replace(heavy, bin_means=None, bin_counts=None, chain=None)
    assert_allclose(chiral_limit([light, without_samples]).error, limit.error)


def test_the_doubt_about_the_form_is_a_part_of_every_later_error(here):
    limit = chiral_limit([at(mass, noise(30, 0) / 100, square=3) for mass in MASSES])
    assert_allclose(limit.mean + limit.doubts["chiral"][:, 0], LIMIT, atol=1e-4)
    h4mpi.save(h4mpi.combine(lambda g: 2 * g, limit), "twice.h5")
    for method in ("global", "auto", "smooth"):
        result = h4mpi.extrapolate(h4mpi.load("twice.h5"), method)
        assert_allclose(result.budget["chiral"], 2 * abs(limit.doubts["chiral"][0, 0]), rtol=0.05)


@pytest.mark.parametrize("masses", [MASSES, MASSES[:2]])
def test_a_pole_that_was_not_declared(masses):
    made = [at(mass, noise(30, 0), pole=0.03) for mass in masses]
    assert causes(chiral_limit(made)) == [Cause.POLE]
    assert not causes(chiral_limit(made, pole=["g"]))
    assert not causes(chiral_limit([at(mass, noise(30, i)) for i, mass in enumerate(masses)]))


def test_what_has_no_chiral_limit():
    shared = noise(30, 0) + noise(30, 1)[:, :1]
    one = at(0.02, shared)
    for made, cause in (
        ([one], "two different masses"),
        ([one, replace(at(0.04, shared), mass=None)], "no mass"),
        ([one, at(0.04, shared, bin_size=2)], "different bins"),
        ([one, at(0.04, shared[:25])], "share some of their configurations"),
        ([one, replace(one, mass=0.04)], "twice"),
    ):
        with pytest.raises(InputError, match=cause):
            chiral_limit(made)


@pytest.fixture
def table(cli):
    shared = noise(24, 0)
    rows = [
        f"{mass} {c} {' '.join(map(str, n))} {g} {g + 0.01 / (mass * p2)}"
        for mass in MASSES
        for c, values in enumerate(LIMIT + shared + 0.5 * mass)
        for n, p2, g in zip(N, P2, values, strict=True)
    ]
    Path("t.txt").write_text("\n".join(["am config n1 n2 n3 n4 zq lp", *rows, ""]))
    cli("ingest t.txt --lattice 12 --mass-column am --value-column zq,lp")
    return LIMIT + shared.mean(axis=0)


def test_a_table_of_several_masses(cli, refused, table):
    assert_allclose(h4mpi.load("ensemble.h5", "zq", mass=0.04002).mean, table + 0.02)
    assert "--mass" in refused("analyze ensemble.h5 --observable zq")
    assert "no mass 0.05" in refused("analyze ensemble.h5 --observable zq --mass 0.05")
    cli("analyze ensemble.h5 --observable zq --mass 0.04 --method global")
    assert "names no observable" in refused("chiral ensemble.h5 --pole ls")
    assert "--pole lp" in cli("chiral ensemble.h5 --output warned.h5").err
    assert not cli("chiral ensemble.h5 --pole lp --plots p").err
    assert Path("p/chiral.png").exists()
    cli("derive chiral.h5 --expression zq/lp --output z.h5")
    assert_allclose(h4mpi.load("z.h5").mean, 1)
    cli("derive ensemble.h5 --expression d=lp-zq --output each.h5")
    assert_allclose(h4mpi.load("each.h5", mass=0.02).mean, 0.5 / P2)


def test_derive_of_different_ensembles_and_of_the_momenta(cli, refused):
    a, b = at(0.02, noise(30, 1)), at(0.04, noise(45, 2))
    for name, ensemble in (("a", a), ("b", b), ("c", h4mpi.combine(np.square, a))):
        h4mpi.save(ensemble, f"{name}.h5")
    assert "--independent" in refused("derive a.h5 b.h5 --expression 2*a-b")
    assert "same configurations" in refused("derive a.h5 c.h5 --expression a-c --independent")
    cli("derive a.h5 b.h5 --expression 2*a-b+pbar2-phat4+p4 --independent")
    p, made = 2 * np.pi * N / 12, h4mpi.load("ensemble.h5")
    terms = (np.sin(p) ** 2 - (2 * np.sin(p / 2)) ** 4 + p**4).sum(axis=1)
    assert_allclose(made.mean, 2 * a.mean - b.mean + terms)
    assert_allclose(made.error, np.hypot(2 * a.error, b.error))


@needs_data
@pytest.mark.long
def test_real_data_have_a_pole_in_the_pseudoscalar_alone(cli):
    flags = "--lattice 16 --antiperiodic-time --samples jackknife --mass-column mass"
    cli(f"ingest {flags} --value-column zq,ls,lp,lv,la,lt", SHARED_DATA / "quark/beta6.0-16.txt.gz")
    (warning,) = cli("chiral ensemble.h5").err.splitlines()
    assert "--pole lp" in warning
