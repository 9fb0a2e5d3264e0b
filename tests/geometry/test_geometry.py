from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from helpers import brute_average, images
from hypothesis import given
from hypothesis import strategies as st

from h4mpi import InputError
from h4mpi.geometry import Lattice, make_geometry
from h4mpi.geometry.arrays import OrbitAverager
from h4mpi.geometry.base import unique_rows
from h4mpi.geometry.invariants import artifact_terms, sphere_average

SHAPES = [
    ((4, 4, 4, 4), False),
    ((5, 5, 5, 5), False),
    ((2, 2, 2, 2), False),
    ((4, 4, 4, 7), False),
    ((5, 5, 5, 2), False),
    ((4, 4, 4, 4), True),
    ((3, 3, 3, 5), True),
    ((6, 6, 6), False),
    ((7, 7, 7), False),
]


@pytest.mark.parametrize(
    ("size", "count"), [(8, 70), (16, 495), (32, 4845), (64, 58905), (128, 814385), (33, 4845)]
)
def test_orbit_counts(size, count):
    geometry = make_geometry(size)
    n = geometry.orbits()
    assert len(n) == geometry.orbit_count == count
    assert geometry.multiplicity(n).sum() == size**4


@pytest.mark.parametrize("space", ["momentum", "position"])
@pytest.mark.parametrize(("extents", "antiperiodic"), SHAPES)
def test_orbits_against_the_group(extents, antiperiodic, space):
    antiperiodic &= space == "momentum"
    geometry = make_geometry(extents, space, antiperiodic)
    n, covered = geometry.orbits(), set()
    for point, multiplicity in zip(n, geometry.multiplicity(n), strict=True):
        orbit = images(point, extents, antiperiodic)
        assert len(orbit) == multiplicity
        members = np.array(list(orbit))
        assert (geometry.canonical(members) == point).all()
        assert (geometry.canonical(geometry.signed(members)) == point).all()
        covered |= orbit
    assert len(covered) == np.prod(extents) == geometry.multiplicity(n).sum()


@pytest.mark.parametrize("extents", [(4, 4, 4, 4), (3, 3, 3, 3), (2, 2, 2, 4), (4, 4, 4)])
def test_pair_orbits_against_the_group(extents):
    geometry = make_geometry(extents, "pair")
    n, labels = geometry.group(np.array(list(product(*map(range, extents * 2)))))
    assert (np.bincount(labels) == geometry.multiplicity(n)).all()
    for point in n[:: max(1, len(n) // 60)]:
        orbit = images(point, extents)
        assert len(orbit) == geometry.multiplicity(point[None])
        assert (geometry.canonical(np.array(list(orbit))) == point).all()


@pytest.mark.parametrize("antiperiodic", [False, True])
@pytest.mark.parametrize("time", [12, 18, 7])
def test_shells_are_exact_rational_momenta(time, antiperiodic):
    geometry = make_geometry((6, 6, 6, time), antiperiodic_time=antiperiodic)
    n = geometry.orbits()
    shells = geometry.shells(n)
    exact = [
        x * x + y * y + z * z + ((t + Fraction(antiperiodic, 2)) * Fraction(6, time)) ** 2
        for x, y, z, t in n[shells.orbit].tolist()
    ]
    distinct = sorted(set(exact))
    assert shells.index.tolist() == [distinct.index(n2) for n2 in exact]
    assert shells.x == pytest.approx([float(n2) * (np.pi / 3) ** 2 for n2 in distinct])


def test_cubic_shells_first_hold_several_orbits():
    geometry = make_geometry("16x16x16", "position")
    shells = geometry.shells(geometry.orbits())
    assert shells.x[shells.sizes > 1][:4].tolist() == [9, 17, 18, 25]


def test_invariants_are_the_power_sums():
    geometry = make_geometry(12)
    n = geometry.orbits()
    shells = geometry.shells(n).window(0, 30)
    p4, p6, p8 = (((np.pi / 6 * n[shells.orbit]) ** k).sum(axis=1) for k in (4, 6, 8))
    terms = artifact_terms(shells, 6, "zero")
    for term, expected in zip(terms, [p4, p6, p4**2, p8, p4 * p6, p4**3], strict=True):
        assert term.values * shells.x[shells.index] ** term.power == pytest.approx(expected)


def test_sphere_averages():
    found = [sphere_average(degrees, 3) for degrees in ((4,), (6,), (4, 4))]
    assert found == pytest.approx([3 / 5, 3 / 7, 41 / 105])
    assert [sphere_average((k,), 4) for k in (4, 6)] == pytest.approx([1 / 2, 5 / 16])


@pytest.mark.parametrize(("extents", "antiperiodic"), SHAPES)
def test_array_averages(extents, antiperiodic):
    array = np.random.default_rng(1).normal(size=extents)
    untouched = array.copy()
    averager = OrbitAverager(make_geometry(extents, antiperiodic_time=antiperiodic))
    assert averager(array) == pytest.approx(brute_average(array, averager.n, antiperiodic))
    assert (array == untouched).all()


@given(st.lists(st.tuples(*[st.integers(-(2**40), 2**40) | st.integers(-1, 1)] * 4), min_size=1))
def test_unique_rows_agrees_with_numpy(rows):
    distinct, inverse = unique_rows(np.array(rows))
    assert (distinct == np.unique(rows, axis=0)).all()
    assert (distinct[inverse] == rows).all()


@pytest.mark.parametrize(
    "spec", ["", "8x8x8x8x8", "1021x1019x1013x1009", "1", "-4", "eight", 8.5, "4096", "8x8x8x8x8"]
)
def test_bad_lattices(spec):
    with pytest.raises(InputError, match="lattice"):
        Lattice.parse(spec)
