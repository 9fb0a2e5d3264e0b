"""The clover operator and its solver."""

import numpy as np
import plain_gauge as plain
import plain_quark
import pytest
from helpers import SHARED_DATA, needs_data
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._types import finish
from h4mpi.simd import threads
from h4mpi.simd.kernels import aligned_zeros
from h4mpi.theories.gauge.faddeev_popov import NotConverged
from h4mpi.theories.quarks import solver
from h4mpi.theories.quarks.checkerboard import Checkerboard
from h4mpi.theories.quarks.dirac import GAMMA
from h4mpi.theories.quarks.operator import CloverOperator, CloverSystem


def solved(links, sources, kappa, csw, lanes=None, antiperiodic=True):
    """`sources` and the solution are [t, z, y, x, source, spin and colour]."""
    board = Checkerboard(links.shape[:4], lanes)
    rows = np.ascontiguousarray(links[..., :2, :]).view(float).reshape(*links.shape[:5], 12)
    operator = CloverOperator(board, board.pack(rows), csw, antiperiodic)
    operator.use_kappa(kappa)
    norms = np.sqrt((np.abs(sources) ** 2).sum(axis=(0, 1, 2, 3, 5)))
    system = CloverSystem(operator, board.pack(sources.view(float)), norms)
    finish(solver.solve(system, 1e-6))
    found = np.empty((board.volume, sources.shape[4], 24))
    found[board.sites] = np.moveaxis(system.whole_solution, -1, 2)
    return found.view(complex).reshape(sources.shape)


def noise(links, count=4, size=0.02):
    return size * np.random.default_rng(1).normal(size=(*links.shape[:4], count, 12, 2)) @ [1, 1j]


def residuals(links, sources, solution, kappa, csw):
    b, x = (np.moveaxis(own, 4, -1).reshape(-1, own.shape[4]) for own in (sources, solution))
    r = b - plain_quark.dirac_matrix(links, kappa, csw, GAMMA) @ x
    return np.linalg.norm(r, axis=0) / np.linalg.norm(b, axis=0)


# The links and the sources are rounded to single precision, which adds about 10⁻⁷.
@pytest.mark.parametrize(
    ("extents", "lanes"),
    [
        ((4, 4, 4, 4), None),
        pytest.param((6, 2, 4, 6), 4, marks=pytest.mark.long, id="odd halves"),
        pytest.param((4, 4, 4, 4), 16, marks=pytest.mark.long, id="as with AVX-512"),
    ],
)
def test_the_residual_under_a_dense_matrix(extents, lanes):
    links = plain.random_links(extents, spread=0.2)
    solution = solved(links, sources := noise(links), 0.13, 1.5, lanes)
    assert residuals(links, sources, solution, 0.13, 1.5).max() < 1.2e-6


@pytest.mark.long
def test_single_precision_takes_over_where_half_overflows():
    links = plain.random_links((4,) * 4, spread=0.2)
    solution = solved(links, sources := noise(links, size=1e6), 0.13, 1.5)
    assert residuals(links, sources, solution, 0.13, 1.5).max() < 1.2e-6


@pytest.mark.long
def test_threads_change_no_bit():
    links, found = plain.random_links((8, 4, 8, 8), spread=0.2), set()
    for count in (1, 2, 3):
        threads.use(count)
        found.add(solved(links, noise(links), 0.12, 1.5).tobytes())
    assert len(found) == 1


@pytest.mark.parametrize("shape", [(4, 4, 4, 4), (6, 6, 6, 6), (2, 6, 4, 10), (8, 2, 2, 2)])
def test_a_checkerboard_holds_each_site_once_beside_its_neighbours(shape):
    board = Checkerboard(shape, 16)
    assert sorted(board.sites.ravel()) == list(range(board.volume))
    where = np.array(np.unravel_index(board.sites.reshape(-1, board.lanes), shape))
    assert (where.sum(axis=0).reshape(2, -1) % 2 == [[0], [1]]).all()
    for mu, (side, step) in zip((0, 1, 2, 3), [(0, 1), (1, -1)] * 2, strict=True):
        address = board.hops[:, side, mu, None]
        there = where[:, address >> 4, np.arange(board.lanes) ^ address & 15]
        there[3 - mu] = (there[3 - mu] - step) % shape[3 - mu]
        assert (there == where).all()


class Diagonal:
    """Another operator: each complex number times one of its own."""

    def __init__(self, spectrum):
        self.solution = aligned_zeros((4, 4, 24, Checkerboard((4,) * 4).lanes), np.float32)
        rng, shape = np.random.default_rng(0), self.numbers(self.solution).shape
        self.factors, self.b = rng.choice(spectrum, shape), rng.normal(size=shape) / 30

    def numbers(self, field):
        return field[:, :, ::2].astype(float) + 1j * field[:, :, 1::2]

    def put(self, field, numbers):
        field[:, :, ::2], field[:, :, 1::2] = numbers.real, numbers.imag

    def dot(self, a, b):
        return (a.conj() * b).sum(axis=(0, 2, 3))

    def apply(self, v, out, shadow, active, compare):
        self.put(out, y := self.factors * self.numbers(v))
        return np.array([self.dot(a, y) for a in (self.numbers(shadow), self.numbers(v), y)])

    def residual(self, out, scales, active, goal):
        r = self.b - self.factors * self.numbers(self.solution)
        self.put(out, r * scales[:, None, None])
        return np.sqrt(self.dot(r, r).real / self.dot(self.b, self.b))


def test_the_solver_takes_any_operator():
    system = Diagonal(np.linspace(0.1, 2, 50) + 0.2j)
    finish(solver.solve(system, 1e-6))
    assert_allclose(system.numbers(system.solution), system.b / system.factors, atol=5e-6)


@pytest.mark.long
def test_a_singular_operator_is_given_up():
    with pytest.raises(NotConverged, match="residual"):
        finish(solver.solve(Diagonal([0, 1, 2]), 1e-6))


def pion(links, profile, kappa, csw, antiperiodic):
    sources = np.zeros((*links.shape[:4], 12, 12), complex)
    sources[0] = profile[..., None, None] * np.eye(12)
    solution = solved(links, sources, kappa, csw, antiperiodic=antiperiodic)
    return (np.abs(solution) ** 2).sum(axis=(1, 2, 3, 4, 5)) / (2 * kappa) ** 2


def real_links(name, gauge=None):
    return h4mpi.read_links(SHARED_DATA / "gauge" / name, gauge).transpose(3, 2, 1, 0, 4, 5, 6)


@needs_data
@pytest.mark.long
def test_the_pion_of_milc():
    r2 = (np.minimum(np.indices((4, 4, 4)), 4 - np.indices((4, 4, 4))) ** 2).sum(axis=0)
    found = pion(real_links("lat.sample.l4444", "coulomb"), np.exp(-r2 / 1.5**2), 0.1, 1.2, False)
    assert_allclose(found, [282.1280, 17.83301, 3.974405, 16.84038], rtol=3e-5)


@needs_data
def test_the_reference_pion():
    point = np.eye(64, 1).reshape(4, 4, 4)
    found = pion(real_links("l4448-landau.nersc"), point, 0.125, 1.769, True)
    # The reference has six decimals, too few for this bound. The further digits are those of a
    # dense solve of `plain_quark.dirac_matrix`.
    exact = [17.83364285, 1.629886012, 0.386479578, 0.128009446, 0.068491511]
    assert_allclose(found[:5], exact, rtol=1e-5)
