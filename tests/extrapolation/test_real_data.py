"""A quenched gluon propagator made with GLU, and the HAL QCD ΞΞ potential of arXiv:1805.02365."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SHARED_DATA, needs_data, rms
from numpy.testing import assert_allclose

import h4mpi
from benchmarks import gluon

TABLE = SHARED_DATA / "gluon" / "gluon-16.txt"
pytestmark = needs_data

REFERENCE = {
    "--order 2 --n2-max 48": (
        [1.57506160, 0.64868112, 0.27634268, 0.19174612],
        [0.008765, 0.002418, 0.001002, 0.002328],
    ),
    "--order 4 --n2-max 63": (
        [1.57137222, 0.64839419, 0.28998251, 0.21097512],
        [0.009496, 0.004555, 0.002252, 0.001918],
    ),
}


@pytest.mark.parametrize("flags", REFERENCE)
def test_gluon_reference_values(cli, flags):
    cli("ingest --lattice 16 --bin-size 1", TABLE)
    cli(f"analyze ensemble.h5 --method global {flags}")
    result = h4mpi.load("result.h5")
    chosen = np.isin(result.coordinates["n2"], [9, 18, 36, 48])
    assert_allclose(result.value[chosen], REFERENCE[flags][0], rtol=0, atol=6e-9)
    assert_allclose(result.error[chosen], REFERENCE[flags][1], rtol=0, atol=6e-7)


def test_glu_files_equal_the_table(cli):
    cli("ingest --lattice 16 --bin-size 1 --output table.h5", TABLE)
    cli("ingest --lattice 16 --format glu", *sorted(TABLE.parent.glob("*.bin")))
    table, glu = h4mpi.load("table.h5"), h4mpi.load("ensemble.h5")
    assert glu.chain.config_ids.tolist() == [6, 12, 18]
    assert (glu.n == table.n).all()
    assert_allclose(glu.bin_means, table.bin_means[:3], rtol=1e-11)


def test_auto_agrees_between_halves_and_between_windows(cli):
    cli("ingest --lattice 16", TABLE)
    for first, second in gluon.comparisons(h4mpi.load("ensemble.h5")).values():
        pulls = gluon.pulls(first, second)
        # The shells move together, so their rms is about one draw of a Gaussian.
        assert rms(pulls) < 2
        assert np.abs(pulls).max() < 3


@pytest.mark.parametrize("method", ["auto", "global"])
def test_the_xixi_potential_becomes_smooth(cli, method):
    cli("ingest --lattice 40x40x40 --space position", SHARED_DATA / "xixi" / "xixi-40.txt")
    assert "not a goodness of fit" in cli(f"analyze ensemble.h5 --method {method} --plots p").out
    result = h4mpi.load("result.h5")
    assert result.r2.max() == 400
    assert result.value.min() < 0 < result.value.max()
    assert (np.diff(result.value[result.r2 <= 30]) < 0).all()
    assert Path("p/fishbone.png").stat().st_size > 10_000


def test_a_wider_window_costs_the_xixi_potential_little(cli):
    table = SHARED_DATA / "xixi" / "xixi-40-t13.txt"
    cli("ingest --lattice 40x40x40 --space position --value-column tot", table)
    narrow, wide = (h4mpi.extrapolate(h4mpi.load("ensemble.h5"), n2_max=end) for end in (64, None))
    assert (wide.error[: len(narrow.error)] < 2 * narrow.error).all()
    assert abs(wide.value[0] - narrow.value[0]) < narrow.error[0]


def cuts(pattern):
    return sorted((SHARED_DATA / "glu-cuts").glob(pattern))


@pytest.mark.parametrize(
    ("pattern", "flags", "cause"),
    [
        ("G2F2*_16_*", "--lattice 8", "MAXMOM at most 15"),
        ("G2F2*_15_*", "--lattice 16", "pass --lattice 8x8x8x8"),
        ("MOMgg*", "--lattice 8 --component longitudinal", "three-gluon"),
        ("G2spG2t*", "--lattice 8x8x8", "--component spatial or temporal"),
        ("G2spG2t*", "--lattice 8x8x8 --component longitudinal", "spatial or temporal"),
        ("STATPOT*", "--lattice 8x8x8 --space position", "static potential"),
        ("[GM][2O][FM]*_15_*", "--lattice 8", "one kind"),
    ],
)
def test_glu_files_of_other_kinds_are_named(refused, pattern, flags, cause):
    assert cause in refused(f"ingest {flags}", *cuts(pattern))


@pytest.mark.parametrize(("pattern", "cause"), [("G2F2*_16_*", "edge"), ("STAT*", "static")])
def test_renamed_glu_files_are_known_by_their_content(refused, pattern, cause):
    Path("mine.1.bin").write_bytes(cuts(pattern)[0].read_bytes())
    assert cause in refused("ingest mine.1.bin --lattice 8")


def test_glu_files_of_other_kinds_are_read(cli):
    def read(flags, pattern):
        cli(f"ingest --overwrite {flags}", *cuts(pattern))
        return h4mpi.load("ensemble.h5").mean

    propagator = read("--lattice 8", "G2F2*_15_*")
    assert propagator[0] == pytest.approx(5.84, abs=0.01)
    assert_allclose(read("--lattice 8", "MOMgg*"), propagator)
    spatial, temporal = (
        read(f"--lattice 8x8x8 --component {part}", "G2spG2t*") for part in ("spatial", "temporal")
    )
    assert not np.allclose(spatial, temporal)
