"""The electric and the magnetic gluon."""

import numpy as np
import plain_gauge as plain
import pytest
from gauge_helpers import in_landau_gauge, measured, orbits, setup
from helpers import images
from numpy.testing import assert_allclose

import h4mpi

EXTENTS = (4, 4, 4, 8)


def projected(links, n):
    """With the projectors on the two structures that are transverse to p̂."""
    hat = 2 * np.sin(np.pi * np.array(n) / EXTENTS)
    modes, spatial = plain.mode(links, n), hat * [1, 1, 1, 0]
    tensor = 2 * np.einsum("mij,nij->mn", modes, modes.conj()).real / (8 * np.prod(EXTENTS))
    magnetic = np.diag([1, 1, 1, 0]) - np.outer(spatial, spatial) / (spatial @ spatial)
    electric = np.eye(4) - np.outer(hat, hat) / (hat @ hat) - magnetic
    return (electric * tensor).sum(), (magnetic * tensor).sum() / 2


def test_they_follow_their_projectors_and_add_up_to_the_trace():
    own = setup(3, EXTENTS, names=("gluon", "electric", "magnetic"))
    links = in_landau_gauge(plain.random_links(EXTENTS))
    found, n = measured(own, links), orbits(own, "electric")
    assert_allclose((found["electric"] + 2 * found["magnetic"])[1:], 3 * found["gluon"][1:], 1e-5)
    assert_allclose((found["electric"] + 3 * found["magnetic"])[0], 4 * found["gluon"][0], 1e-5)
    for i in np.flatnonzero(n[:, :3].any(axis=1))[::7]:
        expected = np.mean([projected(links, image) for image in images(n[i], EXTENTS)], axis=0)
        assert_allclose([found["electric"][i], found["magnetic"][i]], expected, rtol=1e-4)


def test_they_need_a_time_that_differs(refused):
    assert "differs" in refused(
        "generate --theory su2 --beta 2.5 --lattice 4 --observables electric"
    )


@pytest.mark.long
def test_hot_su2(cli):
    """An independent code gave 7.1(3) and 13.1(3) at the lowest momentum."""
    flags = "--lattice 16x16x16x4 --configs 100 --separation 5 --thermalize 200"
    cli(f"generate --theory su2 --beta 2.5 {flags} --observables electric,magnetic")
    for name, expected in (("electric", 7.1), ("magnetic", 13.1)):
        found = h4mpi.load("ensemble.h5", name)
        lowest = found.select((found.n == (0, 0, 1, 0)).all(axis=1))
        assert abs(lowest.mean[0] - expected) < 3.3 * np.hypot(lowest.error[0], 0.3)
