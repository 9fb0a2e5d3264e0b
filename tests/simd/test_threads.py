"""Threads change no bit, have enough to share, and are told when they lack cores."""

import ctypes
import os
import subprocess
from itertools import combinations
from pathlib import Path

import gauge_writers as write
import numpy as np
import plain_gauge as plain
import pytest
from gauge_helpers import links_of, theory, updated
from helpers import command, launch, numbers

from h4mpi.parallel import cores, launcher, memory
from h4mpi.readers import gauge
from h4mpi.simd import compiler, threads
from h4mpi.simd.kernels import partial_sums
from h4mpi.theories.gauge import laplacian
from h4mpi.theories.gauge.layout import Layout
from h4mpi.theories.gauge.update import MarkovChain, phases

ALL = "--observables gluon,ghost,lines,soft,vertex,loops --vertex-n2 3"
SMALL = "generate --lattice 4 --configs 2 --overwrite"


@pytest.fixture
def small_pieces(monkeypatch):
    """So that a small lattice is cut as finely as a large one."""
    monkeypatch.setattr(threads, "_SLAB_SITES", 16)


@pytest.mark.long
def test_no_observable_depends_on_the_threads(cli, small_pieces):
    line = f"generate --theory su3 --beta 5.8 --lattice 4x4x4x6 --configs 2 --thermalize 5 {ALL}"
    for count in (1, 2, 7):
        cli(f"{line} --threads {count} --keep kept{count} --output {count}.h5")
        kept = sorted(Path(f"kept{count}").iterdir())
        cli(f"measure --beta 5.8 {ALL} --threads {8 - count} --output m{count}.h5", *kept)
        assert numbers(f"{count}.h5") == numbers("1.h5")
        assert numbers(f"m{count}.h5")["run/values"] == numbers("m1.h5")["run/values"]


def test_the_free_field_does_not_depend_on_the_threads(cli):
    for count in (1, 3):
        cli(f"generate --lattice 12 --configs 9 --threads {count} --output {count}.h5")
    assert numbers("1.h5") == numbers("3.h5")


@pytest.mark.parametrize("lattice", [8, "4x10x6x12"])
def test_every_schedule_of_the_update_gives_the_same_links(lattice):
    found, phases = [], set()
    for count in (1, 2, 3, 4, 64):
        threads.use(count)
        chain = updated(MarkovChain(theory(3, lattice), 1, 0), 2)
        found.append(links_of(chain).tobytes())
        phases.add(len(chain._phases))
    assert len(phases) >= 2
    assert len(set(found)) == 1


@pytest.mark.parametrize("count", [2, 4, 64])
def test_pieces_of_a_phase_never_touch(count):
    layout = Layout((8, 10, 8, 4), 8)
    found = phases(layout, count)
    assert sorted(np.concatenate([phase.blocks for phase in found])) == list(
        range(len(layout.hops))
    )
    for blocks, starts in found:
        pieces = [
            np.transpose(np.unravel_index(p, layout.blocks)) for p in np.split(blocks, starts[1:-1])
        ]
        for a, b in combinations(pieces, 2):
            apart = np.abs(a[:, None] - b)
            assert np.minimum(apart, layout.blocks - apart).max(axis=2).min() >= 2


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_a_lattice_of_32_has_256_pieces_in_each_phase(lanes):
    layout, space = Layout((32,) * 4, lanes), Layout((32,) * 3, lanes)
    assert min(len(phase.starts) - 1 for phase in phases(layout, 1000)) >= 256
    for own in (layout, space):
        assert len(partial_sums(own.volume // own.lanes)) >= 256
        passes = laplacian.InverseLaplacian(own)._passes
        assert min(len(tables[0]) for _, tables in passes) >= 256
    assert min(len(threads.slabs((32, n), 32**4)) for n in (9, 17, 32)) >= 256


def test_a_kernel_runs_on_as_many_threads_as_asked():
    def body(code, out):
        for i in code.share(out.shape[0]):
            out[i][0] = code.thread

    threads.use(3)
    out = np.zeros(7, np.int64)
    compiler.kernel(body)(out)
    assert out.tolist() == [0, 0, 1, 1, 2, 2, 2]


def test_a_thread_does_its_own_pieces_and_then_those_that_others_have_left(monkeypatch):
    def body(code, field, order, out):
        for i, _ in code.summing(field.shape[0], out, field.kind):
            order[i][0] = order[80][0] = order[80][0] + 1

    def second_thread_first(count, function, packed):
        for thread in (1, 0, 2):
            ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(function)(packed, thread, count)

    monkeypatch.setattr(compiler, "_on_threads", lambda: second_thread_first)
    threads.use(3)
    order = np.zeros(81, np.int64)
    compiler.kernel(body)(np.zeros((80, 1, 4)), order, partial_sums(80))
    assert order.tolist() == [*np.roll(np.arange(1, 81), 24), 80]


@pytest.mark.parametrize("kind", ["nersc", "lime", "milc", "openqcd", "hirep"])
def test_files_are_read_and_checked_alike_on_threads(cli, small_pieces, kind):
    links = plain.random_links((4, 6, 4, 6))
    getattr(write, kind)("cfg", links)
    alone = gauge.read("cfg")
    threads.use(3)
    together = gauge.read("cfg")
    assert together.survey == alone.survey
    assert together.plaquette == pytest.approx(plain.plaquette(links), abs=1e-6)
    assert np.abs(together.links - links).max() < 1e-6
    with open("cfg", "r+b") as file:
        file.seek(100_000)
        file.write(b"damaged!" * 2)
    assert "damaged" in cli("measure cfg --threads 3", status=2).err


def test_slurm_sets_the_default(cli, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert "of 3 threads" in cli(SMALL).err
    assert "threads" not in cli(f"{SMALL} --threads 1").err


def test_more_threads_than_cores_get_a_warning(cli):
    assert "exceed" in cli(f"{SMALL} --threads {os.cpu_count() + 1}").err
    assert (
        "warning: "
        not in cli(f"{SMALL} --configs 200 --threads {len(os.sched_getaffinity(0))}").err
    )


def test_a_rank_that_is_bound_to_too_few_cores_gets_a_warning(cli, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "64")
    monkeypatch.setattr(cores, "_allowed", lambda *_: {0})
    err = cli(f"{SMALL} --threads 2").err
    assert "bound to 1 core(s), but has 2 threads" in err
    assert "--cpus-per-task 2" in err


@pytest.mark.launcher
def test_ranks_times_threads_count_together(here):
    assert "exceed" in launch(f"{SMALL} --threads {os.cpu_count()}", 2).stderr


def test_a_refusal_for_memory_says_what_fits(refused, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "128")
    monkeypatch.setattr(memory, "available", lambda: 256e9)
    monkeypatch.setattr("h4mpi.parallel.team.Team.local_size", 128)
    line = "generate --theory su3 --beta 6 --lattice"
    assert "at most 12 rank(s) on a node, with --threads 10" in refused(f"{line} 64")
    assert "not even one rank" in refused(f"{line} 128")


@pytest.mark.parametrize(
    ("given", "openblas"),
    [("MKL_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "4"), ("OMP_NUM_THREADS", None)],
)
def test_one_librarys_variable_does_not_free_the_others(monkeypatch, given, openblas):
    monkeypatch.setattr(os, "environ", {given: "4"})
    launcher.use_one_thread()
    assert os.environ[given] == "4"
    assert os.environ.get("OPENBLAS_NUM_THREADS") == openblas


@pytest.mark.long
def test_a_signal_is_heard_in_the_middle_of_a_configuration(here):
    line = "generate --theory su3 --beta 6 --lattice 24 --configs 1 --thermalize 0 --separation 1"
    job = subprocess.Popen(command(f"{line} --threads 2"), stderr=subprocess.PIPE, text=True)
    next(text for text in job.stderr if "0/1 configurations" in text)
    job.terminate()
    assert "after 0 of 1" in job.communicate(timeout=120)[1]
    assert job.returncode == 75
