"""The three-gluon vertex: its kinematics, its numerators, and its amputation."""

from itertools import permutations, product

import h5py
import numpy as np
import plain_gauge as plain
import pytest
from gauge_helpers import columns, in_landau_gauge, measured, orbits, setup
from helpers import ROOT, SHARED_DATA, images, needs_data, numbers
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm

import h4mpi
from h4mpi.geometry import Lattice
from h4mpi.readers import gauge
from h4mpi.theories.gauge.triples import Triples

NAMES = ("soft", "vertex")
RUN = "generate --theory su3 --beta 5.8 --lattice 4 --thermalize 10 --separation 2"
RUN += " --observables soft,vertex --vertex-n2 4"


def group(extents):
    """Each element as the axes' order and their signs."""
    orders = [
        o
        for o in map(list, permutations(range(4)))
        if np.array(extents)[o].tolist() == list(extents)
    ]
    return list(product(orders, map(np.array, product((1, -1), repeat=4))))


def orbit_mean(numerator, links, *momenta):
    moved = {
        tuple(tuple(n[order] * signs) for n in momenta)
        for order, signs in group(links.shape[3::-1])
    }
    return np.mean([numerator(links, *own) for own in moved])


@needs_data
def test_the_plain_numerators_have_the_reference_values():
    links = gauge.read(str(SHARED_DATA / "gauge" / "l4448-landau.nersc")).links
    found = [plain.soft_numerator(links, n) for n in ((0, 0, 0, 1), (1, 1, 0, 3))]
    found.append(plain.vertex_numerator(links, (1, 0, 0, 0), (0, 1, 0, 0)))
    found.append(plain.vertex_numerator(links, (1, 0, -1, 1), (-1, 1, 0, 2)))
    assert_allclose(found, [41.51594764, 0.47841913, 0.3365565, -0.19230017], rtol=3e-7)


@pytest.mark.parametrize("colours", [pytest.param(2, marks=pytest.mark.long), 3])
def test_the_numerators_follow_their_definitions_and_ignore_a_colour_rotation(colours):
    own = setup(colours, "4x4x4x6", names=NAMES, vertex_n2=5)
    fixed = in_landau_gauge(plain.random_links((4, 4, 4, 6), colours, 0.2))
    found = measured(own, fixed)
    for name, numerator in zip(NAMES, (plain.soft_numerator, plain.vertex_numerator), strict=True):
        n = orbits(own, name)
        for i in np.linspace(0, len(n) - 1, 5).astype(int):
            expected = orbit_mean(numerator, fixed, *n[i].reshape(-1, 4))
            assert found[name][i] == pytest.approx(expected, rel=1e-4, abs=1e-9)
    g = plain.random_group((), colours, 1, 3)
    rotated = measured(own, g @ fixed @ g.conj().T)
    for name in NAMES:
        assert_allclose(rotated[name], found[name], atol=1e-12)


@pytest.mark.parametrize(
    ("extents", "n2"), [((6, 6, 6, 6), 4), ((6, 6, 6, 12), 2), ((4, 4, 4, 4), 5)]
)
def test_every_triple_is_there_exactly_once(extents, n2):
    size, reach = np.array(extents), [range(-n // 2, n // 2 + 1) for n in extents]
    legs = {n for n in product(*reach) if 0 < ((np.array(n) * size[0] / size) ** 2).sum() <= n2}
    wanted = set()
    for p, q in product(map(np.array, legs), repeat=2):
        if tuple(-p - q) in legs and (p @ q) ** 2 != (p @ p) * (q @ q):
            wanted.add(tuple((np.append(p, q) % np.tile(size, 2)).tolist()))
    covered = []
    for p, q in Triples(Lattice(extents), n2).n.reshape(-1, 2, 4):
        orders = permutations([p, q, -p - q], 2)
        covered += set().union(*(images(np.append(*pair), extents) for pair in orders))
    assert len(covered) == len(set(covered))
    assert set(covered) == wanted


def test_the_bins_resample_to_the_ratio_of_the_means(cli):
    cli(f"{RUN} --configs 7 --bin-size 2")
    own = setup(3, 4, 5.8, NAMES, 4)
    with h5py.File("ensemble.h5") as file:
        rows = file["run/values"][:, 1:]
    index = {tuple(n): i for i, n in enumerate(orbits(own, "gluon").tolist())}

    def amputated(name, mean):
        legs = [(p, -p, 0 * p) for p in orbits(own, "soft")]
        if name == "vertex":
            legs = [(p, q, -p - q) for p, q in orbits(own, name).reshape(-1, 2, 4)]
        gluon = [[mean[index[tuple(sorted(abs(n)))]] for n in triple] for triple in legs]
        return mean[columns(own)[name]] / np.prod(gluon, axis=1) / (6 / 5.8) ** 2

    for name in NAMES:
        ensemble = h4mpi.load("ensemble.h5", name)
        assert_allclose(ensemble.mean, amputated(name, rows.mean(axis=0)), rtol=1e-9)
        bins = np.split(np.arange(7), np.cumsum(ensemble.bin_counts)[:-1])
        direct = np.array([amputated(name, np.delete(rows, b, 0).mean(axis=0)) for b in bins])
        sums = ensemble.bin_counts[:, None] * ensemble.bin_means
        jackknife = (sums.sum(axis=0) - sums) / (7 - ensemble.bin_counts[:, None])
        assert_allclose(jackknife - jackknife[0], direct - direct[0], atol=1e-9)


def test_they_are_extended_and_merged_like_the_rest(cli, refused):
    cli(f"{RUN} --configs 2")
    cli(f"{RUN} --configs 4")
    cli(f"{RUN} --configs 4 --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")
    assert "--vertex-n2 4, not 3" in refused(f"{RUN} --configs 4 --vertex-n2 3")
    cli(f"{RUN} --configs 2 --seed 2 --output other.h5")
    cli("merge ensemble.h5 other.h5 --output both.h5")
    assert h4mpi.load("both.h5", "vertex").n_configs == 6


@pytest.mark.long
def test_too_few_triples_are_refused_with_the_window_that_is_enough(cli, refused):
    line, path = "analyze --observable vertex --n2-min 0", ROOT / "examples" / "qcd" / "qcd-16.h5"
    assert "--vertex-n2 10" in refused(f"{line} --n2-max 9", path)
    assert not cli(f"{line} --n2-max 10", path).err


def weak_fields(size, g0, rng):
    """A Gaussian field in Landau gauge, and its negative, each shifted by the cubic action.

    To first order, the shift −D·∂S₃/3 gives three-point functions their tree-level values. The
    cubic part of the Wilson action is taken from the links themselves, as its even force.
    """
    shape, axes = (size,) * 4, (0, 1, 2, 3)
    p = 2 * np.pi * np.moveaxis(np.indices(shape)[::-1], 0, -1) / size
    backward = (1 - np.exp(-1j * p))[..., None, None]
    hat2 = (4 * np.sin(p / 2) ** 2).sum(axis=-1)[..., None, None, None]
    hat2[0, 0, 0, 0] = 1  # the zero modes get a mass

    def transverse(field, power):
        modes = np.fft.fftn(field, axes=axes)
        modes -= backward.conj() * (backward * modes).sum(axis=4, keepdims=True) / hat2
        return np.fft.ifftn(modes / hat2**power, axes=axes)

    def force(a):
        """g₀² times the gradient of the action, as a matrix. The links are exp(iA)."""
        u = np.moveaxis(expm(0.5j * a), 4, 0)
        links, found = u @ u, []
        for mu in range(4):
            staple = 0
            for nu in set(range(4)) - {mu}:
                across = plain.ahead(links[nu], mu)
                staple += across @ plain.dagger(links[nu] @ plain.ahead(links[mu], nu))
                staple += plain.ahead(plain.dagger(links[mu] @ across) @ links[nu], nu, -1)
            found.append(plain.potential(u[mu] @ staple @ u[mu]))
        return np.stack(found, axis=4)

    noise = rng.normal(size=(*shape, 4, 2, 2, 2)) @ [1, 1j]
    a = g0 * transverse(plain.traceless(noise + plain.dagger(noise)) / np.sqrt(8), 0.5)
    shift = -transverse((force(a) + force(-a)) / 2, 1) / 3
    return [expm(1j * (sign * a + shift)) for sign in (1, -1)]


@pytest.mark.long
def test_both_are_one_at_tree_level():
    g0, rng = 0.02, np.random.default_rng(1)
    own = setup(2, 4, None, NAMES, 4)
    rows = []
    for _ in range(300):
        pair = [measured(own, links) for links in weak_fields(4, g0, rng)]
        rows.append([(pair[0][name] + pair[1][name]) / 2 for name in NAMES])
    hat2 = {
        "soft": [4 * np.sin(np.pi * orbits(own, "soft") / 4) ** 2] * 2,
        "vertex": [4 * np.sin(np.pi * n / 4) ** 2 for n in legs_of(orbits(own, "vertex"))],
    }
    for name, values in zip(NAMES, zip(*rows, strict=True), strict=True):
        ratios = (np.array(values) * np.prod(np.sum(hat2[name], axis=2), axis=0)).mean(
            axis=1
        ) / g0**4
        assert stats.sem(ratios) < 0.05
        assert abs(ratios.mean() - 1) < stats.t.isf(5e-4, 299) * stats.sem(ratios)


def legs_of(pairs):
    return pairs[:, :4], pairs[:, 4:], pairs[:, :4] + pairs[:, 4:]
