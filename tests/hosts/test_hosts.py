"""Runs over TCP between three hosts."""

from collections import Counter
from pathlib import Path

import pytest
from helpers import numbers, wait_for

import h4mpi
from h4mpi.store.runs import RunFile

RUN = "generate --lattice 24 --bins 20 --checkpoint-every 0.1"


def finish(job):
    err = job.communicate(timeout=120)[1]
    assert job.returncode == 0, err
    return err


def test_several_hosts_give_the_bits_of_one(hosts, cli):
    assert "on 5 rank(s)" in finish(hosts.start(f"{RUN} --configs 3000", 5))
    cli(f"{RUN} --configs 3000 --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    row = 8 * len(h4mpi.load("ensemble.h5").n)
    assert min(hosts.bytes_sent(host) for host in (1, 2)) > 4 * row


@pytest.mark.parametrize("fault", ["killed", "cut off"])
def test_a_host_is_lost_in_mid_run(hosts, cli, fault):
    job = hosts.start(f"{RUN} --configs 1e8", 3)
    wait_for(Path("ensemble.h5").exists)
    if fault == "killed":
        hosts.kill(2)
    else:
        hosts.link(2, "down")
        job.terminate()
    wait_for(lambda: not hosts.processes(1), pause=0.3)
    hosts.kill(2)  # as its own daemon or a reboot would
    if fault == "cut off":  # the ranks end by themselves, but mpirun waits for its lost proxy
        wait_for(lambda: not hosts.ranks(0), pause=0.3)
        job.kill()
    job.communicate(timeout=60)
    assert job.returncode != 0
    wait_for(lambda: not hosts.processes(0), pause=0.3)

    line = f"{RUN} --configs {h4mpi.load('ensemble.h5').n_configs + 100}"
    hosts.link(2, "up")
    assert "resuming after" in finish(hosts.start(line, 3))
    cli(f"{line} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_a_gauge_run_with_threads_survives_the_loss_of_a_host(hosts, cli):
    line = "generate --theory su2 --beta 2.3 --lattice 6 --chains 3 --observables gluon --configs"
    job = hosts.start(f"{line} 100000 --threads 2 --checkpoint-every 0.1", 3)
    wait_for(Path("ensemble.h5.journal").exists, seconds=200)
    hosts.kill(2)
    job.communicate(timeout=60)
    assert job.returncode != 0
    wait_for(lambda: not hosts.processes(0) and not hosts.processes(1), pause=0.3)

    done = Counter(source.chain for source in RunFile.read("ensemble.h5")[1].measurements)
    line += f" {3 * max(done.values()) + 3}"
    assert f"resuming after {done.total()}" in finish(hosts.start(f"{line} --threads 3", 3))
    cli(f"{line} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")
