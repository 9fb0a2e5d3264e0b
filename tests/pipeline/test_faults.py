"""SIGKILL at random moments. Each kill is followed by a resume that must end bit-identical."""

import multiprocessing
import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import command, launch, numbers, wait_for

import h4mpi
from h4mpi import generate

RUN = "generate --lattice 32 --configs 600 --bins 50 --checkpoint-every 0"


def half_written():
    """The start-up probe of the directory is one byte long."""
    with suppress(FileNotFoundError):
        return any(path.stat().st_size > 1 for path in Path().glob(".ensemble.h5.*.tmp"))


def survivor():
    """How many configurations the kill left. Whatever it left must be a valid ensemble."""
    if not Path("ensemble.h5").exists():
        return 0
    ensemble = h4mpi.load("ensemble.h5")
    assert ensemble.complete == (ensemble.n_configs == 600)
    return ensemble.n_configs


@pytest.mark.long
def test_thirty_six_kills(cli):
    cli(f"{RUN} --output straight.h5")  # also compiles the kernel, which the forks inherit
    start = time.monotonic()
    cli(RUN)
    duration = time.monotonic() - start
    rng, survivors, torn = np.random.default_rng(2007), [], 0
    while len(survivors) < 36:
        Path("ensemble.h5").unlink()
        job = multiprocessing.get_context("fork").Process(
            target=generate.main, args=[RUN.split()[1:]]
        )
        job.start()
        time.sleep(rng.uniform(0, duration))
        if len(survivors) % 3 == 0:
            wait_for(lambda job=job: half_written() or not job.is_alive(), pause=0.0005)
        job.kill()
        job.join()
        if job.exitcode:
            torn += bool(half_written())
            survivors.append(survivor())
        cli(RUN)
        assert numbers("ensemble.h5") == numbers("straight.h5")
        assert sorted(os.listdir()) == ["ensemble.h5", "straight.h5"]
    assert torn >= 6
    assert len(set(survivors)) >= 3


@pytest.mark.launcher
@pytest.mark.parametrize(
    ("victim", "ranks", "then"), [("all", 2, 3), ("first", 3, 2), ("last", 2, 1)]
)
@pytest.mark.long
def test_kills_under_mpirun(cli, victim, ranks, then):
    cli(f"{RUN} --output straight.h5")
    job = subprocess.Popen(
        command(RUN, ranks), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    wait_for(lambda: Path("ensemble.h5").exists() and half_written(), pause=0.0005)
    family = psutil.Process(job.pid).children(recursive=True)
    workers = sorted((p for p in family if "python" in p.name()), key=lambda p: p.pid)
    for process in {"all": [job, *family], "first": workers[:1], "last": workers[-1:]}[victim]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    assert job.wait(30) != 0
    assert survivor() >= 2
    launch(RUN, then)
    assert numbers("ensemble.h5") == numbers("straight.h5")
