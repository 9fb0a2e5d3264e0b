"""Tests that run on every rank at once. One rank that fails or skips ends them all."""

import os
import time

import pytest
from mpi4py import MPI

from h4mpi.parallel.mpi import MpiTeam


@pytest.fixture
def team():
    assert MPI.COMM_WORLD.size == int(os.environ["H4MPI_TEST_RANKS"]), "the launcher does not match"
    return MpiTeam(MPI.COMM_WORLD)


def _end_all_unless_passed(report):
    if not report.passed:
        world = MPI.COMM_WORLD
        os.write(2, f"rank {world.rank}: {report.nodeid}\n{report.longreprtext}\n".encode())
        time.sleep(0.3)  # launchers drop output that is still on its way
        world.Abort(1)


pytest_runtest_logreport = pytest_collectreport = _end_all_unless_passed
