"""The commands under a real mpirun."""

import csv
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import FAILS_ON_RANK_1, MPIRUN, ROOT, command, launch, numbers, wait_for
from numpy.testing import assert_allclose

import h4mpi

pytestmark = pytest.mark.launcher
LONG = "generate --lattice 16 --configs 50000000 --checkpoint-every 0.1"


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "configs", "bins"), [(3, 1000, 100), (5, 3, 2), (11, 10, 3)])
def test_any_number_of_ranks_gives_the_same_bits(cli, ranks, configs, bins):
    line = f"generate --lattice 16 --configs {configs} --bins {bins}"
    cli(f"{line} --output serial.h5")
    done = launch(line, ranks)
    assert numbers("ensemble.h5") == numbers("serial.h5")
    assert done.stdout.count("complete") == 1
    assert re.search(r"\[\d{4}-.*\] \d+/\d+ configurations, .*/s, .* left", done.stderr)


@pytest.mark.parametrize(
    ("name", "ranks", "target"),
    [
        ("SIGUSR1", 2, "one rank"),
        ("SIGTERM", 2, "one rank"),
        ("SIGINT", 3, "every rank"),
        ("SIGUSR1", 2, "the launcher"),
        ("SIGINT", None, "the launcher"),
    ],
)
@pytest.mark.long
def test_a_signal_stops_all_ranks_with_a_checkpoint(cli, name, ranks, target):
    job = subprocess.Popen(command(LONG, ranks), stderr=subprocess.PIPE, text=True)
    wait_for(Path("ensemble.h5").exists)
    workers = [p for p in psutil.Process(job.pid).children(recursive=True) if "python" in p.name()]
    for process in {"one rank": workers[-1:], "every rank": workers, "the launcher": [job]}[target]:
        process.send_signal(getattr(signal, name))
    err = job.communicate(timeout=30)[1]
    assert job.returncode == 75, err
    done = h4mpi.load("ensemble.h5").n_configs
    assert err.count(f"stopped by {name} after {done} ") == 1
    cli(f"generate --lattice 16 --configs {done} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_the_time_budget(here):
    assert "--max-time" in launch(f"{LONG} --max-time 00:00:02", 2, status=75, timeout=30).stderr
    assert not h4mpi.load("ensemble.h5").complete


@pytest.mark.parametrize(
    "line",
    [
        "generate --lattice 8x1",
        "generate --sead 1",
        "generate --output no/x.h5",
        "ingest no.txt --lattice 8",
        "info no.h5",
    ],
)
def test_bad_input_is_reported_once(here, line):
    assert launch(line, 3, status=2).stderr.count("error:") == 1


def test_a_failure_on_one_rank_ends_the_job_with_its_message(here):
    Path("sabotaged.py").write_text(FAILS_ON_RANK_1)
    line = [MPIRUN, "-n", "3", sys.executable, "sabotaged.py"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=30)
    assert done.returncode == 1
    assert "(rank 1): error: out of memory. no room on this node" in done.stderr


@pytest.mark.parametrize("variable", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_that_does_not_match_the_library(here, variable):
    err = launch("generate", status=2, env=os.environ | {variable: "4"}).stderr
    assert f"{variable}=4" in err
    assert "srun --mpi=pmi2" in err
    assert not os.listdir()


@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="Open MPI is not installed")
def test_a_real_launcher_of_the_other_library(here):
    if "openmpi" in MPIRUN:
        line = command("generate")
        environment = {"PMI_SIZE": "2", "PMI_RANK": "0"}  # as MPICH's mpirun sets them
    else:
        flags = "--allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo -n 2"
        line, environment = ["mpirun.openmpi", *flags.split(), *command("generate")], {}
    done = subprocess.run(
        line, capture_output=True, text=True, timeout=60, env=os.environ | environment
    )
    assert done.returncode == 2
    assert done.stderr.count("does not match the MPI library") == 1
    assert "Warning" not in done.stderr
    assert not os.listdir()


@pytest.mark.long
def test_ingest_on_several_ranks(cli):
    rng = np.random.default_rng(1)
    np.save("stack.npy", rng.normal(size=(7, 6, 6, 6, 6)))
    points = np.indices((6,) * 4).reshape(4, -1).T
    rows = [np.column_stack([np.full(6**4, c), points, rng.normal(size=6**4)]) for c in range(120)]
    np.savetxt(
        "table.txt", np.vstack(rows), "%d %d %d %d %d %.17e", header="config n1 n2 n3 n4 value"
    )
    for source in ("stack.npy --format array", "table.txt"):
        line = f"ingest {source} --lattice 6 --bin-size 2 --overwrite"
        cli(f"{line} --output serial.h5")
        launch(line, 3)
        assert numbers("ensemble.h5") == numbers("serial.h5")
    with open("table.txt", "a") as table:
        table.write("120 0 0 0 0 nan\n")
    assert launch(line, 2, status=2).stderr.count(f"table.txt, line {120 * 6**4 + 2}:") == 1


def test_a_terminal_gets_a_progress_bar(here):
    screen, terminal = pty.openpty()
    job = subprocess.Popen(
        command("generate --lattice 8", 2), stdout=subprocess.DEVNULL, stderr=terminal
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:
        while chunk := stream.read(1000):
            shown += chunk
    assert job.wait() == 0
    assert b"100%|" in shown


# The reach and the mean error in percent that the noise-free bias predicts.
EXPECTED = {
    "democratic": [(1.70, 1.70), (0.54, 0.55), (2.04, 1.63), (0.89, 0.51)],
    "local": [(6.67, 2.26), (4.36, 0.80), (5.22, 1.39), (3.60, 0.51)],
    "global-a2": [(6.63, 0.78), (4.36, 0.29), (5.22, 0.45), (3.52, 0.17)],
    "global-a4": [(np.pi**2, 0.91), (np.pi**2, 0.29), (np.pi**2, 0.39), (9.03, 0.13)],
}


@pytest.mark.long
def test_the_study_reproduces_the_paper(here):
    shutil.copy(ROOT / "configs" / "paper.toml", here)
    out = launch("study --config paper.toml --output study", 2).stdout
    assert "6.7 (0.12%)" in out
    assert len(list(Path("study").glob("*.png"))) == 4
    rows = list(csv.DictReader(Path("study/table.csv").read_text().splitlines()))
    assert list(rows[0]) == ["lattice", "configs", "method", "p2_max", "error_percent"]
    for method, expected in EXPECTED.items():
        own = [row for row in rows if row["method"] == method]
        for row, (reach, error) in zip(own, expected, strict=True):
            assert float(row["p2_max"]) == pytest.approx(reach, abs=3 * 0.3)
            assert float(row["error_percent"]) == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("action", ["assert False", "pytest.skip()"])
def test_the_mpi_suite_fails_at_once_when_one_rank_fails_or_skips(here, action):
    shutil.copy(ROOT / "tests" / "mpi" / "conftest.py", here)
    Path("test_one.py").write_text(
        f"import pytest\ndef test(team):\n    if team.rank: {action}\n    team.maximum(0)\n"
    )
    line = [MPIRUN, "-n", "2", sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]
    done = subprocess.run(
        line, capture_output=True, timeout=60, env=os.environ | {"H4MPI_TEST_RANKS": "2"}
    )
    assert done.returncode == 1
    assert b"rank 1" in done.stderr


NARROW = ["env", "NUMBA_CPU_NAME=generic", "NUMBA_CPU_FEATURES="]


def on_mixed_ranks(line):
    """The second rank has the narrowest vectors, whatever the first one has."""
    first, second = command(line, 1), command(line)
    done = subprocess.run(
        [*first, ":", "-n", "1", *NARROW, *second], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "line",
    [
        "generate --lattice 32 --configs 7 --bins 3 --output {}.h5",
        pytest.param(
            "ingest phi.npy --lattice 8 --format field --output {}.h5", marks=pytest.mark.long
        ),
    ],
)
def test_ranks_of_different_vector_widths_give_the_same_bits(cli, line):
    np.save("phi.npy", np.random.default_rng(0).normal(size=(5, 8, 8, 8, 8)))
    cli(line.format("alone"))
    on_mixed_ranks(line.format("mixed"))
    assert numbers("mixed.h5") == numbers("alone.h5")


@pytest.mark.long
def test_ranks_of_different_vector_widths_on_the_study_and_on_gauge_fields(cli):
    study = "study --lattices 12 --configs 5 --output {}"
    cli(study.format("alone"))
    on_mixed_ranks(study.format("mixed"))
    assert Path("mixed/table.csv").read_text() == Path("alone/table.csv").read_text()

    on_mixed_ranks("generate --theory su2 --beta 2.6 --lattice 4 --configs 4 --keep kept")
    files = " ".join(sorted(map(str, Path("kept").iterdir())))
    cli(f"measure {files} --beta 2.6 --output alone.h5")
    on_mixed_ranks(f"measure {files} --beta 2.6 --output mixed.h5")
    for name in ("gluon", "ghost"):
        alone, *others = (h4mpi.load(f"{run}.h5", name) for run in ("alone", "mixed", "ensemble"))
        for other in others:
            assert_allclose(other.mean, alone.mean, rtol=1e-4)
