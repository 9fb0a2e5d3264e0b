"""Input past any sensible size is refused at once, under a cap on memory."""

import gzip
import resource
from pathlib import Path

import h5py
import pytest
from helpers import launch


def capped(line):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))

    return launch(line, status=2, timeout=30, preexec_fn=cap).stderr


@pytest.mark.parametrize("start", ["", "n1 n2 n3 n4 value error\n0 0 0 1 1 1\n"])
def test_an_endless_line(here, start):
    Path("t.gz").write_bytes(gzip.compress(start.encode()) + gzip.compress(b"1 " * 2**20) * 750)
    line = 1 + start.count("\n")
    assert f"line {line}: past the limit" in capped("ingest t.gz --lattice 8")
    assert "past the limit" in capped("generate --config t.gz")


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 10**5 + "]" * 10**5, "a = " + "{b = " * 10**5, "a" + ".a" * 10**5 + "=1"],
    ids=["lists", "tables", "keys"],
)
def test_deep_nesting(here, text):
    Path("deep.toml").write_text(text)
    assert "nested too deeply" in capped("generate --config deep.toml")


def test_a_huge_number(refused):
    Path("huge.toml").write_text("seed = " + "9" * 10**5)
    assert "not valid TOML" in refused("generate --config huge.toml")


def test_binary_files_that_claim_too_much(here):
    with open("G2F2.1.bin", "wb") as file:
        file.write(bytes([0, 0, 0, 9, 0, 0, 0, 4]))
        file.truncate(2**32)
    assert "not a GLU propagator" in capped("ingest G2F2.1.bin --lattice 8")
    with h5py.File("many.h5", "w") as file:
        file.create_dataset("G", (10**11, 4, 4, 4), "f8", chunks=(1, 4, 4, 4))[0] = 1
    assert "past the limit" in capped("ingest many.h5 --lattice 4x4x4 --format array")
