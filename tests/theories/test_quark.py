"""The observable `quark`."""

from pathlib import Path

import gauge_writers as write
import numpy as np
import plain_gauge as plain
import plain_quark
import pytest
from helpers import SHARED_DATA, causes, needs_data, numbers
from numpy.testing import assert_allclose
from plain_quark import NAMES

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi.theories.gauge.faddeev_popov import NotConverged
from h4mpi.theories.quarks import propagator, solver

QUARK = "--observables quark --kappa-critical 0.15 --quark-p2-max 40"
RUN = "generate --theory su3 --beta 6 --lattice 4 --thermalize 5 --separation 1"


def at(n, path="ensemble.h5", mass=None):
    found = [h4mpi.load(path, name, mass) for name in NAMES]
    return np.array([own.mean[(own.n == n).all(axis=1)][0] for own in found])


@needs_data
@pytest.mark.parametrize(
    ("csw", "n", "expected"),
    [
        (0, (1, 1, 1, 1), "0.8903294 3.5206155 1.0174315 1.0805121 1.0579181 1.0270863 1.0403898"),
        (1.769, (0, 0, 1, 0), ".8442055 1.3585998 1.1087336 1.3431939 1.077814 1.0087419 .9921321"),
        (
            1.769,
            (0, 1, 2, 2),
            ".9240372 4.2143781 1.0139528 1.1556936 1.0535583 1.0112097 1.017858",
        ),
    ],
)
def test_the_reference_values(cli, csw, n, expected):
    cli(f"measure {QUARK} --kappa 0.125 --csw {csw}", SHARED_DATA / "gauge/l4448-landau.nersc")
    assert_allclose(at(n), list(map(float, expected.split())), rtol=2e-6)


def test_tree_level(cli):
    write.milc("unit", plain.random_links((4, 4, 4, 8), spread=0))
    cli("measure unit --observables quark --kappa 0.1,0.12 --csw 1 --kappa-critical 0.125")
    for mass in (1, 1 / 6):
        found = {name: h4mpi.load("ensemble.h5", name, mass) for name in NAMES}
        b = found.pop("b")
        assert b.p2.max() <= 3 * np.pi**2 / 4
        assert_allclose(b.mean, mass + 2 * (np.sin(b.momenta / 2) ** 2).sum(axis=1), rtol=1e-5)
        assert_allclose([own.mean for own in found.values()], 1, rtol=2e-5)


@pytest.mark.long
def test_a_direct_solve_with_its_jackknife_and_a_gauge_transformation(cli):
    extents, fields = (2, 4, 4, 4), []
    for i in range(3):
        links = plain.random_links(extents, spread=0.1, seed=i)
        write.nersc(f"cfg.{i}", links)
        g = plain.random_group(extents[::-1], 3, 0.2, 10 + i)
        write.nersc(f"moved.{i}", plain.transformed(links, g))
        fixed = h4mpi.read_links(f"cfg.{i}", "landau").transpose(3, 2, 1, 0, 4, 5, 6)
        fields.append(plain_quark.point_propagator(fixed, 0.12, 1.3))
    for name in ("cfg", "moved"):
        cli(f"measure {QUARK} --kappa 0.12 --csw 1.3 --output {name}.h5", *Path().glob(f"{name}.?"))
    for n in ((0, 0, 0, 0), (0, 1, 1, 1), (1, 1, 2, 0)):
        assert_allclose(at(n, "cfg.h5"), plain_quark.observables(fields, n), rtol=1e-5)
        assert_allclose(at(n, "moved.h5"), at(n, "cfg.h5"), rtol=1e-5)
    jackknife = [plain_quark.observables(fields[:i] + fields[i + 1 :], n) for i in range(3)]
    errors = [h4mpi.load("cfg.h5", name) for name in NAMES]
    errors = [own.error[(own.n == n).all(axis=1)][0] for own in errors]
    assert_allclose(errors, np.sqrt(2) * np.std(jackknife, axis=0), rtol=2e-3, atol=1e-6)


@pytest.mark.long
def test_a_kill_loses_at_most_one_mass(cli, monkeypatch):
    class Killed(BaseException):
        pass

    line, real, kappas = (
        f"{RUN} --observables quark --kappa 0.12,0.125 --configs 2",
        propagator.propagator,
        [],
    )

    def counted(operator, kappa, modes):
        kappas.append(kappa)
        if len(kappas) == 4:
            raise Killed
        return real(operator, kappa, modes)

    cli(f"{line} --output straight.h5")
    monkeypatch.setattr(propagator, "propagator", counted)
    with pytest.raises(Killed):
        cli(line)
    Path("ensemble.h5.partial", "0" * 32 + ".npz").touch()  # of a job with other settings
    cli(line)
    assert kappas == [0.12, 0.125, 0.12, 0.125, 0.125]
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert not Path("ensemble.h5.partial").exists()


@pytest.mark.long
def test_quarks_merge_and_go_into_chiral_beside_a_gluon(cli, refused):
    line = f"{RUN} --observables gluon,quark --configs 2"
    for seed in (1, 2):
        done = cli(f"{line} --kappa 0.125,0.12 --seed {seed} --output {seed}.h5")
    assert "c_SW = 1.7692 and κ_c = 0.135196" in done.out
    assert "--kappa" in refused(f"{line} --kappa 0.12 --seed 2 --output 2.h5")
    cli("merge 1.h5 2.h5 --output both.h5")
    assert h4mpi.observables("both.h5") == ["gluon", *NAMES]
    assert h4mpi.load("both.h5", "gluon").mass is None
    assert Cause.EXCEPTIONAL not in causes(h4mpi.load("both.h5", "lp", 0.3017))
    cli("derive both.h5 --expression p2*gluon --output dressed.h5")
    assert h4mpi.load("dressed.h5").mass is None
    cli("chiral both.h5 --pole lp")
    cli("derive chiral.h5 --expression zq/lv --output z.h5")
    assert "c_SW = 1.7692" in cli("artifact z.h5 --operator v").out
    assert h4mpi.load("z.h5").n_configs == 4


@pytest.mark.long
def test_an_exceptional_configuration_is_named_and_kept(cli):
    """Links that undo the antiperiodic boundary give the quark a mode near zero."""
    for i in range(3):
        links = plain.random_links((4,) * 4, spread=0.01, seed=i)
        if i == 1:
            links[..., 3, :, :] *= np.exp(1j * np.pi / 4 * np.array([1, -1, 0]))
        write.nersc(f"cfg.{i}", links)
    line = "measure cfg.0 cfg.1 cfg.2 --observables quark --csw 1 --kappa-critical 0.126"
    err = cli(f"{line} --kappa 0.124").err
    (warning,) = (own for own in err.splitlines() if "exceptional" in own)
    assert "cfg.1" in warning and "cfg.0" not in warning
    found = h4mpi.load("ensemble.h5", "lp")
    assert found.n_configs == 3 and Cause.EXCEPTIONAL in causes(found)
    cli(f"{line} --kappa 0.11 --overwrite")
    assert Cause.EXCEPTIONAL not in causes(h4mpi.load("ensemble.h5", "lp"))


def test_a_kappa_that_fails_takes_nothing_from_the_others(cli, wrong, monkeypatch):
    line, solve, calls = f"{RUN} --observables gluon,quark --configs 6", propagator.propagator, []
    cli(f"{line} --kappa 0.11,0.12 --output control.h5")

    def fails_twice(operator, kappa, modes):
        calls.append(kappa)
        if kappa == 0.125 and calls.count(kappa) in (2, 5):
            raise NotConverged("on purpose")
        return solve(operator, kappa, modes)

    monkeypatch.setattr(propagator, "propagator", fails_twice)
    cli(f"{line} --kappa 0.11,0.125,0.12")
    for name, mass in (("gluon", None), ("zq", 0.8471), ("lp", 0.4683)):
        found, control = (h4mpi.load(path, name, mass) for path in ("ensemble.h5", "control.h5"))
        assert (found.bin_means == control.bin_means).all()
        assert found.complete
    biased = h4mpi.load("ensemble.h5", "zq", 0.3017)
    assert (biased.n_configs, biased.complete) == (4, False)
    assert wrong("analyze ensemble.h5 --observable zq --mass 0.3017").causes == [
        Cause.NOT_CONVERGED
    ]
    for name in ("ensemble", "control"):
        cli(f"chiral {name}.h5 --output {name}-0.h5")
    assert (h4mpi.load("ensemble-0.h5", "zq").mean == h4mpi.load("control-0.h5", "zq").mean).all()


def test_a_solve_that_fails_is_never_averaged(cli, monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 0)
    monkeypatch.setattr(solver, "_MOST_IN_HALF_PRECISION", 0)
    err = cli(f"{RUN} --observables quark --kappa 0.12 --configs 1", status=1).err
    assert "configuration 0 of chain 0" in err and "κ = 0.12" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "needs --kappa,"),
        ("--kappa 0.1352", "not below the critical"),
        ("--kappa 0.12,0.12", "twice"),
        ("--kappa=-0.12", "above 0"),
        ("--kappa 0.12 --beta 5.9", "needs --csw"),
        ("--kappa 0.12 --beta 6.1", "needs --kappa-critical"),
        ("--kappa 0.12 --csw 1", "needs --kappa-critical"),
        ("--kappa 0.12 --csw=-1 --kappa-critical 0.14", "--csw must be"),
        ("--kappa 0.12 --keep-fixed=", "needs a directory"),
        ("--kappa 0.12 --theory su2", "SU(3)"),
        ("--kappa 0.12 --quark-p2-max 0.1", "below the lowest"),
        ("--kappa 0.12 --observables gluon", "needs quark"),
    ],
)
def test_refusals(refused, flags, cause):
    assert cause in refused(f"{RUN} --observables quark {flags}")


def test_the_action_of_foreign_files_is_not_guessed(refused):
    write.milc("cfg", plain.random_links((4,) * 4))
    assert "needs --csw" in refused("measure cfg --beta 6.0 --observables quark --kappa 0.12")


def test_smeared_links_are_not_measured(refused):
    write.milc("cfg", plain.random_links((4,) * 4))
    line = "measure cfg --observables quark --kappa 0.12 --csw 1 --kappa-critical 0.13"
    assert "thin links" in refused(f"{line} --stout 0.1")


def test_the_stated_gauge_action_of_foreign_files_is_stored(cli):
    write.milc("cfg", plain.random_links((4,) * 4))
    line = "measure cfg --beta 6 --observables quark --kappa 0.1 --csw 1 --kappa-critical 0.13"
    cli(line)
    assert not h4mpi.load("ensemble.h5", "zq").action.is_known
    cli(f"{line} --c1 iwasaki --coupling 1.9 --overwrite")
    action = h4mpi.load("ensemble.h5", "zq").action
    assert (action.c1, action.csw, action.coupling) == (-0.331, 1, 1.9)
