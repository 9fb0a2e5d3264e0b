"""What jobs/qcd.sh asks of SLURM, at its real sizes, against h4mpi's own estimate."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest
from helpers import ROOT

from h4mpi import generate
from h4mpi.pipeline.generation import Generation


@pytest.mark.parametrize(("threads", "ranks_on_a_node"), [(1, 1), (1, 64), (16, 8)])
@pytest.mark.parametrize(
    "arguments", [[], ["out", "5000", "64", "32 48 64"]], ids=["default", "large"]
)
def test_h4mpi_accepts_the_memory_that_is_asked_for(
    cli, monkeypatch, arguments, threads, ranks_on_a_node
):
    calls = Path("calls").resolve()
    Path("sbatch").write_text(f'#!/bin/bash\necho "${{@@Q}}" >> {calls}\necho 1\n')
    Path("sbatch").chmod(0o755)
    variables = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "H4MPI_THREADS": str(threads)}
    subprocess.run([ROOT / "jobs" / "qcd.sh", *arguments], env=os.environ | variables, check=True)

    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 10**15}))
    monkeypatch.setattr("h4mpi.parallel.cgroups.OWN_GROUPS", Path("absent"))
    monkeypatch.setattr("h4mpi.parallel.team.Team.local_size", ranks_on_a_node)
    monkeypatch.setattr(Generation, "run", lambda self, *_: self.work.check_limits())
    monkeypatch.setattr(generate.Job, "announce", lambda *_: None)
    monkeypatch.setattr("h4mpi.pipeline.measuring.work.MeasuringWork.content", lambda _: None)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", str(threads * ranks_on_a_node))
    for call in calls.read_text().splitlines()[:3]:
        words = shlex.split(call)
        assert f"--cpus-per-task={threads}" in words
        (asked,) = (int(w.split("=")[1][:-1]) for w in words if w.startswith("--mem-per-cpu"))
        flags = words[words.index("--config") :]
        monkeypatch.setenv("SLURM_MEM_PER_CPU", str(asked))
        cli("generate", *flags)
        monkeypatch.setenv("SLURM_MEM_PER_CPU", str(asked // 5))
        assert "memory" in cli("generate", *flags, status=2).err
