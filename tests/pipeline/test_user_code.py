"""The user's own observables and theories."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import gauge_writers as write
import h5py
import numpy as np
import plain_gauge as plain
import pytest
from helpers import ROOT, brute_average, causes, command, launch, numbers, wait_for
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi.theories.gauge import configuration
from h4mpi.theories.gauge.faddeev_popov import NotConverged

THEORY = """
import numpy as np

class Walk:
    space = "position"

    def start(self, lattice, rng):
        self.step = 1.0
        return np.zeros(lattice)

    def update(self, field, rng):
        self.step *= 0.999
        field *= 0.5
        return field + self.step * rng.normal(size=field.shape)

    def measure(self, field):
        return {"square": field**2, "field": field}
"""
OBSERVABLES = """
import numpy as np, h4mpi

def trace(links):
    return np.einsum("...ii", links[..., 3, :, :]).real

@h4mpi.observable(gauge="landau", dimension=-2)
def in_landau(links):
    np.save("seen", links)
    return {"power": np.abs(np.fft.fftn(trace(links))) ** 2}

@h4mpi.observable(gauge="coulomb", space="position")
def in_coulomb(links):
    np.save("coulomb", links)
    return trace(links)
"""
RUN = "generate --theory walk.py:Walk --lattice 4x6x4 --thermalize 3 --chains 3"


@pytest.fixture(autouse=True)
def code(here):
    Path("walk.py").write_text(THEORY)
    Path("mine.py").write_text(OBSERVABLES)


def test_observables_get_their_gauge_which_is_fixed_once(cli, monkeypatch):
    write.nersc("cfg", links := plain.random_links((4, 4, 4, 8)))
    calls, fix = [], configuration.to_landau
    monkeypatch.setattr(configuration, "to_landau", lambda *a: calls.append(1) or fix(*a))
    names = "gluon,mine.py:trace,mine.py:in_landau,mine.py:in_coulomb"
    cli(f"measure cfg --observables {names} --keep-fixed fixed")
    assert len(calls) == 1
    seen, coulomb = np.load("seen.npy"), np.load("coulomb.npy")
    assert_allclose(seen, h4mpi.read_links("cfg", "landau"), atol=1e-14)
    assert_allclose(seen, h4mpi.read_links("fixed/cfg.landau.nersc"), atol=1e-14)
    assert plain.theta(seen.transpose(3, 2, 1, 0, 4, 5, 6)) < 1e-14
    assert plain.theta(coulomb.transpose(3, 2, 1, 0, 4, 5, 6), 3) < 1e-13
    assert_allclose(h4mpi.read_links("cfg"), links.transpose(3, 2, 1, 0, 4, 5, 6))
    Path("mine.py").unlink()
    assert h4mpi.observables("ensemble.h5") == ["gluon", "in_coulomb", "power", "trace"]
    found = h4mpi.load("ensemble.h5", "trace")
    assert_allclose(found.mean, brute_average(plain.trace(links[..., 3, :, :]).T, found.n))
    assert h4mpi.load("ensemble.h5", "power").dimension == -2


def test_links_that_cannot_be_read(monkeypatch):
    def fails(*_):
        raise NotConverged("on purpose")

    write.nersc("cfg", plain.random_links((4,) * 4))
    monkeypatch.setattr(configuration, "to_landau", fails)
    for path, keywords, cause in (
        ("absent", {}, "absent"),
        ("cfg", {"lattice": 6}, "holds 4x4x4x4"),
        ("cfg", {"gauge": "landau"}, "cfg: on purpose"),
    ):
        with pytest.raises(h4mpi.InputError, match=cause):
            h4mpi.read_links(path, **keywords)


def test_fixed_links_replace_no_other_configuration(cli):
    for seed in (1, 2):
        Path(f"run{seed}").mkdir()
        write.nersc(f"run{seed}/cfg", plain.random_links((4,) * 4, seed=seed))
    line = "measure --observables none --keep-fixed fixed --overwrite"
    assert "named like" in cli(f"{line} run1/cfg run2/cfg", status=2).err
    cli(f"{line} run1/cfg")
    assert "lacks" not in cli(f"{line} run1/cfg").err
    assert "lacks 1" in cli("measure run1/cfg --observables none --keep-fixed new").err
    assert "another configuration" in cli(f"{line} run2/cfg", status=2).err


@pytest.mark.parametrize("fields", ["kept", "lost", "damaged"])
def test_a_theory_resumes_and_extends_with_the_same_bits(cli, fields):
    cli(f"{RUN} --configs 11 --output straight.h5")
    cli(f"{RUN} --configs 4")
    if fields == "lost":
        shutil.rmtree("ensemble.h5.chains")
    elif fields == "damaged":
        path = Path("ensemble.h5.chains/chain1.npz")
        path.write_bytes(path.read_bytes()[:300] + b"damage" + path.read_bytes()[306:])
    err = cli(f"{RUN} --configs 11").err
    assert ("repeated" in err) == (fields != "kept")
    assert "changed" not in err
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_a_released_theory_goes_on_from_its_stored_chain(cli):
    Path("ensemble.h5.chains").mkdir()
    shutil.copy(ROOT / "tests/data/v4-theory.h5", "ensemble.h5")
    shutil.copy(ROOT / "tests/data/v4-theory-chain0.npz", "ensemble.h5.chains/chain0.npz")
    log = cli(f"{RUN} --chains 1 --configs 6").err
    assert "resuming after 4" in log
    assert "repeated" not in log
    cli(f"{RUN} --chains 1 --configs 6 --output straight.h5")
    extended, straight = (h4mpi.load(path, "field") for path in ("ensemble.h5", "straight.h5"))
    assert_allclose(extended.bin_means, straight.bin_means, atol=1e-12)


@pytest.mark.long
def test_a_released_run_with_quarks_and_an_observable_is_extended(cli):
    shutil.copy(released := ROOT / "tests/data/v4-quarks.h5", "ensemble.h5")
    line = (
        "generate --theory su3 --beta 6 --lattice 4x4x4x6 --kappa 0.12 --quark-p2-max 4 "
        "--observables electric,quark,mine.py:trace"
    )
    # The stored rows still mean what they did: binned anew, they give the released means.
    cli(f"{line} --configs 3 --bin-size 3")
    for name in ("electric", "trace", "zq", "b", "ls", "lp", "lv", "la", "lt"):
        with h5py.File(released) as old, h5py.File("ensemble.h5") as new:
            assert len(new[name]["bins/count"]) < len(old[name]["bins/count"])
            assert_allclose(new[name]["orbits/mean"], old[name]["orbits/mean"], rtol=1e-10)

    # The next configuration depends on the processor, so it is compared with a run on this one.
    shutil.copy(released, "ensemble.h5")
    assert "resuming after 3" in cli(f"{line} --configs 4").err
    cli(f"{line} --configs 4 --thermalize 20 --separation 2 --output straight.h5")
    with h5py.File(released) as old, h5py.File("ensemble.h5") as new:
        assert (new["run/values"][:3] == old["run/values"][:]).all()
    with h5py.File("straight.h5") as straight, h5py.File("ensemble.h5") as new:
        assert (new["run/values"][3] == straight["run/values"][3]).all()


KEEPER = """
import numpy as np

class Walk:
    {head}
    def start(self, lattice, rng):
        field = np.zeros(lattice)
        self.own = {start}
        return field

    def update(self, field, rng):
        {update}
        return field

    def measure(self, field):
        return field
"""


@pytest.mark.parametrize(
    ("head", "start", "update", "held"),
    [
        ("", "[]", "self.own.append(rng.normal()); field += sum(self.own)", True),
        ("", "np.ones(2)", "self.own += rng.normal(); field += self.own[0]", True),
        ("", "rng", "field += self.own.normal()", True),
        ("", "field", "self.own += rng.normal()", True),
        ("", "(1, {2: np.ones(3)}, lambda: 3)", "field += self.own[2]() * rng.normal()", True),
        ("", "np.zeros(1, [('a', float)])", "field += self.own['a'] + rng.normal()", True),
        ("__slots__ = ['own']", "0", "self.own += 1; field += self.own", True),
        ("", "rng.spawn(1)[0]", "field += self.own.normal()", False),
        ("", "[np.ones(2)]", "self.own[0] += rng.normal(); field += self.own[0][0]", False),
        ("", "{1: 0}", "self.own[1] += 1; field += self.own[1]", False),
        ("", "{1: 0, 2: lambda: 3}", "self.own[1] += 1; field += self.own[1]", False),
        ("", "(i for i in range(99))", "field += next(self.own)", False),
        ("", "field[1:]", "self.own += rng.normal()", False),
        ("", "5", "field += vars(self).pop('own', 1)", False),
    ],
)
def test_whatever_a_theory_keeps_it_resumes_with_the_same_bits(cli, head, start, update, held):
    Path("walk.py").write_text(KEEPER.format(head=head, start=start, update=update))
    cli(f"{RUN} --configs 9 --output straight.h5")
    assert cli(f"{RUN} --configs 4").err.count("self.own") == (0 if held else 1)
    assert ("repeated" in cli(f"{RUN} --configs 9").err) != held
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_chains_and_seeds_are_independent_and_merge_without_the_code(cli, refused):
    for seed in (1, 2):
        cli(f"{RUN} --configs 30 --bin-size 1 --seed {seed} --output {seed}.h5")
    Path("walk.py").write_text("raise SystemExit('it was run')")
    cli("merge 1.h5 2.h5 --output merged.h5")
    found = h4mpi.load("merged.h5", "field")
    assert len(np.unique(found.bin_means[:, 1])) == 60
    assert found.lattice == (4, 6, 4)
    assert "twice" in refused("merge 1.h5 merged.h5 --output no.h5")


def test_changed_code_is_refused_and_remembered_if_accepted(here):
    launch(f"{RUN} --configs 3")
    Path("walk.py").write_text(THEORY.replace("0.5", "0.6"))
    assert "--accept changed-code" in launch(f"{RUN} --configs 6", status=2).stderr
    launch(f"{RUN} --configs 6 --accept changed-code")
    assert Cause.CHANGED_CODE in causes(h4mpi.load("ensemble.h5", "field"))
    launch(f"{RUN} --configs 6 --overwrite")
    launch(f"{RUN} --configs 6 --output new.h5")
    assert Cause.CHANGED_CODE not in causes(h4mpi.load("ensemble.h5", "field"))
    assert numbers("ensemble.h5") == numbers("new.h5")


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        ("field[0]", "the shape (6, 4)"),
        ("field * 1j", "complex"),
        ("field * np.nan", "NaN"),
        ("np.where(field == field.flat[0], np.nan, field)", "NaN at the index [0, 0, 0]"),
        ("None", "NoneType"),
        ("[field, field[0]]", "list, which is no array"),
        ("{1: field}", "names as keys"),
        ("{str(self.step): field}", "before"),
    ],
)
def test_a_wrong_result_names_the_function_and_the_configuration(cli, returned, cause):
    Path("walk.py").write_text(THEORY.replace('{"square": field**2, "field": field}', returned))
    err = cli(f"{RUN} --configs 6", status=2).err
    assert all(words in err for words in (cause, "Walk.measure", "of chain 0"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--theory absent.py:Walk", "no such file"),
        ("--theory walk.py:Run", "defines no Run"),
        ("--theory walk.py:np", "no function or class"),
        ("--theory a-walk:Walk", "neither a module nor a file"),
        ("--theory walk.py", "FILE.py:NAME"),
        ("--theory no_module:Walk", "no module"),
        ("--theory su4", "--theory takes"),
        ("--theory walk.py:Walk --beta 1", "belongs to"),
    ],
)
def test_refusals(refused, flags, cause):
    assert cause in refused(f"generate --lattice 4x4 {flags}")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("def update", "def step", "has no method update"),
        ('"position"', '"real"', "space must be"),
        ('space = "position"', 'dimension = "2"', "dimension must be"),
        ("np.zeros(lattice)", "[0.0]", "Walk.start must return the field"),
        ("return field + ", "field += ", "Walk.update must return the field"),
        ("field *= 0.5", "field *= np.nan", "Walk.update has left NaN"),
    ],
)
def test_a_class_that_is_no_theory(cli, old, new, cause):
    Path("walk.py").write_text(THEORY.replace(old, new))
    assert cause in cli(f"{RUN} --configs 2", status=2).err


def test_the_decorator_refuses_what_it_cannot_do():
    with pytest.raises(h4mpi.InputError, match="gauge must be"):
        h4mpi.observable(gauge="axial")
    with pytest.raises(h4mpi.InputError, match="takes keywords"):
        h4mpi.observable("landau")


def test_a_name_that_is_taken(cli):
    write.nersc("cfg", plain.random_links((4,) * 4))
    Path("mine.py").write_text(OBSERVABLES.replace('"power"', '"gluon"'))
    assert "rename" in cli("measure cfg --observables gluon,mine.py:in_landau", status=2).err
    Path("mended.py").write_text(OBSERVABLES)
    twice = cli("measure cfg --observables mine.py:trace,mended.py:trace", status=2)
    assert "two observables are named trace" in twice.err
    cli("measure cfg --observables gluon,mended.py:in_landau")
    assert h4mpi.observables("ensemble.h5") == ["gluon", "power"]


@pytest.mark.launcher
def test_a_fault_ends_all_ranks_with_one_traceback_and_a_whole_checkpoint(here):
    launch(f"{RUN} --configs 60 --output straight.h5")
    fault = "assert self.step > 0.99 or 'FAULT' not in __import__('os').environ\n        field *="
    Path("walk.py").write_text(THEORY.replace("field *=", fault))
    line = ["env", "FAULT=1", *command(f"{RUN} --configs 60", ranks=2)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=100)
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == done.stderr.count("AssertionError") == 1
    assert "walk.py" in done.stderr and "h4mpi/" not in done.stderr
    assert 0 < h4mpi.load("ensemble.h5", "field").n_configs < 60
    launch(f"{RUN} --configs 60", ranks=3)
    assert numbers("ensemble.h5") == numbers("straight.h5")


@pytest.mark.long
def test_a_kill_changes_no_bit(here):
    slow = "__import__('time').sleep(0.02)\n        field *="
    Path("walk.py").write_text(THEORY.replace("field *=", slow))
    line = f"{RUN} --configs 150"
    job = subprocess.Popen(command(f"{line} --checkpoint-every 0"))
    wait_for(Path("ensemble.h5.chains/chain1.npz").exists)
    job.send_signal(signal.SIGKILL)
    job.wait()
    assert "resuming" in launch(line).stderr
    launch(f"{line} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_the_shipped_operator_is_gauge_invariant_and_has_the_plaquette(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from examples.action_density import correlator, density

    links = plain.random_links((4, 4, 4, 6))
    moved = plain.transformed(links, plain.random_group(links.shape[:4], 3, 1.0, 5))
    plaquette, (links, moved) = (
        plain.plaquette(links),
        (u.transpose(3, 2, 1, 0, 4, 5, 6) for u in (links, moved)),
    )
    assert density(links).mean() == pytest.approx(6 * (1 - plaquette))
    assert_allclose(correlator(links), correlator(moved), atol=1e-14)
    assert correlator(links)[0, 0, 0, 0] == pytest.approx(density(links).var())


def test_a_module_is_found_in_the_present_directory(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("walk.py").rename("a_walk_of_mine.py")
    cli("generate --theory a_walk_of_mine:Walk --lattice 4x4 --configs 2")
    assert h4mpi.observables("ensemble.h5") == ["field", "square"]
