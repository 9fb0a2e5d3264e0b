"""Gauge configurations in other people's formats."""

import gzip
import struct
from functools import partial
from pathlib import Path

import gauge_writers as write
import numpy as np
import plain_gauge as plain
import pytest
from numpy.testing import assert_allclose

from h4mpi.readers import gauge

LINKS = plain.random_links((4, 4, 4, 6))
WRITERS = {
    "NERSC": write.nersc,
    "NERSC, two rows": partial(write.nersc, kind="<f4", rows=2),
    "NERSC, no byte order": partial(write.nersc, kind="<f8", FLOATING_POINT="IEEE64"),
    "ILDG": write.lime,
    "ILDG, single": partial(write.lime, kind=">f4"),
    "SciDAC": partial(write.lime, kind=">f4", scidac=True),
    "MILC": write.milc,
    "MILC, big-endian": partial(write.milc, kind=">f4"),
    "openQCD": write.openqcd,
    "HiRep": write.hirep,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_known_by_its_content(cli, name):
    WRITERS[name]("anything.txt", LINKS)
    assert_allclose(gauge.read("anything.txt").links, LINKS, atol=3e-7)
    shown = cli("info anything.txt").out
    assert name.split(",")[0] in shown
    assert "4x4x4x6" in shown
    assert f"{plain.plaquette(LINKS):.10f}"[:7] in shown


@pytest.mark.parametrize(
    "writer",
    [
        write.nersc,
        partial(write.nersc, rows=1),
        write.lime,
        partial(write.lime, rows=1),
        write.hirep,
    ],
)
def test_su2(here, writer):
    writer("su2", links := plain.random_links((4, 4, 4, 2), colours=2))
    assert_allclose(gauge.read("su2").links, links, atol=1e-14)


@pytest.mark.parametrize("name", WRITERS)
def test_damage_is_refused_by_name_before_any_work(refused, cli, name):
    WRITERS[name]("cfg.1", LINKS)
    good = Path("cfg.1").read_bytes()
    middle = len(good) // 16 * 8
    Path("cfg.2").write_bytes(good[:middle] + bytes(16) + good[middle + 16 :])
    assert "cfg.2" in (err := cli("measure cfg.1 cfg.2", status=2).err)
    assert "damaged" in err
    for length in (30, middle, len(good) - 9):
        Path("cfg.2").write_bytes(good[:length])
        assert "cfg.2: it is truncated" in refused("measure cfg.1 cfg.2")
    assert not Path("ensemble.h5").exists()


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("openQCD", "HiRep")])
def test_damage_that_only_the_checksum_sees(refused, name):
    """The lowest bit of one number moves neither the plaquette nor unitarity."""
    WRITERS[name]("cfg", LINKS)
    data = bytearray(Path("cfg").read_bytes())
    number = LINKS[3, 1, 2, 1, 2, 0, 1].real
    for kind in ("<f4", ">f4", "<f8", ">f8"):
        stored = np.array(number, kind).tobytes()
        if (start := data.find(stored)) >= 0:
            data[start if kind[0] == "<" else start + len(stored) - 1] ^= 1
    Path("cfg").write_bytes(data)
    assert "its checksum is" in refused("info cfg")


def test_what_no_checksum_sees(refused):
    open_ends, stretched = LINKS.copy(), LINKS.copy()
    open_ends[-1, ..., 3, :, :] = 0
    stretched[2, 1, 1, 1, 0] *= 1.01
    for links, changes, cause in (
        (open_ends, {}, "open boundaries"),
        (stretched, {}, "direction x at t = 2"),
        (LINKS, {"PLAQUETTE": "0.59"}, "states the plaquette 0.59"),
        (LINKS, {"LINK_TRACE": "0.1"}, "states the link trace"),
        (LINKS, {"BOUNDARY_4": "DIRICHLET"}, "periodic"),
        (LINKS, {"DIMENSION_4": "six"}, "DIMENSION_4"),
        (LINKS, {"DIMENSION_4": 10**12}, "truncated"),
    ):
        write.nersc("cfg", links, **changes)
        assert cause in refused("info cfg")


def test_files_that_cannot_be_measured_together(refused):
    write.nersc("cfg.1", LINKS)
    for name, links in {
        "short": LINKS[:4],
        "su2": plain.random_links((4, 4, 4, 6), colours=2),
        "odd": LINKS[:5],
    }.items():
        write.nersc(name, links)
    Path("packed").write_bytes(gzip.compress(Path("cfg.1").read_bytes()))
    Path("noise").write_bytes(np.random.default_rng(1).bytes(5000))
    for line, cause in {
        "cfg.1 short": "short holds SU(3) on 4x4x4x4",
        "cfg.1 su2": "su2 holds SU(2)",
        "cfg.1 --lattice 8": "--lattice is 8",
        "cfg.1 ./cfg.1": "twice",
        "cfg.1 --output cfg.1 --overwrite": "also an input",
        "cfg.1 missing": "missing",
        "odd": "even",
        "packed": "unpack",
        "noise": "no NERSC",
    }.items():
        assert cause in refused(f"measure {line}")


def test_hirep_quaternions(here):
    links = plain.random_links((4, 4, 4, 6), 2)
    stored = np.roll(links, 1, axis=4).transpose(0, 3, 2, 1, 4, 5, 6)
    a, b = stored[..., 0, 0], stored[..., 1, 0]
    quaternions = np.stack([a.real, b.imag, b.real, a.imag], axis=-1)
    start = struct.pack(">5id", 2, 6, 4, 4, 4, plain.plaquette(links))
    Path("q").write_bytes(start + quaternions.astype(">f8").tobytes())
    np.testing.assert_allclose(gauge.read("q").links, links, atol=1e-14)


@pytest.mark.parametrize("colours", [2, 3])
def test_staggered_phases_are_no_damage(refused, colours):
    links = plain.random_links((4,) * 4, colours)
    _, z, y, x = np.indices((4,) * 4)
    signs = (-1.0) ** np.stack([0 * x, x, x + y, x + y + z], axis=-1)
    write.nersc("cfg", links * signs[..., None, None])
    assert "phases" in refused("info cfg")
    assert "damaged" not in refused("info cfg")


@pytest.mark.parametrize("line", ["info", "measure", "analyze", "ingest --lattice 8"])
def test_a_git_lfs_pointer_is_named(refused, line):
    Path("data").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n")
    assert "git lfs pull" in refused(f"{line} data")
