"""Masses, the chiral limit, and functions of independent ensembles."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SHARED_DATA, needs_data, refusal, rms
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
    assert h4mpi.combine(np.subtract, limit, made[0]).error.max() < 1e-9


def test_independent_ensembles_add_their_variances():
    light, heavy = at(0.02, noise(30, 1)), at(0.04, noise(75, 2), bin_size=3)
    limit = chiral_limit([light, heavy])
    assert_allclose(limit.mean, 2 * light.mean - heavy.mean)
    assert_allclose(limit.error, np.hypot(2 * light.error, heavy.error))
    without_samples = replace(heavy, bin_means=None, bin_counts=None, chain=None)
    assert_allclose(chiral_limit([light, without_samples]).error, limit.error)


def exact(masses, form, errors=1e-5):
    errors = np.broadcast_to(errors, len(masses))
    options = {"lattice": 12, "observable": "g", "independent": True}
    return [
        Ensemble.from_points(N, LIMIT + form(mass), 0 * P2 + error, mass=mass, **options)
        for mass, error in zip(masses, errors, strict=True)
    ]


def test_two_masses_and_a_pole_fix_a_and_b():
    limit = chiral_limit(exact((0.02, 0.05), lambda m: 0.003 / (m * P2)), "g")
    assert_allclose(limit.mean, LIMIT, rtol=1e-9)


def test_noisy_masses_are_weighted_by_their_errors():
    """Their curvature is far below the noise, so the limit is that of a weighted straight line."""
    masses, errors = np.array([0.001, 0.002, 0.004]), np.array([0.02, 0.01, 0.04])
    shifts = dict(zip(masses, [0.002, 0.001, -0.004], strict=True))
    limit = chiral_limit(exact(masses, shifts.get, errors))
    line, covariance = np.polyfit(masses, list(shifts.values()), 1, w=1 / errors, cov="unscaled")
    assert_allclose(limit.mean - LIMIT, line[1], rtol=0.02)
    assert_allclose(limit.error, covariance[1, 1] ** 0.5, rtol=0.02)


FORMS = {
    "line": lambda m: 0.5 * m + 0 * P2,
    "square": lambda m: 0.3 * m + 3 * m**2 + 0 * P2,
    "logarithm": lambda m: -0.3 * m * np.log(m) / (P2 + 1),
    "root": lambda m: 0.1 * m**0.5 + 0.3 * m + 0 * P2,
}


@pytest.mark.parametrize("pole", [0, 0.003])
@pytest.mark.parametrize("masses", [(0.02, 0.04), MASSES, (0.01, 0.02, 0.04, 0.06, 0.08)], ids=str)
def test_any_number_of_masses_has_a_true_error(masses, pole):
    """The data have no noise, so each pull is the bias of the form over its doubt."""
    pulls = []
    for form in FORMS.values():
        made = exact(masses, lambda m, form=form: form(m) + pole / (m * P2))
        limit = chiral_limit(made, "g" if pole else None)
        pulls.append(rms((limit.mean - LIMIT) / limit.total_error))
        assert np.median(limit.total_error) < 0.1
    assert max(pulls) < 2


def test_each_pair_of_real_masses_agrees_with_all_three():
    path = ROOT / "examples" / "quarks" / "quarks-16.h5"
    made = [h4mpi.load(path, "lp", mass) for mass in (0.0274481, 0.0526035, 0.0781008)]
    three = chiral_limit(made)
    for pair in combinations(made, 2):
        limit = chiral_limit(pair)
        assert rms(((limit.mean - three.mean) / limit.total_error)[three.p2 > 1]) < 1.5


def test_the_doubt_about_the_form_is_a_part_of_every_later_error(here):
    made = [at(mass, noise(30, 0) / 100, square=3) for mass in MASSES]
    limit = chiral_limit(made)
    h4mpi.save(h4mpi.combine(lambda g: 2 * g, limit), "twice.h5")
    doubt = np.linalg.norm(limit.doubts["chiral"], axis=1)[np.argsort(P2)]
    for method in ("global", "auto", "smooth"):
        result = h4mpi.extrapolate(h4mpi.load("twice.h5"), method)
        expected = 2 * np.interp(result.p2, np.sort(P2), doubt)
        assert_allclose(result.budget["chiral"], expected, rtol=0.05)


@pytest.mark.parametrize("masses", [MASSES, MASSES[:2]])
def test_a_pole_that_was_not_declared(masses):
    made = [at(mass, noise(30, 0), pole=0.03) for mass in masses]
    assert refusal(chiral_limit, made).cause is Cause.POLE
    assert not causes(chiral_limit(made, pole=["g"]))
    assert not causes(chiral_limit([at(mass, noise(30, i)) for i, mass in enumerate(masses)]))


@pytest.mark.parametrize(
    ("bare", "critical"),
    [
        (lambda m: m - 0.31, {"critical_mass": -0.31}),
        (lambda m: 1 / (2 * m + 1 / 0.135), {"kappa_critical": 0.135}),
    ],
)
def test_bare_masses_need_their_critical_value(bare, critical):
    made = [replace(own, mass=bare(own.mass)) for own in exact(MASSES, FORMS["line"])]
    found = refusal(chiral_limit, made)
    assert found.cause is Cause.BARE_MASSES
    assert next(iter(critical)) in found.text
    assert_allclose(chiral_limit(made, **critical).mean, LIMIT, rtol=1e-8)


def test_two_files_of_one_mass_must_agree():
    first, second, heavy = (at(m, noise(30, i)) for i, m in enumerate((0.02, 0.02, 0.04)))
    assert not chiral_limit([first, second, heavy]).warnings
    apart = at(0.02, noise(30, 1) + 0.12)
    assert refusal(chiral_limit, [first, apart, heavy]).cause is Cause.MIXTURE


def test_what_has_no_chiral_limit():
    shared = noise(30, 0) + noise(30, 1)[:, :1]
    one = at(0.02, shared)
    for made, cause in (
        ([replace(one, observable="lp")], "two different masses"),
        ([one, replace(at(0.04, shared), mass=None)], "no mass"),
        ([at(0.02, shared, bin_size=3), at(0.04, shared, bin_size=2)], "different bins"),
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
    assert not cli("chiral ensemble.h5 --plots p").err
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
def test_real_data_have_a_pole_in_the_pseudoscalar_alone(cli, wrong):
    flags = "--lattice 16 --antiperiodic-time --samples jackknife --mass-column mass"
    cli(f"ingest {flags} --value-column zq,ls,lp,lv,la,lt", SHARED_DATA / "quark/beta6.0-16.txt.gz")
    assert not cli("chiral ensemble.h5").err
    cli("derive ensemble.h5 --expression renamed=lp --output renamed.h5")
    assert wrong("chiral renamed.h5 --output no.h5").causes == [Cause.POLE]
