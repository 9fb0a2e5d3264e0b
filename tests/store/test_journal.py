"""Long gauge runs: what a checkpoint costs, and what a kill, a deadline or a full disk loses."""

import errno
import os
import tracemalloc
from pathlib import Path

import gauge_writers as write
import h5py
import numpy as np
import plain_gauge as plain
import pytest
from helpers import numbers

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi.pipeline import generation
from h4mpi.pipeline.measuring import stored as stored_runs
from h4mpi.pipeline.measuring import work
from h4mpi.pipeline.measuring.chains import ChainWork
from h4mpi.readers import gauge
from h4mpi.store import runs as run_store
from h4mpi.store.held import HeldFile, _block
from h4mpi.store.journal import Journal
from h4mpi.store.output import Output
from h4mpi.store.runs import RunFile
from h4mpi.theories.gauge.faddeev_popov import NotConverged
from h4mpi.theories.observables import measuring

RUN = (
    "generate --theory su3 --beta 5.8 --lattice 4 --thermalize 2 --separation 1 --observables gluon"
)
EAGER = f"{RUN} --checkpoint-every 0"
JOURNAL = Path("ensemble.h5.journal")


class Killed(BaseException):
    pass


@pytest.fixture
def short_rounds(monkeypatch):
    """One step each."""
    monkeypatch.setattr(work.MeasuringWork, "plan", lambda *_: 0)


@pytest.fixture
def killed(cli, short_rounds, monkeypatch):
    """Run a command, and end it without a checkpoint once it has so many configurations."""

    def run(line, done):
        advance = ChainWork.advance

        def until_the_kill(self):
            if self.done >= done:
                raise Killed
            advance(self)

        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(ChainWork, "advance", until_the_kill)
            cli(line)

    return run


def causes_in(path):
    return [found.cause for found in h4mpi.load(path).diagnostics]


def in_file():
    with h5py.File("ensemble.h5") as file:
        return file.attrs["n_configs"]


def test_a_kill_loses_nothing_that_the_journal_holds(cli, killed):
    killed(f"{EAGER} --configs 30", 20)
    assert 16 <= in_file() < 20
    assert "resuming after 20" in cli(f"{RUN} --configs 30").err
    cli(f"{RUN} --configs 30 --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert not JOURNAL.exists()


@pytest.mark.long
@pytest.mark.parametrize("fault", ["cut short", "damaged", "of another run"])
def test_only_whole_records_of_the_same_run_count(cli, killed, fault):
    killed(f"{EAGER} --configs 30", 20)
    data, expected = JOURNAL.read_bytes(), 19
    if fault == "of another run":
        killed(f"{EAGER} --configs 30 --seed 2 --output other.h5", 20)
        data, expected = Path("other.h5.journal").read_bytes(), in_file()
    JOURNAL.write_bytes({"cut short": data[:-9], "damaged": data[:-9] + bytes(9)}.get(fault, data))
    assert Cause.DAMAGED_JOURNAL in causes_in("ensemble.h5")
    assert "are dropped" in cli("merge ensemble.h5 --output merged.h5").err
    killed(f"{EAGER} --configs 30", expected + 1)
    assert Cause.DAMAGED_JOURNAL not in causes_in("ensemble.h5")
    assert len(RunFile.read("ensemble.h5")[1].measurements) == expected + 1
    cli(f"{RUN} --configs 30")
    cli(f"{RUN} --configs 30 --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_every_reader_says_what_the_journal_holds(cli, killed):
    killed(f"{EAGER} --configs 30", 20)
    assert Cause.JOURNAL in causes_in("ensemble.h5")
    for line in ("info ensemble.h5", "analyze ensemble.h5 --method democratic --n2-min 0"):
        assert f"holds {20 - in_file()} more" in cli(line).err


def test_after_a_clean_stop_the_file_alone_is_whole(cli, killed):
    killed(f"{EAGER} --configs 30", 20)
    stale = JOURNAL.read_bytes()
    assert "after 20 of 30" in cli(f"{RUN} --configs 30 --max-time 0", status=75).err
    assert in_file() == 20
    assert not JOURNAL.exists()
    JOURNAL.write_bytes(stale)  # as if it was killed just before it removed the journal
    assert not {Cause.JOURNAL, Cause.DAMAGED_JOURNAL} & set(causes_in("ensemble.h5"))


def test_a_killed_extension_is_incomplete_and_keeps_its_spacing(cli, killed):
    cli(f"{RUN} --configs 20")
    killed(f"{RUN} --configs 24 --spacing 0.2", 21)
    stored = h4mpi.load("ensemble.h5")
    assert not stored.complete
    assert stored.spacing == 0.2


def test_the_journal_remembers_that_a_configuration_failed(cli, killed, monkeypatch):
    measure, calls = measuring.measure, []

    def fails_once(observables, configuration):
        calls.append(configuration.source)
        if len(calls) == 19:
            with configuration.surviving():
                raise NotConverged("on purpose")
            return np.full(sum(own.width for own in observables), np.nan)
        return (yield from measure(observables, configuration))

    monkeypatch.setattr(measuring, "measure", fails_once)
    killed(f"{EAGER} --configs 30", 20)
    assert in_file() < 19
    cli(f"{RUN} --configs 30")
    assert h4mpi.load("ensemble.h5").n_configs == 29
    assert Cause.NOT_CONVERGED in causes_in("ensemble.h5")


@pytest.mark.parametrize("other_adds", [1, 12], ids=["to the journal", "to the file"])
@pytest.mark.parametrize("first_has", [20, 22], ids=["at its start", "with a journal"])
def test_two_jobs_without_locks_lose_nothing(cli, short_rounds, monkeypatch, first_has, other_adds):
    """The second job runs, and is killed, in the middle of the first."""
    cli(f"{RUN} --configs 20")
    monkeypatch.setattr(Output, "_acquire", lambda _: None)
    advance, jobs = ChainWork.advance, []

    def interleaved(self):
        if self not in jobs:
            jobs.append(self)
        if self is not jobs[0] and self.done >= first_has + other_adds:
            raise Killed
        if len(jobs) == 1 and self.done == first_has:
            with pytest.raises(Killed):
                cli(f"{EAGER} --configs 40")
            _block.cache_clear()
        advance(self)

    monkeypatch.setattr(ChainWork, "advance", interleaved)
    assert "another job" in cli(f"{EAGER} --configs 40", status=1).err
    (conflict,) = Path().glob("ensemble.conflict-*.h5")
    assert h4mpi.load(conflict).n_configs == jobs[0].done >= first_has
    assert len(RunFile.read("ensemble.h5")[1].measurements) == first_has + other_adds


@pytest.mark.parametrize("moment", ["_read", "summarised"])
def test_a_merge_of_a_job_that_rewrites_its_file_meanwhile(cli, killed, monkeypatch, moment):
    killed(f"{EAGER} --configs 30", 20)
    owner = run_store if moment == "_read" else stored_runs
    step = getattr(owner, moment)

    def while_the_job_goes_on(*arguments):
        monkeypatch.setattr(owner, moment, step)
        found = step(*arguments) if moment == "_read" else None
        cli(f"{RUN} --configs 30")
        _block.cache_clear()
        return found or step(*arguments)

    monkeypatch.setattr(owner, moment, while_the_job_goes_on)
    cli("merge ensemble.h5 --output merged.h5")
    assert h4mpi.load("merged.h5").n_configs == (30 if moment == "_read" else 20)


@pytest.fixture
def on_nfs(monkeypatch):
    """A file whose last name is gone cannot be read, whoever has it open."""
    opened = HeldFile.open

    def stale_without_a_name(self):
        file = opened(self)
        if not os.fstat(file.fileno()).st_nlink:
            file.close()
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return file

    monkeypatch.setattr(HeldFile, "open", stale_without_a_name)


@pytest.mark.parametrize("first_has", [20, 22], ids=["at its start", "with a journal"])
def test_two_jobs_on_nfs_lose_nothing(cli, short_rounds, monkeypatch, on_nfs, first_has):
    test_two_jobs_without_locks_lose_nothing(cli, short_rounds, monkeypatch, first_has, 12)
    assert not list(Path().glob(".*.held"))


def test_the_name_of_a_new_journal_is_synced(here, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append(os.fstat(fd).st_ino) or fsync(fd))
    Journal("a.h5", "").append([({}, [1.0])])
    assert set(synced) == {here.stat().st_ino, Path("a.h5.journal").stat().st_ino}


def test_a_merge_takes_the_journal_too(cli, killed):
    killed(f"{EAGER} --configs 30", 20)
    assert "20 configurations" in cli("merge ensemble.h5 --output merged.h5").out


def test_a_job_that_is_killed_in_its_last_writing_is_not_taken_for_complete(cli, monkeypatch):
    cli(f"{RUN} --configs 4")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(RunFile, "write", lambda *_: (_ for _ in ()).throw(Killed))
        cli(f"{RUN} --configs 5")
    assert "already complete" not in cli(f"{RUN} --configs 5").err
    assert in_file() == 5


@pytest.mark.long
def test_checkpoints_write_in_proportion_to_what_is_new(cli, short_rounds, monkeypatch):
    rows, write_file = [], RunFile.write
    monkeypatch.setattr(
        RunFile, "write", lambda *a: rows.append(len(a[1].measurements)) or write_file(*a)
    )
    cli(f"{EAGER} --configs 40")
    assert sum(rows) <= 6 * 40  # the geometric series, and the last file


def test_a_checkpoint_is_never_ten_minutes_away():
    assert generation.checkpoint_interval(0.1) == 300
    assert generation.checkpoint_interval(330) < 600


def test_a_finished_chain_forces_no_checkpoint_and_survives_a_kill(cli, killed, monkeypatch):
    line = f"{RUN} --configs 12 --chains 3"
    cli(f"{RUN} --configs 3 --chains 3")
    killed(line, 8)
    assert in_file() == 3
    assert not JOURNAL.exists()
    assert "repeated" not in cli(line).err  # the older links were still there
    cli(f"{line} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert sorted(os.listdir("ensemble.h5.chains")) == [f"chain{i}.nersc" for i in range(3)]


def test_links_that_a_kill_left_waiting_are_used(cli, monkeypatch):
    def killed_after_the_checkpoint(_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(ChainWork, "written", killed_after_the_checkpoint)
        cli(f"{RUN} --configs 2 --chains 2")
    log = cli(f"{RUN} --configs 4 --chains 2").err
    assert "chain0.nersc cannot be used" not in log
    assert "chain1.nersc cannot be used" in log  # it was still in hand


@pytest.mark.long
def test_the_memory_follows_the_bins(cli, monkeypatch):
    """The updates and the measuring are faked, to reach many configurations."""

    def quick(observables, _):
        yield
        return np.random.default_rng(len(seen)).random(sum(own.width for own in observables))

    def watched(self, *arguments):
        save(self, *arguments)
        seen.append(sum(isinstance(m.values, np.ndarray) for m in self.run.measurements.values()))

    seen, save = [], work.MeasuringWork.save
    monkeypatch.setattr(measuring, "measure", quick)
    monkeypatch.setattr(
        "h4mpi.theories.gauge.update.MarkovChain.sweep",
        lambda c: setattr(c, "sweeps", c.sweeps + 5),
    )
    monkeypatch.setattr(work.MeasuringWork, "save", watched)
    line = f"{RUN} --lattice 4x6x8x48 --bin-size 1000 --configs"
    cli(f"{line} 4000")
    assert seen == [0] * len(seen)
    tracemalloc.start()
    cli("merge ensemble.h5 --output merged.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < os.path.getsize("ensemble.h5") / 2


@pytest.fixture
def files(here):
    for i in range(3):
        write.milc(f"cfg.{i}", plain.random_links((4,) * 4, seed=i))
    return "measure cfg.0 cfg.1 cfg.2 --beta 6 --observables gluon"


def test_verifying_heeds_the_deadline_and_is_not_repeated(cli, files, monkeypatch):
    read, reading = [], gauge.reading
    monkeypatch.setattr(gauge, "reading", lambda path, *a: read.append(path) or reading(path, *a))
    monkeypatch.setattr(work.MeasuringWork, "plan", lambda *_: 0)
    for _ in range(5):  # three jobs verify a file each, and three measure one
        cli(f"{files} --max-time 0", status=75)
    cli(f"{files} --max-time 0")
    assert len(read) <= 5  # a job may begin the next file before it stops
    cli(f"{files} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_a_file_without_a_checksum_is_checked_again_when_it_is_measured(cli, here, refused):
    for i in range(2):
        write.openqcd(f"cfg.{i}", plain.random_links((4,) * 4, seed=i))
    line = "measure cfg.0 cfg.1 --beta 6 --observables gluon"
    cli(f"{line} --max-time 0", status=75)
    with open("cfg.0", "r+b") as file:
        file.seek(70_000)  # between the parts that tell files apart
        file.write(bytes(64))
    assert "damaged" in cli(line, status=2).err


def full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("count", [1, 2])
def test_a_full_disk_is_a_failure_of_the_run_and_loses_nothing(cli, files, monkeypatch, count):
    cli("measure cfg.0 --beta 6 --observables gluon")
    before = Path("ensemble.h5").read_bytes()
    for owner, name in ((Path, "write_bytes"), (os, "fsync")):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, full)
            assert "No space left" in cli(f"{files} --threads {count}", status=1).err
        assert Path("ensemble.h5").read_bytes() == before
    cli(files)
    assert in_file() == 3


def test_stored_values_that_change_under_a_job_are_refused(here):
    (stored,) = Journal("a.h5", "").append([({}, [1.0, 2.0])])
    assert np.asarray(stored).tolist() == [1.0, 2.0]
    assert Journal("a.h5", "").append([({}, [1.0, 3.0])]) is None  # it is another job's
    with open("a.h5.journal", "r+b") as file:
        file.seek(-8, os.SEEK_END)
        file.write(bytes(8))
    with pytest.raises(Exception, match="has been changed"):
        np.asarray(stored)
