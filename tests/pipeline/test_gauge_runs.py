"""`generate` with a gauge theory, and `measure`."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import gauge_writers as write
import h5py
import numpy as np
import plain_gauge as plain
import psutil
import pytest
from helpers import ROOT, command, launch, numbers, wait_for
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi.readers import gauge
from h4mpi.theories.gauge import faddeev_popov

SU3 = "generate --theory su3 --beta 5.8 --lattice 4"
RUN = f"{SU3} --chains 3 --thermalize 10 --separation 2"


def history(path="ensemble.h5"):
    with h5py.File(path) as file:
        return file["history/plaquette"][()]


@pytest.mark.long
def test_kept_configurations_measure_to_the_same_ensemble(cli):
    flags = "--observables gluon,ghost,lines --bin-size 2"
    shown = cli(f"{RUN} --configs 9 {flags} --keep kept").out
    assert all(word in shown for word in ("plaquette", "3 chain(s)", "line4", "9 configurations"))
    kept = sorted(Path("kept").iterdir())
    assert_allclose(history(), [plain.plaquette(gauge.read(str(p)).links) for p in kept], atol=1e-6)
    cli(f"measure --beta 5.8 {flags} --output measured.h5", *kept[::-1])
    for name in ("gluon", "ghost", "line2"):
        first, second = (h4mpi.load(path, name) for path in ("ensemble.h5", "measured.h5"))
        assert first.bin_counts.tolist() == second.bin_counts.tolist() == [2, 1] * 3
        assert (first.bin_means == second.bin_means).all()
    specification = (ROOT / "docs" / "file-format.md").read_text()
    with h5py.File("ensemble.h5") as file:
        names = [*file.attrs, *file["gluon"].attrs, *numbers("ensemble.h5")]
    inner = {n.split("/", 1)[1] if n.startswith(("gluon/", "ghost/", "line")) else n for n in names}
    assert [name for name in inner if f"`{name}`" not in specification] == []
    assert "another run" in cli(f"{SU3} --keep kept --output other.h5", status=2).err


@pytest.mark.parametrize("links", ["kept", "lost", "damaged"])
def test_stops_and_extensions_give_the_same_bits(cli, links):
    cli(f"{RUN} --configs 8 --output straight.h5")
    cli(f"{RUN} --configs 4")
    if links == "lost":
        shutil.rmtree("ensemble.h5.chains")
    elif links == "damaged":
        with open("ensemble.h5.chains/chain1.nersc", "r+b") as file:
            file.seek(5000)
            file.write(b"damage")
    err = cli(f"{SU3} --configs 8").err  # the chains' settings are stored
    assert ("repeated" in err) == (links != "kept")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert "already complete" in cli(f"{SU3} --configs 8").err


@pytest.mark.long
def test_a_stop_during_the_thermalisation_keeps_the_updates(cli):
    line = f"{SU3} --thermalize 4000 --configs 2 --observables none"
    assert "after 0 of 2" in cli(f"{line} --max-time 0", status=75).err
    assert "incomplete" in cli("info ensemble.h5").out
    assert "repeated" not in cli(line).err
    cli(f"{line} --output straight.h5")
    assert (history() == history("straight.h5")).all()


def test_a_chain_that_is_not_thermalised_is_named(cli):
    line = "generate --theory su3 --beta 5.7 --lattice 8 --configs 60 --observables none"
    done = cli(f"{line} --thermalize 0 --separation 1")
    assert "--thermalize" in done.err
    assert "tau_int" in done.out


def test_merging(cli, refused):
    for seed in (1, 2):
        cli(f"{RUN} --configs 3 --seed {seed} --output {seed}.h5")
    cli("merge 2.h5 1.h5 --output both.h5")
    assert (history("both.h5") == np.append(history("1.h5"), history("2.h5"))).all()
    assert len(set(history("both.h5"))) == h4mpi.load("both.h5", "ghost").n_configs == 6
    cli(f"{RUN} --configs 3 --seed 3 --beta 5.9 --output 3.h5")
    cli("generate --lattice 4 --configs 2 --output free.h5")
    for other, cause in {"both": "counted twice", "3": "--beta 5.9", "free": "free.h5"}.items():
        assert cause in refused(f"merge 1.h5 {other}.h5 --output no.h5")
    assert "1.h5" in refused("merge free.h5 1.h5 --output no.h5")
    assert "same configurations" in refused(
        "derive ./1.h5 2.h5 --expression _1.gluon/_2.ghost --output no.h5"
    )


def test_measure_takes_more_files_later(cli, refused, wrong):
    for i in range(5):
        write.milc(f"cfg.{5 * i}", plain.random_links((4,) * 4, seed=i))
    cli("measure cfg.0 cfg.5 cfg.10 cfg.15 cfg.20 --beta 6 --output straight.h5")
    cli("measure cfg.10 cfg.0 --beta 6")
    os.remove("cfg.0")
    assert "resuming after 2" in cli("measure cfg.5 cfg.10 cfg.15 cfg.20 --beta 6").err
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert h4mpi.load("ensemble.h5", "gluon").chain.config_ids.tolist() == [0, 5, 10, 15, 20]
    assert "--beta 6.0, not 5.9" in refused("measure cfg.5 --beta 5.9")
    shutil.copy("cfg.5", "cfg.10")
    assert "cfg.10 has changed" in refused("measure cfg.10 --beta 6")
    assert wrong("measure cfg.5 cfg.10 cfg.15 --output copies.h5").causes == [Cause.COPIES]
    assert "without --beta" in cli("measure cfg.5 cfg.15 --output bare.h5").err


def test_only_the_observable_that_does_not_converge_loses_a_configuration(cli, wrong, monkeypatch):
    monkeypatch.setattr(faddeev_popov, "MOST_ITERATIONS", 25)
    for i, spread in enumerate([0.05, 3, 0.05]):
        write.nersc(f"cfg.{i}", plain.random_links((4,) * 4, spread=spread, seed=i))
    assert "cfg.1" in cli("measure cfg.0 cfg.1 cfg.2 --beta 6 --accept mixture").err
    gluon, ghost = (h4mpi.load("ensemble.h5", name) for name in ("gluon", "ghost"))
    assert gluon.chain.config_ids.tolist() == [0, 1, 2]
    assert ghost.chain.config_ids.tolist() == [0, 2]
    assert wrong("analyze ensemble.h5 --observable ghost").causes == [Cause.NOT_CONVERGED]
    line = "measure cfg.1 --observables ghost --output none.h5"
    assert "no configuration" in cli(line, status=1).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("generate --theory su2", "needs --beta"),
        ("generate --beta 6", "--beta belongs to --theory su2 or su3"),
        (f"{SU3} --mass 1", "--mass belongs to --theory free"),
        (f"{SU3} --lattice 5", "even"),
        (f"{SU3} --lattice 2", "at least 4"),
        (f"{SU3} --lattice 256", "memory"),
        (f"{SU3} --beta -1", "above 0"),
        (f"{SU3} --observables meson", "gluon,ghost,lines,soft,vertex,loops"),
        (f"{SU3} --lattice 2 --observables soft", "sin p"),
        (f"{SU3} --vertex-n2 4", "needs vertex"),
        (f"{SU3} --observables vertex --vertex-n2 1", "no triple"),
        (f"{SU3} --lattice 32 --observables vertex --vertex-n2 400", "s on one core"),
        (f"{SU3} --threads 0", "--threads"),
        (f"{SU3} --separation 0", "--separation"),
        (f"{SU3} --chains 0", "--chains"),
    ],
)
def test_refusals(refused, line, cause):
    assert cause in refused(line)
    assert not os.listdir()


def test_another_run_is_not_overwritten(cli, refused):
    cli(f"{RUN} --configs 4 --observables none")
    before = Path("ensemble.h5").read_bytes()
    for flags in ("--chains 2", "--beta 6", "--seed 2", "--separation 3", "--configs 3"):
        assert flags.split()[0] in refused(f"{RUN} --configs 4 --observables none {flags}")
    refused("generate --lattice 4")
    assert Path("ensemble.h5").read_bytes() == before


@pytest.mark.long
@pytest.mark.launcher
def test_ranks_signals_and_kills_leave_the_same_bits(cli):
    line = "generate --theory su2 --beta 2.3 --lattice 8 --configs 90 --chains 3 --keep kept"
    cli(f"{line} --output straight.h5")

    def reached(count):
        return Path("ensemble.h5").exists() and len(os.listdir("kept")) >= count

    shutil.rmtree("kept")
    for ranks, count, stop in ((2, 10, signal.SIGKILL), (3, 35, signal.SIGUSR1)):
        job = subprocess.Popen(
            command(f"{line} --checkpoint-every 0.1 --threads {4 - ranks}", ranks)
        )
        wait_for(lambda count=count: reached(count))
        children = psutil.Process(job.pid).children(recursive=True)
        [p for p in children if "python" in p.name()][-1].send_signal(stop)
        assert job.wait(60) == 75 or stop == signal.SIGKILL
        psutil.wait_procs(children, 30)
        assert "incomplete" in cli("info ensemble.h5").out
    assert "1 rank(s) have no chain" in launch(line, 4).stderr
    assert numbers("ensemble.h5") == numbers("straight.h5")

    measure = "measure --beta 2.3 --bin-size auto --output measured.h5 "
    measure += " ".join(map(str, Path("kept").iterdir()))
    launch(f"{measure} --max-time 0", 2, status=75)
    launch(measure, 3)
    first, second = (h4mpi.load(path, "ghost") for path in ("straight.h5", "measured.h5"))
    assert (first.mean == second.mean).all()


def test_kept_configurations_are_never_replaced_by_others(cli, refused):
    line = "generate --theory su3 --beta 5.8 --lattice 4 --configs 2 --thermalize 2 --overwrite"
    cli(f"{line} --observables none --keep kept")
    cli(f"{line} --observables none --keep kept")
    first, second = sorted(Path("kept").iterdir())
    shutil.copy(second, first)  # the same run by its header, but other links
    assert "another configuration" in cli(f"{line} --observables none --keep kept", status=2).err
    assert first.read_bytes() == second.read_bytes()
    assert "--keep needs a directory" in refused(f"{line} --keep=")


def test_a_kill_just_after_a_configuration_is_kept_leaves_no_lock_behind(cli):
    line = f"{SU3} --configs 2 --thermalize 2 --observables none --keep kept"
    cli(f"{line} --output killed.h5")
    kept = sorted(os.listdir("kept"))
    Path("kept", f".{kept[0]}.lock").touch()
    cli(line)
    assert sorted(os.listdir("kept")) == kept


def test_unit_links_do_not_block_the_vertex(cli):
    for i, spread in enumerate([0, 0.1, 0.1, 0.1]):
        write.nersc(f"cfg.{i}", plain.random_links((4,) * 4, spread=spread, seed=i))
    line = "measure --beta 6 --observables soft cfg.0"
    for more in ("", "cfg.1"):
        assert "soft is left out" in cli(f"{line} {more}").err
    assert "soft is left out" not in cli(f"{line} cfg.1 cfg.2 cfg.3").err
    assert h4mpi.load("ensemble.h5", "soft").n_configs == 4
