"""Updates, gauge fixing and observables, against answers that are not ours."""

import numpy as np
import plain_gauge as plain
import pytest
from helpers import brute_average
from numpy.testing import assert_allclose
from plain_gauge import finish
from scipy import special, stats

from h4mpi.geometry import Lattice
from h4mpi.theories.gauge import observables
from h4mpi.theories.gauge.layout import Layout
from h4mpi.theories.gauge.run import SWEEPS, Setup
from h4mpi.theories.gauge.update import MarkovChain

BOTH = pytest.mark.parametrize("colours", [pytest.param(2, marks=pytest.mark.long), 3])


def setup(colours, lattice, beta=6.0, names=("gluon", "ghost", "lines")):
    return Setup(colours, Lattice.parse(lattice), beta, names)


def updated(chain, updates):
    for _ in range(SWEEPS * updates):
        chain.sweep()
    return chain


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
    assert_plaquette(MarkovChain(setup(colours, size, beta), 1, 0), published, error, 80, 300)


@BOTH
@pytest.mark.parametrize("beta", [0.05, 1.0])
def test_the_strong_coupling_series(colours, beta):
    """One plaquette's integral, and the first cube."""
    if colours == 2:
        u = special.iv(2, beta) / special.iv(1, beta)
        expected = u + 16 * u**5 * (1 - 3 * u / beta - u * u)
    else:
        expected = beta / 18 + beta**2 / 216 - 5 * beta**4 / 93312 - 49 * beta**5 / 1259712 / 6
    assert_plaquette(MarkovChain(setup(colours, 8, beta), 2, 0), expected, 0, 5, 300)


@pytest.mark.long
@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_every_vector_width(lanes):
    chain = MarkovChain(setup(3, "10x10x10x12", 5.7), 3, 0, lanes)
    assert_plaquette(chain, 0.549195, 2.5e-5, 80, 200)
    links = updated(MarkovChain(setup(3, "4x4x4x6"), 3, 0, lanes), 10).links()
    layout = Layout(links.shape[:4], lanes)
    fixed = finish(observables.landau_links(layout, links))
    assert plain.theta(layout.matrices(fixed)) < 1e-14
    dense = plain.ghost(layout.matrices(fixed))
    assert_allclose(finish(observables.ghost(layout, fixed)).flat[1:], dense.flat[1:], rtol=1e-5)


@BOTH
def test_over_relaxation_moves_the_links_and_keeps_the_action(colours):
    chain = updated(MarkovChain(setup(colours, "6x6x6x4", 2.0 * colours), 1, 0), 3)
    chain.sweep()
    before = chain.links()
    chain.sweep()
    assert np.abs(chain.links() - before).mean() > 0.05
    assert chain.plaquette() == pytest.approx(plain.plaquette(before), abs=1e-6)
    assert_allclose(np.linalg.det(chain.links()), 1, atol=2e-6)


@BOTH
def test_observables_follow_their_definitions(colours):
    own = setup(colours, "4x4x4x6", beta=2.4 if colours == 2 else 5.8)
    links = updated(MarkovChain(own, 1, 0), 20).links().astype(complex)
    layout = Layout(links.shape[:4])
    fixed = layout.matrices(finish(observables.landau_links(layout, links)))
    assert plain.theta(fixed) < 1e-14
    assert plain.plaquette(fixed) == pytest.approx(plain.plaquette(links), abs=1e-6)

    values = finish(observables.measure(own, links, 0.0)).values
    gluon, ghost, *lines = np.split(values, np.cumsum([len(s.n) for s in own.spaces])[:-1])
    expected = brute_average(plain.gluon(fixed), own.spaces[0].n) * own.beta / (2 * colours)
    assert_allclose(gluon, expected, rtol=1e-10)
    assert_allclose(ghost, brute_average(plain.ghost(fixed), own.spaces[1].n), rtol=1e-5)
    time_links = np.moveaxis(finish(observables.coulomb_time_links(links)), (0, 1), (-2, -1))
    for t in (1, 3):
        direct = [plain.line_correlator(time_links, t, r) for r in np.ndindex(4, 4, 4)]
        expected = brute_average(np.reshape(direct, (4, 4, 4)), own.spaces[2].n)
        assert_allclose(lines[t - 1], expected, atol=1e-10)


def test_unit_links_give_the_free_ghost():
    own = setup(3, 4, names=("ghost",))
    values = finish(observables.measure(own, plain.random_links((4,) * 4, spread=0), 1.0)).values
    assert_allclose(1 / values, (4 * np.sin(np.pi * own.spaces[0].n / 4) ** 2).sum(1), rtol=1e-6)


@pytest.mark.parametrize("rotated", [False, True])
def test_the_ghost_where_some_colours_are_free(rotated):
    """In an abelian background, the solver's sources converge at very different times."""
    angles = np.random.default_rng(1).normal(size=(4, 4, 4, 4, 4, 1)) * [0.2, 0.2, -0.4]
    g = plain.random_group((), 3, rotated, 2)
    links, layout = g @ (np.exp(1j * angles)[..., None] * np.eye(3)) @ g.conj().T, Layout((4,) * 4)
    fixed = finish(observables.landau_links(layout, links))
    dense = plain.ghost(layout.matrices(fixed))
    assert_allclose(finish(observables.ghost(layout, fixed)).flat[1:], dense.flat[1:], rtol=1e-5)


@BOTH
def test_a_gauge_transformation_changes_nothing(colours):
    """A weak field, which has one Gribov copy nearby."""
    own, links = setup(colours, "6x6x6x4"), plain.random_links((6, 6, 6, 4), colours, 0.08)
    moved = plain.transformed(links, plain.random_group(links.shape[:4], colours, 0.25, 1))
    assert plain.theta(moved) > 0.1
    first, second = (finish(observables.measure(own, u, 0.0)).values for u in (links, moved))
    assert_allclose(first, second, rtol=2e-5, atol=1e-7)


def test_a_fixed_field_stays_on_its_gribov_copy():
    layout, links = Layout((6,) * 4), plain.random_links((6,) * 4, spread=3)
    fixed = layout.matrices(finish(observables.landau_links(layout, links)))
    assert plain.theta(fixed) < 1e-14
    assert_allclose(
        layout.matrices(finish(observables.landau_links(layout, fixed))), fixed, atol=1e-12
    )
