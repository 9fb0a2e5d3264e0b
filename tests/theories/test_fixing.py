"""The gauge fixing near the Gribov horizon, where the functional is flat."""

import numpy as np
import plain_gauge as plain
import pytest
from gauge_helpers import ghost_of, in_landau_gauge, measured, setup
from scipy.linalg import expm

from h4mpi.theories.gauge import faddeev_popov, fixing
from h4mpi.theories.gauge.faddeev_popov import OnASaddle

SIZE = 4


def saddle(beyond, noise, seed=0):
    """Constant time links exp(iασ₃). M has a zero mode at α = π/L, and then a negative one."""
    links = plain.random_links((SIZE,) * 4, 3, noise, seed)
    angle = np.pi / SIZE * (1 + beyond)
    links[..., 3, :, :] = expm(1j * angle * np.diag([1, -1, 0])) @ links[..., 3, :, :]
    return links


def functional(links):
    return plain.trace(links).sum()


@pytest.fixture
def rises(monkeypatch):
    """The gain of each round, in plain NumPy."""
    found, one_round = [], fixing._round

    def watched(before, *rest):
        after = yield from one_round(before, *rest)
        old, new = (before.layout.matrices(own.links(float)) for own in (before, after))
        found.append(functional(new - old))
        return after

    monkeypatch.setattr(fixing, "_round", watched)
    return found


@pytest.mark.parametrize("beyond", [-1e-4, 0, 1e-5, 1e-3, 0.1])
@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_a_nearly_flat_saddle(rises, beyond, noise):
    assert plain.theta(in_landau_gauge(saddle(beyond, noise))) < 1e-14
    assert min(rises) > 0
    assert len(rises) < 100


def test_an_exact_saddle_is_left_and_measured():
    """θ is zero there, so only the ghost's solver can tell."""
    links = saddle(0.3, 0)
    with pytest.raises(OnASaddle):
        ghost_of(in_landau_gauge(links))
    own = setup(3, SIZE, names=("gluon", "ghost"))
    found, on_saddle = measured(own, links), measured(setup(3, SIZE, names=("gluon",)), links)
    assert (found["ghost"] > 0).all()
    assert found["gluon"][0] < 0.9 * on_saddle["gluon"][0]


def test_steps_that_go_down_are_not_taken(rises, monkeypatch):
    """The climb is made to end far below its start."""
    climb = fixing.climb

    def stray(operator, gradient, goal):
        whole = yield from climb(operator, gradient, goal)
        return np.roll(whole, 1, axis=0) if len(rises) < 3 else whole

    monkeypatch.setattr(fixing, "climb", stray)
    assert plain.theta(in_landau_gauge(plain.random_links((SIZE,) * 4))) < 1e-14
    assert min(rises) > 0


def test_the_gradient_goes_on_where_no_solver_does(rises, monkeypatch):
    monkeypatch.setattr(faddeev_popov, "MOST_ITERATIONS", 0)
    assert plain.theta(in_landau_gauge(plain.random_links((SIZE,) * 4, spread=0.02))) < 1e-14
    assert min(rises) > 0
