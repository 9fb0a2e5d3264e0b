"""Updates, gauge fixing and observables, against answers that are not ours."""

import numpy as np
import plain_gauge as plain
import pytest
from gauge_helpers import (
    coulomb_time_links,
    ghost_of,
    in_landau_gauge,
    links_of,
    measured,
    orbits,
    setup,
    theory,
    updated,
)
from helpers import brute_average
from numpy.testing import assert_allclose
from scipy import special, stats

from h4mpi.theories.gauge.update import MarkovChain

BOTH = pytest.mark.parametrize("colours", [pytest.param(2, marks=pytest.mark.long), 3])


def assert_plaquette(chain, expected, error, thermalize, updates):
    """Twenty bins, so Student's distribution sets the tolerance."""
    updated(chain, thermalize)
    bins = np.reshape([updated(chain, 1).plaquette() for _ in range(updates)], (20, -1)).mean(1)
    total = np.hypot(stats.sem(bins), error)
    assert abs(bins.mean() - expected) < stats.t.isf(5e-4, 19) * total
    assert total < 3e-4


@pytest.mark.long
@pytest.mark.parametrize(
    ("colours", "beta", "size", "published", "error"),
    [
        (3, 5.7, 10, 0.549195, 2.5e-5),  # hep-ph/0502212
        (3, 6.0, 14, 0.593679, 8e-6),
        (2, 2.2986, 12, 0.6018259, 4.6e-6),  # JHEP 12 (2021) 082
        (2, 2.427, 16, 0.6364293, 1.5e-6),
    ],
)
def test_published_plaquettes(colours, beta, size, published, error):
    assert_plaquette(MarkovChain(theory(colours, size, beta), 1, 0), published, error, 80, 300)


@BOTH
@pytest.mark.parametrize("beta", [0.05, 1.0])
def test_the_strong_coupling_series(colours, beta):
    """One plaquette's integral, and the first cube."""
    if colours == 2:
        u = special.iv(2, beta) / special.iv(1, beta)
        expected = u + 16 * u**5 * (1 - 3 * u / beta - u * u)
    else:
        expected = beta / 18 + beta**2 / 216 - 5 * beta**4 / 93312 - 49 * beta**5 / 1259712 / 6
    assert_plaquette(MarkovChain(theory(colours, 8, beta), 2, 0), expected, 0, 5, 300)


@pytest.mark.long
@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_every_vector_width(lanes):
    chain = MarkovChain(theory(3, "10x10x10x12", 5.7), 3, 0, lanes)
    assert_plaquette(chain, 0.549195, 2.5e-5, 80, 600)
    fixed = in_landau_gauge(
        links_of(updated(MarkovChain(theory(3, "4x4x4x6"), 3, 0, lanes), 10)), lanes
    )
    assert plain.theta(fixed) < 1e-14
    assert_allclose(ghost_of(fixed, lanes).flat[1:], plain.ghost(fixed).flat[1:], rtol=1e-5)


@BOTH
def test_over_relaxation_moves_the_links_and_keeps_the_action(colours):
    chain = updated(MarkovChain(theory(colours, "6x6x6x4", 2.0 * colours), 1, 0), 3)
    chain.sweep()
    before = links_of(chain)
    chain.sweep()
    assert np.abs(links_of(chain) - before).mean() > 0.05
    assert chain.plaquette() == pytest.approx(plain.plaquette(before), abs=1e-6)
    assert_allclose(np.linalg.det(links_of(chain)), 1, atol=2e-6)


@BOTH
def test_observables_follow_their_definitions(colours):
    own = setup(colours, "4x4x4x6", beta=2.4 if colours == 2 else 5.8)
    links = links_of(updated(MarkovChain(own.theory, 1, 0), 20))
    fixed = in_landau_gauge(links)
    assert plain.theta(fixed) < 1e-14
    assert plain.plaquette(fixed) == pytest.approx(plain.plaquette(links), abs=1e-6)

    found = measured(own, links)
    expected = (
        brute_average(plain.gluon(fixed), orbits(own, "gluon")) * own.theory.beta / (2 * colours)
    )
    assert_allclose(found["gluon"], expected, rtol=1e-10)
    assert_allclose(
        found["ghost"], brute_average(plain.ghost(fixed), orbits(own, "ghost")), rtol=1e-5
    )
    time_links = np.moveaxis(coulomb_time_links(links), (0, 1), (-2, -1))
    for t in (1, 3):
        direct = [plain.line_correlator(time_links, t, r) for r in np.ndindex(4, 4, 4)]
        expected = brute_average(np.reshape(direct, (4, 4, 4)), orbits(own, "line1"))
        assert_allclose(found[f"line{t}"], expected, atol=1e-10)


def test_unit_links_give_the_free_ghost():
    own = setup(3, 4, names=("ghost",))
    values = measured(own, plain.random_links((4,) * 4, spread=0))["ghost"]
    assert_allclose(
        1 / values, (4 * np.sin(np.pi * orbits(own, "ghost") / 4) ** 2).sum(1), rtol=1e-6
    )


@pytest.mark.parametrize("rotated", [False, True])
def test_the_ghost_where_some_colours_are_free(rotated):
    """In an abelian background, the solver's sources converge at very different times."""
    angles = np.random.default_rng(1).normal(size=(4, 4, 4, 4, 4, 1)) * [0.2, 0.2, -0.4]
    g = plain.random_group((), 3, rotated, 2)
    fixed = in_landau_gauge(g @ (np.exp(1j * angles)[..., None] * np.eye(3)) @ g.conj().T)
    assert_allclose(ghost_of(fixed).flat[1:], plain.ghost(fixed).flat[1:], rtol=1e-5)


@BOTH
def test_a_gauge_transformation_changes_nothing(colours):
    """A weak field, which has one Gribov copy nearby."""
    own, links = setup(colours, "4x4x4x6"), plain.random_links((4, 4, 4, 6), colours, 0.08)
    moved = plain.transformed(links, plain.random_group(links.shape[:4], colours, 0.25, 1))
    assert plain.theta(moved) > 0.1
    first, second = measured(own, links), measured(own, moved)
    for name in first:
        assert_allclose(first[name], second[name], rtol=2e-5, atol=1e-7)


def test_a_fixed_field_stays_on_its_gribov_copy():
    fixed = in_landau_gauge(plain.random_links((4, 4, 4, 6), spread=3))
    assert plain.theta(fixed) < 1e-14
    assert_allclose(in_landau_gauge(fixed), fixed, atol=1e-12)
