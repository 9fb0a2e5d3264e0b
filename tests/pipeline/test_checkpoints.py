"""Resuming, extending, merging, and file systems that misbehave."""

import errno
import fcntl
import os
import resource
import time
from pathlib import Path

import pytest
from helpers import launch, numbers

import h4mpi
from h4mpi._errors import RunError
from h4mpi.parallel.stopping import parse_duration
from h4mpi.store import held, output
from h4mpi.store.output import Output

RUN = "generate --lattice 12 --bins 7"


@pytest.mark.parametrize("mass", [1, 0])
def test_stopping_resuming_and_extending_change_no_bit(cli, mass):
    line = f"{RUN} --mass {mass}"
    cli(f"{line} --configs 100 --output straight.h5")
    for _ in range(3):
        assert "--max-time" in cli(f"{line} --configs 60 --max-time 0", status=75).err
    assert "incomplete" in cli("info ensemble.h5").out
    assert "incomplete" in cli("analyze ensemble.h5 --method global").err
    assert "resuming after 6" in cli(f"{line} --configs 60 --checkpoint-every 0").err
    assert "already complete" in cli(f"{line} --configs 60").err
    cli(f"{line} --configs 100")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert sorted(os.listdir()) == ["ensemble.h5", "result.h5", "straight.h5"]


def test_the_end_of_a_slurm_job_stops_the_run(cli, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 2))
    assert "SLURM" in cli(f"{RUN} --configs 10000000", status=75).err


@pytest.mark.parametrize(
    "flag",
    ["--lattice 8", "--mass 1.0000001", "--seed 2", "--first-config 1", "--bins 5", "--configs 9"],
)
def test_other_parameters_are_refused_by_name(cli, refused, flag):
    cli(f"{RUN} --configs 10")
    before = Path("ensemble.h5").read_bytes()
    assert flag.split()[0] in refused(f"{RUN} --configs 10 {flag}")
    assert Path("ensemble.h5").read_bytes() == before
    cli(f"{RUN} --configs 10 {flag} --overwrite")
    assert Path("ensemble.h5").read_bytes() != before


def test_a_file_that_is_no_checkpoint_is_kept(refused):
    Path("ensemble.h5").write_text("mine")
    assert "--overwrite" in refused(RUN)
    assert Path("ensemble.h5").read_text() == "mine"


def test_merged_ranges_are_one_long_run(cli):
    for first, count in ((0, 3), (3, 20), (23, 11)):
        cli(f"{RUN} --first-config {first} --configs {count} --output {first}.h5")
    cli("merge 23.h5 0.h5 --output gap.h5")
    cli("merge gap.h5 3.h5 --output all.h5")
    cli(f"{RUN} --configs 34")
    assert numbers("all.h5") == numbers("ensemble.h5")


def test_merging_seeds_and_incomplete_runs(cli):
    cli(f"{RUN} --configs 10 --output a.h5")
    cli(f"{RUN} --configs 10 --seed 2 --output b.h5 --max-time 0", status=75)
    assert "incomplete: 12 of 20" in cli("merge a.h5 b.h5 --output all.h5").err
    a, b, merged = map(h4mpi.load, ("a.h5", "b.h5", "all.h5"))
    assert merged.mean == pytest.approx((10 * a.mean + 2 * b.mean) / 12)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--first-config 9", "configurations 9 to 9 would be counted twice"),
        ("--seed 2 --lattice 8", "lattice"),
        ("--seed 2 --mass 2", "mass"),
        ("--seed 2 --bins 5", "bins"),
    ],
)
def test_merges_that_are_refused(cli, refused, flags, cause):
    cli(f"{RUN} --configs 10 --output a.h5")
    cli(f"{RUN} --configs 10 --output b.h5 {flags}")
    assert cause in refused("merge a.h5 b.h5 --output all.h5")
    assert "twice" in refused("merge a.h5 a.h5 --output all.h5")
    assert "exists" in refused("merge a.h5 --output b.h5")
    assert not Path("all.h5").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--output missing/ensemble.h5", "directory does not exist"),
        ("--output .", "not a regular file"),
        ("--configs 0", "--configs"),
        ("--configs 1e9", "limit of 100,000,000"),
        ("--lattice 1024", "GB"),
        ("--lattice 256 --bins 100000 --configs 1e7", "estimated 19,"),
        ("--bins 1", "--bins"),
        ("--seed -1", "seed"),
        ("--first-config 4294967295", "indices"),
        ("--mass -1", "mass"),
        ("--mass nan", "--mass"),
        ("--max-time soon", "HH:MM:SS"),
    ],
)
def test_runs_that_cannot_finish_are_refused_before_they_start(refused, flags, cause):
    assert cause in refused(f"generate {flags}")
    assert not os.listdir()


@pytest.mark.parametrize("room", [3000, 20_000, 40_000])
def test_a_full_disk_leaves_the_previous_checkpoint(cli, room):
    cli(f"{RUN} --configs 3")
    before = Path("ensemble.h5").read_bytes()
    done = launch(
        f"{RUN} --configs 30",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert "previous file is intact" in done.stderr
    assert Path("ensemble.h5").read_bytes() == before
    assert os.listdir() == ["ensemble.h5"]


def test_a_second_job_is_kept_out(refused, monkeypatch):
    monkeypatch.setattr(output, "_LOCK_PATIENCE", 0.1)
    with Output("ensemble.h5"):
        assert "in use by another job" in refused(f"{RUN} --overwrite")


def test_without_locks_neither_job_loses_its_work(cli, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "lockf", unsupported)
    with Output("ensemble.h5") as slower:
        cli(f"{RUN} --configs 5")
        with pytest.raises(RunError, match="another job has written"):
            slower.write(lambda file: file.write(b"slower"))
    assert h4mpi.load("ensemble.h5").n_configs == 5
    assert [path.read_bytes() for path in Path().glob("ensemble.conflict-*.h5")] == [b"slower"]


def test_hdf5_takes_no_lock_of_its_own(cli):
    cli(f"{RUN} --configs 5")
    with open("ensemble.h5") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        launch("info ensemble.h5", env=os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"})


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5", 1.5), ("2:03", 123), ("01:00:05", 3605), ("1-00:00:01", 86401)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


class NeverHolds(set):
    """Two jobs in one process then seem to be on different nodes."""

    def add(self, _):
        pass


@pytest.mark.parametrize("node", ["this node", "another node"])
def test_with_locks_local_to_a_node_a_second_job_leaves_the_first_to_write(here, monkeypatch, node):
    monkeypatch.setattr(fcntl, "lockf", lambda *_: None)
    monkeypatch.setattr(output, "_LOCKED", NeverHolds())

    def interrupted(file):
        file.write(b"first")
        if node == "another node":
            monkeypatch.setattr(held, "_host", lambda: "0" * 8)
            monkeypatch.setattr(held, "_alive", lambda _: False)
        with Output("ensemble.h5"):
            pass

    with Output("ensemble.h5") as first:
        first.write(interrupted)
    assert Path("ensemble.h5").read_bytes() == b"first"


def test_what_another_node_abandoned_goes_after_a_day(here):
    old, young = (Path(f".ensemble.h5.00000000-1-0000000{i}.tmp") for i in (0, 1))
    old.touch(), young.touch()
    os.utime(old, (0, time.time() - 2 * 86400))
    with Output("ensemble.h5"):
        assert (old.exists(), young.exists()) == (False, True)


def test_the_data_are_synced_before_the_rename_and_the_directory_after(here, monkeypatch):
    events, replace = [], os.replace

    def sync(descriptor):
        status = os.fstat(descriptor)
        events.append("directory" if os.path.samestat(status, os.stat(".")) else status.st_size)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("rename") or replace(*paths))
    with Output("file") as claim:
        claim.write(lambda file: file.write(b"12345"))
    assert events == [5, "rename", "directory"]
