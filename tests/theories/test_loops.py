"""Smeared Wilson loops."""

from itertools import permutations, product

import numpy as np
import plain_gauge as plain
import pytest
from gauge_helpers import measured, orbits, setup
from helpers import numbers
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._types import finish
from h4mpi.geometry import Lattice
from h4mpi.theories.gauge.layout import layout_of
from h4mpi.theories.gauge.loop_settings import LoopSettings
from h4mpi.theories.gauge.loops import smeared

BOTH = pytest.mark.parametrize("colours", [pytest.param(2, marks=pytest.mark.long), 3])
RUN = "generate --theory su3 --beta 5.8 --lattice 4 --thermalize 10 --observables loops"


def smeared_links(links, steps):
    layout = layout_of(links.shape[:4])
    return layout.matrices(finish(smeared(layout, layout.pack(links), steps, 0.4)))


@BOTH
def test_the_smearing_is_apes_and_leaves_the_time_links(colours):
    links = plain.random_links((6, 6, 6, 4), colours, 0.1)
    found = smeared_links(links, 3)
    assert_allclose(found, plain.ape_smeared(links, 3, 0.4), atol=1e-3)
    assert_allclose(found[..., 3, :, :], links[..., 3, :, :], atol=1e-6)
    assert np.abs(found - links).mean() > 0.03


@BOTH
@pytest.mark.parametrize("stride", [1, 2])
def test_loops_follow_their_definition(colours, stride):
    """T = 4 puts most loops across the end of time."""
    own = setup(colours, "6x6x6x4", names=["loops"])
    own.observables[0].settings = LoopSettings(2, 0.4, 3, 2, stride)
    links = plain.random_links((6, 6, 6, 4), colours, 0.1)
    found, sides = measured(own, links), smeared_links(links, 2)
    assert len(orbits(own, "loop1")) == 9
    for (i, r), t in product(list(enumerate(orbits(own, "loop1")))[::2], (1, 2)):
        # The corner is the end with the smaller x, which matters if only some corners are taken.
        signs = [(1, *rest) for rest in product((1, -1), repeat=2)]
        vectors = {tuple(np.multiply(order, s)) for order in permutations(r) for s in signs}
        weights = {v: 2 ** (v[1:].count(0)) for v in vectors}
        loops = [
            plain.wilson_loop(sides, v, t)[:, ::stride, ::stride, ::stride].mean() for v in vectors
        ]
        expected = np.average(loops, weights=[weights[v] for v in vectors])
        assert found[f"loop{t}"][i] == pytest.approx(expected, abs=2e-6)


def test_loops_are_gauge_invariant_on_a_rough_field():
    own, links = setup(3, "6x6x6x4", names=["loops"]), plain.random_links((6, 6, 6, 4), 3, 0.25)
    moved = plain.transformed(links, plain.random_group(links.shape[:4], 3, 3, 1))
    first, second = measured(own, links), measured(own, moved)
    assert_allclose(list(first.values()), list(second.values()), atol=2e-6)


@pytest.mark.parametrize("r0", [2.9, 5.4, 7.4, 12.0])
def test_the_defaults_follow_the_spacing(r0):
    settings = LoopSettings.suited_to(Lattice.parse(48), r0)
    assert settings.reach >= 1.5 * r0
    assert settings.steps / r0**2 == pytest.approx(0.8, rel=0.15)
    assert LoopSettings.suited_to(Lattice.parse(8), r0).reach == 4


def test_a_run_keeps_its_smearing_and_merges_only_with_the_same(cli, refused):
    assert "11 APE steps of weight 0.4" in cli(f"{RUN} --configs 2").out
    assert "11 APE steps" in cli(f"{RUN} --configs 4 --spacing 0.2").out
    cli(f"{RUN} --configs 4 --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert h4mpi.load("ensemble.h5", "loop2").geometry.space == "position"
    cli(f"{RUN} --configs 2 --seed 2 --spacing 0.2 --output other.h5")
    assert "5 APE steps" in refused("merge ensemble.h5 other.h5 --output both.h5")
