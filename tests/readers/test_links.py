"""HDF5 files that point to others."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import h4mpi

ARRAYS = np.random.default_rng(1).normal(size=(3, 4, 4, 4))
INGEST = "ingest data/all.h5 --lattice 4x4x4 --format array"


def write(kind, mapped=3):
    os.mkdir("data")
    layout = h5py.VirtualLayout(ARRAYS.shape, "f8")
    with h5py.File("data/all.h5", "w") as top:
        for i, array in enumerate(ARRAYS[:mapped]):
            with h5py.File(f"data/part{i}.h5", "w") as part:
                part["G"] = array
            layout[i] = h5py.VirtualSource(f"part{i}.h5", "G", array.shape)
            if kind == "external":
                top[f"cfg{i}"] = h5py.ExternalLink(f"part{i}.h5", "G")
            elif kind == "external group":
                top[f"cfg{i}"] = h5py.ExternalLink(f"part{i}.h5", "/")
        if kind == "soft":
            top["raw/stack"], top["cfg"] = ARRAYS, h5py.SoftLink("/raw/stack")
            top["raw/loop"] = h5py.SoftLink("/")
        elif not kind.startswith("external"):
            top.create_virtual_dataset(kind, layout)


KINDS = {
    "G": "",
    "stack": "",
    "soft": "--dataset cfg",
    "external": "--dataset cfg*",
    "external group": "--dataset cfg*/G",
}


@pytest.mark.parametrize(("kind", "flags"), [*KINDS.items(), ("soft", "")])
def test_virtual_datasets_and_links_are_followed(cli, kind, flags):
    write(kind)
    cli(f"{INGEST} {flags}")
    assert_allclose(
        h4mpi.load("ensemble.h5").bin_means, h4mpi.Ensemble.from_arrays(ARRAYS).bin_means
    )


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"soft"}))
def test_a_missing_source_is_an_error(refused, kind):
    write(kind)
    Path("data/part1.h5").unlink()
    message = refused(f"{INGEST} {KINDS[kind]}")
    assert "part1.h5" in message
    assert "missing" in message


@pytest.mark.parametrize(
    ("source", "cause"), [(None, "missing"), (ARRAYS[0, :2], "too short"), ("empty", "no data")]
)
def test_a_source_that_lacks_its_data(refused, source, cause):
    write("G")
    with h5py.File("data/part1.h5", "w") as part:
        if isinstance(source, str):
            part.create_dataset("G", (4, 4, 4), "f8")
        elif source is not None:
            part["G"] = source
    assert cause in refused(INGEST)


def test_a_virtual_dataset_with_a_gap(refused):
    write("G", mapped=2)
    assert "128 of its 192" in refused(INGEST)
