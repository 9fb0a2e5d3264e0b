from collections import defaultdict
from functools import partial

import numpy as np
import pytest
from helpers import numbers

from h4mpi import InputError
from h4mpi.geometry import Lattice
from h4mpi.parallel import split
from h4mpi.parallel.team import SharedFailure, Team
from h4mpi.pipeline import free, generation
from h4mpi.pipeline.free import Request
from h4mpi.pipeline.job import Job
from h4mpi.theories.free.model import FreeField

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize("message_bytes", [1, 2**20])
def test_the_reduction_moves_every_row_to_rank_zero(team, monkeypatch, message_bytes):
    def held(rank):
        return {b: np.arange(5) * 2**50 + 10 * rank + b for b in range(rank, rank + 3)}

    monkeypatch.setattr(split, "MESSAGE_BYTES", message_bytes)
    sums, expected = held(team.rank), defaultdict(int)
    split.reduce_sums(team, sums)
    for rank in range(team.size if team.is_root else 0):
        for number, row in held(rank).items():
            expected[number] += row
    np.testing.assert_equal(sums, dict(expected))


@pytest.mark.parametrize("count", [0, 1, 7])
def test_map_deals_tasks_out_and_keeps_their_order(team, count):
    results = []
    team.map((partial(lambda i: (i, team.rank), i) for i in range(count)), results.append)
    assert results == ([(i, i % team.size) for i in range(count)] if team.is_root else [])


def test_one_ranks_error_reaches_all(team):
    with pytest.raises(SharedFailure, match="from rank 1"), team.together():
        if team.rank:
            raise InputError(f"from rank {team.rank}")


def test_ranks_that_list_different_tasks_do_not_hang(team):
    with pytest.raises(SharedFailure, match="different input"):
        team.map([int] * team.rank, print)


@pytest.mark.parametrize(("configs", "bins"), [(1, 100), (2, 2), (333, 2), (500, 100)])
@pytest.mark.parametrize("cramped", [False, True])
def test_generation_matches_one_process(team, tmp_path, monkeypatch, configs, bins, cramped):
    if cramped:  # short rounds, and no room to keep sums between them
        monkeypatch.setattr(free, "SPARE_BYTES", 0)
        monkeypatch.setattr(free.FreeFieldWork, "plan", lambda *_: 7)
    request = Request(FreeField(Lattice.parse("12x12x12x9"), 0.5), 5, 11, configs, bins)

    def run(members, name):
        path = str(tmp_path / name)
        generation.Generation(free.FreeFieldWork(Job(members, [], 0.0), request), path, {}).run(
            False, None, None
        )

    run(team, "together.h5")
    if team.is_root:
        run(Team(), "alone.h5")
        assert numbers(tmp_path / "together.h5") == numbers(tmp_path / "alone.h5")


def test_the_ranks_of_a_node_are_counted_by_mpi(team):
    assert team.local_size == team.size
