"""Two to four extents, equal or not, and one Matsubara mode at a time."""

import gauge_writers as write
import numpy as np
import plain_gauge as plain
import pytest
from helpers import brute_average, causes, images, largest_rms, refusal, rms
from numpy.testing import assert_allclose

import h4mpi
from benchmarks import boxes
from h4mpi._diagnostic import Cause
from h4mpi.geometry import make_geometry
from h4mpi.readers import gauge

HBAR_C = 0.1973269804


@pytest.mark.parametrize("antiperiodic", [False, True])
@pytest.mark.parametrize("box", [(6, 6), (5, 8), (4, 4, 6), (6, 4, 6), (4, 4, 6, 8), (4, 6, 4, 6)])
def test_orbits_are_those_of_the_box(box, antiperiodic):
    geometry = make_geometry(box, antiperiodic_time=antiperiodic)
    n = geometry.orbits()
    orbits = [images(point, box, antiperiodic) for point in n]
    assert list(map(len, orbits)) == geometry.multiplicity(n).tolist()
    assert len(set().union(*orbits)) == sum(map(len, orbits)) == np.prod(box)
    assert geometry.orbit_count == len(n)
    arrays = np.random.default_rng(0).normal(size=(2, *box))
    ensemble = h4mpi.Ensemble.from_arrays(arrays, antiperiodic_time=antiperiodic)
    assert_allclose(ensemble.mean, brute_average(arrays.mean(axis=0), n, antiperiodic), atol=1e-14)


@pytest.mark.parametrize("box", boxes.BOXES)
@pytest.mark.long
def test_auto_has_true_errors(box):
    names = ("gluon-like", "sign change", "two poles")
    trials = [boxes.momentum_trial(name, box, 77) for name in names] + [
        boxes.position_trial(box, 77)
    ]
    assert np.mean(trials, axis=0)[0] ** 0.5 < largest_rms(len(trials))


@pytest.mark.parametrize(
    ("box", "header"),
    [("32x32", "n1 n2"), ("32x32", "x y"), ("24x48", "nx nt"), ("12x12x24", "px py pt")],
)
def test_from_a_table_to_figures(cli, refused, box, header):
    cli(f"generate --lattice {box} --configs 400 --output free.h5")
    free = h4mpi.load("free.h5")
    np.savetxt(
        "t", np.column_stack([free.n, free.mean, free.error]), header=f"{header} value error"
    )
    assert not cli(f"ingest t --lattice {box} --independent").err
    cli("analyze ensemble.h5 --plots p")
    result = h4mpi.load("result.h5")
    assert rms((result.value - 1 / (result.p2 + 1)) / result.error) < largest_rms(1)
    if box.count("x") == 2:
        assert "further component" in refused("ingest t --lattice 24x24 --overwrite")


@pytest.mark.long
def test_a_gauge_field_in_an_uneven_box(cli):
    """The gluon does not depend on which axis is called which."""
    flags = "--beta 2.6 --observables gluon,lines"
    cli(f"generate --theory su2 --lattice 4x6x4x8 --configs 1 --keep k {flags}")
    links = gauge.read("k/seed1-chain0-cfg000000.nersc").links.astype(complex)
    assert plain.plaquette(links) == pytest.approx(0.67, abs=0.03)
    write.nersc("turned", links.swapaxes(1, 2)[..., [0, 2, 1, 3], :, :])
    cli(f"measure turned --output turned.h5 {flags}")
    for name, order in (("gluon", [0, 2, 1, 3]), ("line2", [0, 2, 1])):
        first, second = (h4mpi.load(path, name) for path in ("ensemble.h5", "turned.h5"))
        rows = np.lexsort(first.n[:, order].T[::-1])
        assert (first.n[rows][:, order] == second.n).all()
        assert_allclose(first.mean[rows], second.mean, rtol=1e-3)


def hot(size, time, spacing=HBAR_C, debye=0.6, configs=40):
    """Only the static mode has a Debye mass. The masses are in GeV."""
    geometry, a = make_geometry((size, size, size, time)), spacing / HBAR_C
    n = geometry.orbits()[1:]
    hat2 = (4 * np.sin(geometry.momenta(n) / 2) ** 2).sum(axis=1)
    exact = 1 / (hat2 + a**2 * (0.1 + debye**2 * (n[:, 3] == 0)))
    noise = np.random.default_rng(size).normal(size=(configs, len(n)))
    samples = exact * (1 + 0.05 * noise / np.sqrt(geometry.multiplicity(n)))
    return h4mpi.Ensemble.from_points(n, samples, lattice=geometry.lattice.extents, spacing=spacing)


def test_finite_temperature_is_named_and_its_cure_works():
    ensemble = hot(24, 6)
    assert causes(ensemble) == [Cause.UNLIKE_SLICES]
    assert not hot(24, 6, debye=0).warnings
    unchecked = h4mpi.Ensemble(**vars(ensemble) | {"cautions": ()})
    for own in (ensemble, unchecked):
        found = refusal(h4mpi.extrapolate, own)
        assert found.cause is Cause.UNLIKE_SLICES
        assert found.options == {"slices": True}
    for nt, mass2 in ((0, 0.46), (1, 0.1 + 4 * np.sin(np.pi / 6) ** 2), (-1, 1.1)):
        result = h4mpi.extrapolate(ensemble, nt=nt)
        assert not result.warnings
        assert rms((result.value - 1 / (result.p2 + mass2)) / result.error) < largest_rms(2)


def test_nt_on_the_command_line(cli, refused):
    h4mpi.save(hot(16, 4), "e.h5")
    cli("analyze e.h5 --nt 1 --at 1.5 2 --plots p")
    assert h4mpi.load("result.h5").coordinates["nt"].tolist() == [1, 1]
    assert "the data have [0, 1, 2]" in refused("analyze e.h5 --nt 7")
    assert "not both" in refused("analyze e.h5 --nt 0 --slices")


@pytest.mark.parametrize("nt", [0, pytest.param(1, marks=pytest.mark.long)])
@pytest.mark.long
def test_one_matsubara_mode_goes_to_the_continuum(nt):
    made = [hot(4 * time, time, 0.6 / time) for time in (4, 6, 8)]
    result = h4mpi.continuum_limit(made, nt=nt, dimension=-2)
    mass2 = 0.1 + (2 * np.pi * HBAR_C / 0.6) ** 2 if nt else 0.46
    exact = 1 / (result.coordinates["p_gev"] ** 2 + mass2)
    assert rms((result.value - exact) / result.error) < largest_rms(2)
    assert not result.warnings


@pytest.mark.long
def test_unequal_temperatures_are_refused():
    made = [hot(16, 4, 0.15), hot(24, 8, 0.1)]
    assert refusal(h4mpi.continuum_limit, made, nt=0, dimension=-2).cause is Cause.TEMPERATURES


def test_a_wrong_time_extent_names_both_causes():
    geometry = make_geometry("12x12x12x24")
    n = geometry.orbits()[1:]
    n = n[n[:, 3] <= 8]
    exact = 1 / ((4 * np.sin(geometry.momenta(n) / 2) ** 2).sum(axis=1) + 0.3)
    (warning,) = h4mpi.Ensemble.from_points(n, exact, 0.002 * exact, lattice="12x12x12x32").warnings
    assert "a time extent of 24 instead of 32" in warning
    assert "anisotropic" in warning
