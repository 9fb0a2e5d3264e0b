"""The HDF5 format: other readers, damage, and the files of released versions."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from helpers import ROOT, numbers
from numpy.testing import assert_allclose

import h4mpi
from h4mpi.ensemble.products import product_for

DATA = ROOT / "tests" / "data"
SEVERAL = [
    DATA / f"{name}.h5" for name in ("v2-several", "v2-gauge", "v3-gauge", "v4-quarks", "v4-theory")
]
STORED = sorted(set(DATA.glob("v*.h5")) - {*SEVERAL, DATA / "v4-masses.h5"})
PROVENANCE = {"command_line", "parameters", "mpi_library", "h4mpi_version", "format_version"}
FRESH = {
    "generated.h5": "generate --lattice 12 --configs 30 --seed 18446744073709551615",
    "auto.h5": "analyze generated.h5 --spacing 0.1",
    "smooth.h5": "analyze generated.h5 --at 1.5 2",
    "local.h5": "analyze generated.h5 --method local",
    "bootstrap.h5": "analyze generated.h5 --method democratic --resampling bootstrap --resamples 9",
}


@pytest.fixture
def files(cli):
    for name, line in FRESH.items():
        cli(f"{line} --output {name}")
    for path in STORED:
        h4mpi.save(h4mpi.load(path), path.name)
    return [*FRESH, *(path.name for path in STORED)]


def test_the_conventions_that_other_readers_rely_on(files):
    def check(name, item):
        if isinstance(item, h5py.Dataset):
            assert item.dtype.kind in "if", name
            assert item.attrs["description"]
            assert item.fletcher32
            assert item.is_scale or all(len(axis) == 1 for axis in item.dims), name

    for name in files:
        with h5py.File(name) as file:
            file.visititems(check)
            assert {"format", "format_version", "command_line", "mpi_library"} <= set(file.attrs)
            assert all(np.asarray(value).dtype.kind in "ifU" for value in file.attrs.values())
        with xarray.open_datatree(name, engine="h5netcdf") as tree:
            assert not any("phony" in axis for node in tree.subtree for axis in node.dims)
    with h5py.File("generated.h5") as file:
        assert file.attrs["seeds"] == "18446744073709551615"
    with xarray.open_dataset("generated.h5", group="bins", engine="h5netcdf") as bins:
        assert bins["mean"].dims == ("bin", "orbit")
    with xarray.open_dataset("auto.h5", group="continuum", engine="h5netcdf") as continuum:
        assert continuum.covariance.dims == ("shell", "shell_b")
        assert continuum.samples.dims == ("bin", "shell")
        assert_allclose(np.diag(continuum.covariance), continuum.error**2)


@pytest.mark.skipif(not shutil.which("h5dump"), reason="h5dump (hdf5-tools) is not installed")
def test_h5dump_reads_everything(files):
    for name in files:
        dump = subprocess.run(["h5dump", name], capture_output=True, errors="replace")
        assert (dump.returncode, dump.stderr) == (0, "")


def test_the_specification_names_every_dataset_and_attribute(files):
    specification = (ROOT / "docs" / "file-format.md").read_text()
    for name in files:
        with h5py.File(name) as file:
            for item in [*numbers(name), *file.attrs]:
                assert f"`{item}`" in specification


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_released_files_open_whole(cli, path):
    assert f"version {path.name[1]}" in cli("info", path).out
    h4mpi.save(h4mpi.load(path), "again.h5")
    with h5py.File(path) as old, h5py.File("again.h5") as new:
        for name in set(numbers(path)) - {"run/sums"}:
            assert_allclose(new[name], old[name], rtol=1e-12, atol=1e-20, err_msg=name)
        for name in set(old.attrs) - PROVENANCE - {"operator"}:
            np.testing.assert_equal(new.attrs[name], old.attrs[name], err_msg=name)
        if "operator" in old.attrs:  # of an artifact, which now states it as a product
            assert json.loads(new.attrs["powers"]) == product_for(old.attrs["operator"])


@pytest.mark.parametrize("path", SEVERAL, ids=lambda path: path.name)
def test_released_files_of_several_observables_open_whole(here, path):
    with h5py.File(path) as old:
        for observable in json.loads(old.attrs["observables"]):
            h4mpi.save(h4mpi.load(path, observable), "again.h5", overwrite=True)
            with h5py.File("again.h5") as new:
                assert set(new) == set(old[observable])
                for name in numbers("again.h5"):
                    np.testing.assert_array_equal(new[name], old[observable][name], err_msg=name)
                for name in set(old[observable].attrs) - PROVENANCE:
                    np.testing.assert_equal(new.attrs[name], old[observable].attrs[name])


def test_a_released_file_of_several_masses_gives_its_released_chiral_limit(cli):
    cli("chiral --pole lp", DATA / "v4-masses.h5")
    old, new = h4mpi.load(DATA / "v4-chiral.h5"), h4mpi.load("chiral.h5", "zq")
    assert_allclose(new.bin_means, old.bin_means)
    assert (new.total_error >= old.total_error).all()


def test_a_released_curve_is_had_at_other_points():
    old = h4mpi.load(DATA / "v4-result-factor.h5")
    again = old.at([4.0, *old.coordinates["p_gev"]])
    assert_allclose([again.value[1:], again.error[1:]], [old.value, old.error], rtol=1e-6)


def test_a_released_gauge_run_is_extended(cli):
    shutil.copy(DATA / "v2-gauge.h5", "ensemble.h5")
    assert "resuming after 4" in cli("generate --theory su3 --beta 5.7 --lattice 4 --configs 6").err
    old, new = (h4mpi.load(path, "ghost") for path in (DATA / "v2-gauge.h5", "ensemble.h5"))
    assert (new.bin_means[[0, 1, 3, 4]] == old.bin_means).all()


def test_a_released_run_and_its_journal_are_extended(cli):
    for suffix in ("h5", "h5.journal"):
        shutil.copy(DATA / f"v3-gauge.{suffix}", f"ensemble.{suffix}")
    line = "generate --theory su3 --beta 5.7 --lattice 4 --observables soft,vertex,loops"
    assert "resuming after 5" in cli(f"{line} --vertex-n2 3 --configs 6").err
    old, new = (h4mpi.load(path, "loop2") for path in (DATA / "v3-gauge.h5", "ensemble.h5"))
    assert (new.bin_means[:4] == old.bin_means).all()


def test_a_released_checkpoint_merges(cli):
    line = "generate --lattice 8 --bins 6 --seed 7 --mass 0.5"
    cli(f"{line} --first-config 12 --configs 8 --output rest.h5")
    cli("merge rest.h5 --output all.h5", DATA / "v1-generated.h5")
    cli(f"{line} --configs 20")
    assert_allclose(h4mpi.load("all.h5").bin_means, h4mpi.load("ensemble.h5").bin_means, atol=1e-9)


def test_a_released_checkpoint_resumes_on_the_same_streams(cli):
    shutil.copy(ROOT / "tests" / "data" / "v1-generated.h5", "old.h5")
    line = "generate --lattice 8 --configs 25 --bins 6 --seed 7 --mass 0.5"
    assert "resuming after 12" in cli(f"{line} --output old.h5").err
    cli(line)
    assert_allclose(h4mpi.load("old.h5").bin_means, h4mpi.load("ensemble.h5").bin_means, atol=1e-9)


def test_damage_is_refused_by_name_or_changes_nothing(cli, refused):
    cli("generate --lattice 8 --configs 40 --bins 20 --output good.h5")
    good, expected = Path("good.h5").read_bytes(), h4mpi.load("good.h5")
    rng, caught = np.random.default_rng(1), 0
    for position in rng.integers(len(good), size=150):
        damaged = bytearray(good)
        damaged[position] ^= 1 << rng.integers(8)
        Path("bad.h5").write_bytes(damaged)
        try:
            found = h4mpi.load("bad.h5")
        except h4mpi.InputError as error:
            assert "bad.h5" in str(error)
            caught += 1
        else:
            assert str(found) == str(expected)
            assert (found.bin_means == expected.bin_means).all()
    assert caught > 75
    for length in (0, 100, len(good) // 2, len(good) - 1):
        Path("cut.h5").write_bytes(good[:length])
        assert "cut.h5" in refused("analyze cut.h5")


def test_a_zeroed_chunk_is_caught_although_fletcher32_passes_it(cli, refused):
    cli("generate --lattice 8 --configs 10")
    with h5py.File("ensemble.h5") as file:
        chunk = file["run/sums"].id.get_chunk_info(0)
    with open("ensemble.h5", "r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))
    assert "ensemble.h5 is damaged" in refused("info ensemble.h5")


def test_foreign_and_future_files(cli, refused):
    h5py.File("foreign.h5", "w").close()
    assert "not an h4mpi file" in refused("info foreign.h5")
    cli("generate --lattice 4 --configs 2")
    with h5py.File("ensemble.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "upgrade h4mpi" in refused("info ensemble.h5")


def test_analyze_replaces_only_its_own_outputs(cli, refused):
    cli("generate --lattice 12 --configs 30")
    before = Path("ensemble.h5").read_bytes()
    Path("notes.txt").write_text("mine")
    line = "analyze ensemble.h5 --method local"
    for _ in range(2):
        cli(f"{line} --csv result.csv")
    table = np.genfromtxt("result.csv", delimiter=",", names=True)
    assert (table["value"] == h4mpi.load("result.h5").value).all()
    assert "is an ensemble" in refused(f"{line} --output ensemble.h5")
    for flags in (
        "--output notes.txt",
        "--csv notes.txt",
        "--csv ensemble.h5",
        "--plots notes.txt",
    ):
        refused(f"{line} {flags}")
    assert "not an h4mpi ensemble" in refused("analyze result.h5")
    assert (Path("ensemble.h5").read_bytes(), Path("notes.txt").read_text()) == (before, "mine")


def test_an_error_that_outlives_the_program_does_not_crash_its_exit(here):
    (here / "text.h5").write_text("not HDF5")
    program = """
import gc, h4mpi
try:
    h4mpi.load("text.h5")
except h4mpi.InputError as error:
    error.cycle = error
    gc.freeze()
else:
    raise SystemExit(1)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
