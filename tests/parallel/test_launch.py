"""How a process learns whether it is one of several, and what memory it has."""

import os
import resource
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from helpers import MPIRUN, PATH, command, launch, numbers

import h4mpi
from h4mpi.geometry import Lattice
from h4mpi.parallel import cgroups, launcher, memory
from h4mpi.pipeline.free import Request
from h4mpi.theories.free.model import FreeField


@pytest.mark.parametrize(
    ("variables", "found"),
    [
        ({"SLURM_NTASKS": "64", "SLURM_PROCID": "0"}, None),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, None),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "64"}, (64, 0)),
        ({"PMIX_RANK": "3"}, (None, 3)),
        ({"PALS_RANKID": "2"}, (None, 2)),
        ({"ALPS_APP_PE": "4"}, (None, 4)),
        ({"FLUX_TASK_RANK": "5"}, (None, 5)),
        ({"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "1"}, (4, 1)),
        ({"PMI_SIZE": "64", "H4MPI_MPI": "0"}, None),
        ({"H4MPI_MPI": "1"}, (None, 0)),
    ],
)
def test_what_the_environment_means(monkeypatch, variables, found):
    monkeypatch.setattr(os, "environ", variables)
    detected = launcher.detect()
    assert (detected and (detected.size, detected.rank)) == found


def test_a_step_inside_salloc_is_parallel_although_it_inherits_the_pty(here):
    step = {"SLURM_STEP_NUM_TASKS": "3", "SLURM_PTY_PORT": "1"}
    done = launch("generate", status=2, env=os.environ | step, start_new_session=True)
    assert "SLURM_STEP_NUM_TASKS=3" in done.stderr
    assert "H4MPI_MPI=0" in done.stderr


def test_a_misspelt_switch_is_refused(refused, monkeypatch):
    monkeypatch.setenv("H4MPI_MPI", "maybe")
    assert "H4MPI_MPI" in refused("generate")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_start_that_nobody_answers_can_be_ended(here, number):
    ours, theirs = socket.socketpair()
    pmi = {"PMI_SIZE": "2", "PMI_RANK": "0", "PMI_FD": str(theirs.fileno())}
    with ours, theirs:
        job = subprocess.Popen(
            command("generate"), env=os.environ | pmi, pass_fds=[theirs.fileno()]
        )
        ours.settimeout(60)
        assert b"init" in ours.recv(100)
        job.send_signal(number)
        assert job.wait(10) == -number


def farm(script):
    line = [MPIRUN, "-n", "3", "bash", "-c", "r=${PMI_RANK:-$OMPI_COMM_WORLD_RANK}; " + script]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | {"PATH": PATH})
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.long
@pytest.mark.launcher
def test_each_task_of_a_farm_runs_its_own_commands(cli):
    farm(
        "h4mpi generate --lattice 12 --configs 20 --seed $r --output e$r.h5 && "
        "h4mpi analyze e$r.h5 --method global --output r$r.h5"
    )
    cli("generate --lattice 12 --configs 20 --seed 2")
    assert numbers("e2.h5") == numbers("ensemble.h5")
    assert len({h4mpi.load(f"r{task}.h5").value[0] for task in range(3)}) == 3


@pytest.mark.launcher
def test_copies_of_one_serial_command_do_its_work_once(cli):
    cli("generate --lattice 8 --configs 20")
    assert farm("h4mpi merge ensemble.h5 --output all.h5").stdout.count("complete") == 1
    assert launch("merge ensemble.h5 --output again.h5", 3).stdout.count("complete") == 1
    launch("merge ensemble.h5 --output again.h5", 3, status=2)


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "1000"}, {"SLURM_MEM_PER_CPU": "250", "SLURM_CPUS_ON_NODE": "4"}],
)
def test_the_memory_of_the_allocation_counts(refused, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert "1.0 GB is available" in refused("generate --lattice 128")


@pytest.mark.parametrize(
    ("own", "limit"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_of_a_cgroup_or_its_parent_counts(refused, monkeypatch, here, own, limit):
    Path("own").write_text(own)
    Path(limit).parent.mkdir(parents=True)
    Path(limit).write_text("900000000")
    monkeypatch.setattr(cgroups, "OWN_GROUPS", Path("own"))
    monkeypatch.setattr(cgroups, "GROUPS", here)
    assert "0.9 GB is available" in refused("generate --lattice 128")


def test_ulimit_bounds_each_process_and_not_the_node(refused, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2 * 10**9, 2 * 10**9))
    monkeypatch.setattr(memory, "available", lambda: 10**11)
    Request(FreeField(Lattice.parse(32), 1.0), 1, 0, 1000, 100).check_limits(16)
    assert "ulimit -v allows 2.0 GB" in refused("generate --lattice 160")


def test_a_merge_that_cannot_fit_is_refused(cli, refused, monkeypatch):
    cli("generate --lattice 8 --configs 20")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert "sbatch --mem" in refused("merge ensemble.h5 --output all.h5")
