"""Other codes' spin-colour matrices: Hadrons' files, and `amputate`."""

from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
import plain_quark
import pytest
from numpy.testing import assert_allclose
from plain_gauge import dagger

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi.theories.quarks.dirac import GAMMA

GAMMAS = ["Identity", "Gamma5", *(f"Gamma{a}{b}" for b in ("", "Gamma5") for a in "XYZT")]
GAMMAS += [f"Sigma{a}{b}" for a, b in combinations("XYZT", 2)]
SIZES = np.repeat([1.2, 1.5, 1.1, 1.05, 0.95], [1, 1, 4, 4, 6])
LAMBDAS = dict(zip(plain_quark.NAMES[2:], (1.2, 1.5, 1.1, 1.05, 0.95), strict=True))
MOM, SMOM = [((1, 1, 0, 0),) * 2, ((2, 1, 1, 2),) * 2], [((2, 2, 0, 0), (0, 2, 2, 0))]
INGEST = "ingest --format hadrons --lattice 12"


def leg(n, config, noise, gamma):
    sine = np.sin(2 * np.pi * np.array(n) / 12)
    exact = np.kron(np.linalg.inv(0.8j * np.tensordot(sine, gamma, 1) + 0.1 * np.eye(4)), np.eye(3))
    rng = np.random.default_rng([config, *np.mod(n, 12).astype(int)])
    return exact + noise * rng.normal(size=(12, 12, 2)) @ [1, 1j]


def bilinears(pair, config, noise, gamma):
    tree = np.kron(np.concatenate(plain_quark.members(gamma)), np.eye(3))
    incoming, outgoing = (leg(n, config, noise, gamma) for n in pair)
    return tree[1] @ dagger(outgoing) @ tree[1] @ (SIZES[:, None, None] * tree) @ incoming


def by_spin(matrices):
    return matrices.reshape(*matrices.shape[:-2], 4, 3, 4, 3).swapaxes(-3, -2)


def put(group, matrix, **info):
    stored = np.ascontiguousarray(by_spin(matrix)).view([("re", "f8"), ("im", "f8")])
    group["corr"] = stored[None, None]
    group.create_group("info").attrs.update({k: np.array([v], "S") for k, v in info.items()})


def write_files(pairs, configs=(100, 120, 140), noise=0.0):
    for config in configs:
        for i, pair in enumerate(pairs):
            words = [" ".join(map(str, n)) for n in pair]
            for n, text in zip(pair, words, strict=True):
                with h5py.File(f"Leg_{text.replace(' ', '_')}.{config}.h5", "w") as file:
                    put(file.create_group("ExternalLeg"), leg(n, config, noise, GAMMA), pIn=text)
            with h5py.File(f"Bilinear{i}.{config}.h5", "w") as file:
                each = zip(GAMMAS, bilinears(pair, config, noise, GAMMA), strict=True)
                for k, (name, matrix) in enumerate(sorted(each, key=lambda item: item[0])):
                    group = file.create_group(f"Bilinear/Bilinear_{k}")
                    put(group, matrix, gamma=name, pIn=words[0], pOut=words[1])
    return files()


def files():
    return [*Path().glob("Leg*.h5"), *Path().glob("Bilinear*.h5")]


@pytest.mark.parametrize(("flags", "pairs"), [("", MOM), ("--space pair", SMOM)])
def test_known_vertices_come_back(cli, flags, pairs):
    assert "left out" in cli(f"{INGEST} {flags} --mass 0.01", *write_files(MOM + SMOM)).out
    expected = LAMBDAS | {"zq": 0.8, "b": 0.1} | ({"lvq": 1.1, "laq": 1.05} if flags else {})
    assert set(h4mpi.observables("ensemble.h5")) == set(expected)
    for name, value in expected.items():
        found = h4mpi.load("ensemble.h5", name)
        assert_allclose(found.mean, [value] * len(pairs), rtol=1e-10)
    assert found.chain.config_ids.tolist() == [100, 120, 140]
    assert found.mass == 0.01


def test_means_are_amputated_and_resampled(cli):
    configs = range(5)
    cli(INGEST, *write_files(SMOM, configs, noise=0.05))

    def tensor(used):
        g5 = np.kron(plain_quark.members(GAMMA)[1][0], np.eye(3))
        s_in, s_out = (np.mean([leg(n, c, 0.05, GAMMA) for c in used], axis=0) for n in SMOM[0])
        mean = np.mean([bilinears(SMOM[0], c, 0.05, GAMMA) for c in used], axis=0)
        vertex = np.linalg.inv(g5 @ dagger(s_out) @ g5) @ mean[10:] @ np.linalg.inv(s_in)
        tree = np.kron(plain_quark.members(GAMMA)[4], np.eye(3))
        return np.einsum("mij,mji", np.linalg.inv(tree), vertex).real / 72

    found = h4mpi.load("ensemble.h5", "lt")
    jackknife = [tensor([c for c in configs if c != i]) for i in configs]
    assert_allclose([found.mean[0], found.error[0]], [tensor(configs), 2 * np.std(jackknife)])


@pytest.mark.parametrize(
    ("lost", "cause"),
    [
        ("Leg_0_2_2_0.*", "no file holds the external leg at (0, 2, 2, 0)"),
        ("Leg_2_2_0_0.120.h5", "missing on configuration 120"),
        ("Bilinear0.140.h5", "missing on configuration 140"),
        ("Bilinear*", "only external legs"),
    ],
)
def test_what_is_missing_is_named(refused, lost, cause):
    write_files(SMOM)
    for path in Path().glob(lost):
        path.unlink()
    assert cause in refused(INGEST, *files())


@pytest.mark.parametrize("fault", ["swapped", "volume"])
def test_legs_that_do_not_match_their_vertex(refused, fault):
    for path in write_files(SMOM, noise=0.01):
        with h5py.File(path, "r+") as file:
            for group in file.get("Bilinear", {}).values():
                attrs, corr = group["info"].attrs, group["corr"]
                if fault == "swapped":
                    attrs["pIn"], attrs["pOut"] = attrs["pOut"], attrs["pIn"]
                else:
                    corr[()] = (corr[()].view(float) * 12**4).view(corr.dtype)
    assert "do not match" in refused(INGEST, *files())


def test_foreign_and_doubled_files(refused):
    paths = write_files(MOM, [1])
    Path("copy.1.h5").write_bytes(paths[0].read_bytes())
    assert "same momentum" in refused(INGEST, *paths, "copy.1.h5")
    h5py.File("other.1.h5", "w").close()
    assert "neither" in refused(INGEST, *paths, "other.1.h5")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("Bilinear_0/corr", np.full((4, 4, 3, 3), np.nan), "holds NaN"),
        ("Bilinear_0/corr", np.ones((12, 12)), "no single spin-colour matrix"),
        ("Bilinear_0/corr", np.ones((4, 4, 3, 3), [("a", "f8"), ("b", "f8")]), "no complex"),
        ("Bilinear_0/corr", np.full((4, 4, 3, 3), b"1"), "no complex"),
        ("Bilinear_0/info", None, "does not state its pIn"),
        ("Bilinear_0/info", {"pIn": "1 1 0"}, "not four numbers"),
        ("Bilinear_1", None, "lacks the bilinear of GammaT"),
    ],
)
def test_a_malformed_file_is_named(refused, name, change, cause):
    paths = write_files(MOM[:1], [1, 2])
    with h5py.File("Bilinear0.2.h5", "r+") as file:
        group = file["Bilinear"]
        if isinstance(change, dict):
            group[name].attrs.update(change)
        else:
            del group[name]
        if isinstance(change, np.ndarray):
            group[name] = change
    complaint = refused(INGEST, *paths)
    assert cause in complaint
    assert "Bilinear0.2.h5" in complaint


def test_flags_and_names_that_do_not_suit_the_files(refused):
    paths = write_files(MOM[:1], [1, 2])
    assert "pIn and pOut differ" in refused(f"{INGEST} --space pair", *paths)
    assert "leaves none" in refused(f"{INGEST} --skip 2", *paths)
    assert "four extents" in refused(f"{INGEST} --lattice 12x12x12", *paths)
    assert "states no configuration" in refused(INGEST, paths[0].rename("leg.h5"), *paths[1:])


def test_skip_leaves_out_the_first_configurations(cli):
    cli(f"{INGEST} --skip 2 --output skipped.h5", *write_files(SMOM, range(8, 14), noise=0.05))
    cli(INGEST, *(path for path in files() if not path.name.endswith((".8.h5", ".9.h5"))))
    skipped, later = (h4mpi.load(path, "ls") for path in ("skipped.h5", "ensemble.h5"))
    assert skipped.chain.config_ids.tolist() == [10, 11, 12, 13]
    assert (skipped.bin_means == later.bin_means).all()


TWIST = np.array([0.5, 0.25, 0, 0.75])


def restate(paths, momentum):
    """Give each result the momenta that its source would state."""

    def change(_, item):
        for name in {"pIn", "pOut"} & set(item.attrs):
            stated = momentum(np.array(item.attrs[name][0].split(), float))
            item.attrs[name] = np.array([" ".join(map(str, stated))], "S")

    for path in paths:
        with h5py.File(path, "r+") as file:
            file.visititems(change)


def assert_tree_level(count):
    for name, value in (LAMBDAS | {"zq": 0.8}).items():
        assert_allclose(h4mpi.load("ensemble.h5", name).mean, [value] * count, rtol=1e-10)


def test_a_twist_in_the_action(cli, wrong):
    paths = write_files([(tuple(TWIST + n),) * 2 for n, _ in MOM])
    restate(paths, lambda p: p - TWIST)
    paths = [path.rename(f"result{i}{path.name[-7:]}") for i, path in enumerate(paths)]
    found = wrong(INGEST, *paths)
    assert found.causes == [Cause.WRONG_MOMENTUM]
    assert "--twist" in found.text
    assert "smooth" not in cli(f"{INGEST} --twist 0.5,0.25,0,0.75", *paths).err
    assert_tree_level(2)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_driver_that_has_the_momenta_only_in_its_names(cli, refused, grouped):
    pair = (1.5, 1.5, 0, 0), (0, 1.5, 1.5, 0)
    restate(write_files([pair]), lambda p: 0 * p)
    assert "--twist" in refused(INGEST, *files())
    for path in Path().glob("Bilinear0.*"):
        path.rename(path.name.replace("Bilinear0", "Bilinear_00_1.5_1.5_0_0_0_1.5_1.5_0"))
    paths = files()
    if grouped:
        for path in paths:
            name, config, _ = path.name.rsplit(".", 2)
            with h5py.File(path) as one, h5py.File(f"all.{config}.h5", "a") as group:
                one.copy(next(iter(one.values())), group.require_group("all"), name)
        paths = Path().glob("all.*")
    cli(INGEST, *paths)
    assert_tree_level(1)


def arrays(pairs, gamma, noise=0.0):
    def on_all(make):
        return by_spin(np.array([[make(pair, config) for pair in pairs] for config in range(8)]))

    legs = [on_all(lambda pair, c, i=i: leg(pair[i], c, noise, gamma)) for i in (0, 1)]
    return *legs, on_all(lambda pair, c: bilinears(pair, c, noise, gamma))


def test_the_library_takes_any_basis():
    incoming, outgoing, vertices = arrays(SMOM, plain_quark.GAMMA)
    given = np.reshape(SMOM, (-1, 8)), incoming, vertices
    found = h4mpi.amputate(*given, lattice=12, outgoing=outgoing, gamma=plain_quark.GAMMA)
    assert_allclose([found[name].mean[0] for name in LAMBDAS], list(LAMBDAS.values()))
    with pytest.raises(h4mpi.InputError, match="do not match"):
        h4mpi.amputate(*given, lattice=12, outgoing=outgoing)
    with pytest.raises(h4mpi.InputError, match="Hermitian"):
        h4mpi.amputate(*given, lattice=12, outgoing=outgoing, gamma=1j * GAMMA)


def test_the_library_refuses_the_wrong_sign_and_shape_but_not_noise():
    legs, _, vertices = arrays(MOM, GAMMA, noise=0.2)
    points = np.array(MOM)[:, 0]
    noisy = vertices + 2 * np.random.default_rng(0).normal(size=vertices.shape)
    assert h4mpi.amputate(points, legs, noisy, lattice=12)["zq"].n_configs == 8
    with pytest.raises(h4mpi.InputError, match="sign"):
        h4mpi.amputate(-points, legs, vertices, lattice=12)
    with pytest.raises(h4mpi.InputError, match="shape"):
        h4mpi.amputate(points, legs, vertices[:, :, :5], lattice=12)


def test_the_library_refuses_what_cannot_be_amputated():
    legs, _, vertices = arrays(MOM[:1], GAMMA)
    for points, given, more, cause in (
        ([[1, 1, 0, 0]], legs * np.nan, {}, "NaN"),
        ([[1, 1, 0, 0]], legs * 0, {}, "cannot be inverted"),
        ([[0, 6, 0, 0]], legs, {}, "sin p vanishes"),
        ([[1, 1, 0, 0] * 2], legs, {"outgoing": legs}, "no pair for SMOM"),
    ):
        with pytest.raises(h4mpi.InputError, match=cause):
            h4mpi.amputate(points, given, vertices, lattice=12, **more)
