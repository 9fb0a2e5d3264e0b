"""Cores, address space and job steps, as a cluster hands them out."""

import os
import resource
import subprocess
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import ROOT, command

from h4mpi.geometry import Lattice
from h4mpi.parallel import cgroups, cores
from h4mpi.pipeline import progress
from h4mpi.pipeline.job import Job
from h4mpi.theories.gauge.triples import Triples

SMALL = "generate --theory su3 --beta 6 --lattice 4 --configs 2 --thermalize 1 --separation 1"


@pytest.mark.parametrize(
    ("launcher", "cpus", "expected"),
    [
        ("srun", None, []),
        ("srun", "4", ["--cpus-per-task=4"]),
        ("srun -c 2", "4", ["--cpus-per-task=4", "-c", "2"]),  # srun takes the last
    ],
)
def test_a_step_is_confined_only_on_request(here, launcher, cpus, expected):
    Path("srun").write_text('#!/bin/bash\necho "$@" > words\n')
    Path("srun").chmod(0o755)
    variables = {"PATH": f"{here}:{os.environ['PATH']}", "SLURM_JOB_ID": "1"}
    variables |= {"H4MPI_LAUNCH": launcher} | ({"SLURM_CPUS_PER_TASK": cpus} if cpus else {})
    subprocess.run(["bash", ROOT / "jobs/generate.sbatch"], env=variables, check=True)
    words = Path("words").read_text().split()
    assert words[: words.index("python")] == expected


@pytest.mark.long
def test_threads_count_against_the_address_space(here):
    def run(threads):
        def limit():
            resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

        line = command(f"{SMALL} --threads {threads}")
        return subprocess.run(line, preexec_fn=limit, capture_output=True, text=True, timeout=200)

    refusal = run(32)
    assert refusal.returncode == 2
    assert run(int(refusal.stderr.split("--threads")[-1])).returncode == 0


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job", {"job/cpu.max": "250000 100000", "cpu.max": "max 100000"}),
        ("2:cpu:/job", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}),
    ],
)
def test_the_cores_of_a_node_follow_the_mask_and_the_quota(here, monkeypatch, groups, files):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    monkeypatch.setattr(cgroups, "OWN_GROUPS", here / "own")
    monkeypatch.setattr(cgroups, "GROUPS", here)
    assert cores.of_node() == 8
    for name, text in (files | {"own": groups}).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    assert cores.of_node() == 3


@pytest.mark.parametrize(("other", "kept"), [({0, 1}, False), ({2, 3}, True)])
def test_openmp_binds_threads_only_in_ranks_with_cores_of_their_own(monkeypatch, other, kept):
    monkeypatch.setenv("OMP_PROC_BIND", "true")
    team = SimpleNamespace(
        gather=lambda _: [("node", {0, 1}), ("node", other)], on_root=lambda work: work()
    )
    cores.unbind_threads(team)
    assert ("OMP_PROC_BIND" in os.environ) == kept


def test_listing_triples_stays_within_the_estimate_and_yields_often():
    triples = Triples(Lattice.parse("24x24x24x48"), 20)
    tracemalloc.start()
    steps = len(list(triples.listing()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert steps > 50
    assert peak < triples.cost().bytes + 40e6  # a batch of tensors


def test_a_signal_ends_the_listing(cli, monkeypatch):
    monkeypatch.setattr(Job, "signal", 15)
    assert "before any work" in cli(f"{SMALL} --observables vertex", status=75).err


@pytest.mark.parametrize(("n2", "warned"), [(6, True), (12, False)])
@pytest.mark.long
def test_a_window_that_analyze_will_refuse(cli, n2, warned):
    line = f"{SMALL} --lattice 8 --observables vertex --vertex-n2 {n2} --configs 12"
    assert ("analyze will refuse" in cli(line).err) == warned
    if warned:
        cli("analyze ensemble.h5 --observable vertex --n2-min 0", status=2)


def test_the_time_left_leaves_out_the_thermalisation(monkeypatch):
    clock, lines = iter([0, 110]), []
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(progress, "stderr_is_terminal", lambda: False)
    job = SimpleNamespace(team=SimpleNamespace(is_root=True), log=lines.append)
    progress.Progress(job, 0, 11).update(1, "", overhead=100, overhead_left=20)
    assert "0:02:00 left" in lines[0]


def test_two_dashes_end_the_flags(cli):
    cli("generate --lattice 8 --configs 20 --output=-a.h5")
    assert "complete" in cli("info -- -a.h5").out
    cli("merge --output b.h5 -- -a.h5")
    assert "--overwrite" in cli("merge --output c.h5 -- b.h5 --overwrite", status=2).err
