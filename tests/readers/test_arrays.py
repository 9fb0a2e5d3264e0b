"""Whole-lattice arrays, and GLU's binary files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import brute_average, numbers
from numpy.testing import assert_allclose

import h4mpi

SHAPE = (4, 4, 4, 6)
INGEST = "ingest --lattice 4x4x4x6 --format array"
ARRAYS = np.random.default_rng(1).normal(size=(5, *SHAPE))


def test_every_way_of_storing_arrays_gives_one_ensemble(cli):
    np.save("stack.npy", ARRAYS)
    cli(f"{INGEST} stack.npy --bin-size 2 --output stack.h5")
    ensemble = h4mpi.load("stack.h5")
    assert ensemble.bin_counts.tolist() == [2, 2, 1]
    assert_allclose(ensemble.bin_means[1], brute_average(ARRAYS[2:4].mean(axis=0), ensemble.n))
    assert (h4mpi.Ensemble.from_arrays(ARRAYS, bin_size=2).error == ensemble.error).all()

    with h5py.File("all.h5", "w") as together:
        together["plaquette"] = np.ones(5)
        for i, array in enumerate(ARRAYS):
            np.save(f"cfg{i}.npy", np.asfortranarray(array.astype(">f8")))
            together[f"G/config_{5 * i}"] = array
            with h5py.File(f"cfg{i}.h5", "w") as alone:
                alone["G"] = array
    for source in (
        [f"cfg{i}.npy" for i in (3, 0, 4, 1, 2)],
        [f"cfg{i}.h5" for i in range(5)],
        ["all.h5", "--dataset", "G/config_*"],
    ):
        cli(f"{INGEST} --bin-size 2 --overwrite", *source)
        assert numbers("ensemble.h5") == numbers("stack.h5")


def test_fields_give_what_generate_gives(cli):
    np.save("fields.npy", [h4mpi.free_field(SHAPE, index=i) for i in range(4)])
    cli("ingest fields.npy --lattice 4x4x4x6 --format field --output measured.h5")
    cli("generate --lattice 4x4x4x6 --configs 4")
    assert_allclose(
        h4mpi.load("measured.h5").bin_means, h4mpi.load("ensemble.h5").bin_means, atol=1e-10
    )


def test_an_antiperiodic_field_has_half_integer_momenta():
    wave = np.broadcast_to(np.cos(2 * np.pi * 1.5 * np.arange(6) / 6), SHAPE)
    ensemble = h4mpi.Ensemble.from_arrays([wave], field=True, antiperiodic_time=True)
    assert ensemble.n[ensemble.mean > 1e-9].tolist() == [[0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.ones((6, 4, 4, 4)), "Time is last"),
        (np.full(SHAPE, "a"), "numbers"),
        (np.where(ARRAYS > 2.5, np.nan, ARRAYS), "NaN"),
        (np.array([{}], dtype=object), "not an array of numbers"),
    ],
)
def test_bad_arrays(refused, array, cause):
    np.save("bad.npy", array)
    message = refused(f"{INGEST} bad.npy")
    assert "bad.npy" in message
    assert cause in message


def test_ambiguous_and_truncated_files(refused):
    with h5py.File("two.h5", "w") as file:
        file["Z1"], file["Z2"] = ARRAYS[:2]
    assert "--dataset" in refused(f"{INGEST} two.h5")
    assert "--format" in refused("ingest two.h5 --lattice 4")
    np.save("cut.npy", ARRAYS)
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:-8])
    assert "truncated" in refused(f"{INGEST} cut.npy")


def test_glu_files(cli, refused):
    records = np.array([[4, 1, 0, 0, 0], [4, 0, 0, 0, -1], [4, 1, 1, 0, 0]], dtype=">i4")
    count = (3).to_bytes(4, "big")
    for config in (6, 12):
        parts = (np.array([1, 2, 5], ">f8") * config * sign for sign in (1, -1))
        body = b"".join(count + part.astype(">f8").tobytes() for part in parts)
        Path(f"G2F2.{config}.bin").write_bytes(count + records.tobytes() + body)
    cli("ingest G2F2.12.bin G2F2.6.bin --lattice 8 --component longitudinal")
    assert h4mpi.load("ensemble.h5").bin_means.tolist() == [[-9, -30], [-18, -60]]
    Path("G2F2.6.bin").write_bytes(Path("G2F2.6.bin").read_bytes()[:-1])
    assert "G2F2.6.bin is truncated" in refused(
        "ingest G2F2.12.bin G2F2.6.bin --lattice 8 --overwrite"
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[0, 0, 1]], [1.0], [0.1]), "shape"),
        (([[0, 0, 0, 1]], [1.0]), "errors"),
        (([[0, 0, 0, 1]], [1j], [0.1]), "`part="),
        (([[0, 0, 0, 1]], [[1.0], [np.nan]]), "point 0.*NaN"),
    ],
)
def test_bad_points(arguments, cause):
    with pytest.raises(h4mpi.InputError, match=cause):
        h4mpi.Ensemble.from_points(*arguments, lattice=8)
