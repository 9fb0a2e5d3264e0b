import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import brute_average, command, numbers
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import h4mpi
from h4mpi.ensemble import Stream
from h4mpi.geometry import Lattice
from h4mpi.parallel.split import share
from h4mpi.simd.philox import AMPLITUDES, philox, uniforms
from h4mpi.theories.free.kernel import Kernel, Part
from h4mpi.theories.free.model import FIXED_POINT, FreeField

# The philox4x32 10 rows of Random123's kat_vectors: counter, key, output.
KNOWN_ANSWERS = [
    "0 0 0 0 0 0 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff " * 6 + "408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
]


def ratios(model, seed, index):
    row = np.zeros(len(model.n), dtype=np.int64)
    Kernel(model, seed).add([Part(row, np.array([index]), 0.0, 1.0)])
    return row / FIXED_POINT


@pytest.mark.parametrize("line", KNOWN_ANSWERS)
def test_philox_known_answers(line):
    words = [int(word, 16) for word in line.split()]
    key = words[4] | words[5] << 32
    assert list(philox(tuple(words[:4]), key)) == words[6:]
    lanes = tuple(np.full(3, word, dtype=np.uint64) for word in words[:4])
    assert np.array(philox(lanes, key)).T.tolist() == [words[6:]] * 3


@pytest.mark.parametrize("lattice", ["10", "5", "2", "6x6x6x9", "8x8x8x4", "8x8x8"])
def test_the_kernel_sums_the_fft_of_the_field(lattice):
    seed, index = 2**64 - 3, 2**32 - 1
    field = h4mpi.free_field(lattice, mass=0.3, seed=seed, index=index)
    assert field.dtype == np.float64
    model = FreeField(Lattice.parse(lattice), 0.3)
    expected = brute_average(np.abs(np.fft.fftn(field)) ** 2 / field.size, model.n)
    assert ratios(model, seed, index) == pytest.approx(expected / model.propagator, abs=2**-35)


def test_a_word_of_zero_is_no_infinity():
    index = 467670  # found by search: one word in 2³² is zero
    assert uniforms(1, index, np.array([82]), np.array([38]), AMPLITUDES) == 2.0**-33
    model = FreeField(Lattice.parse(10), 1.0)
    power = np.abs(np.fft.fftn(h4mpi.free_field(10, index=index))) ** 2 / 10**4
    expected = brute_average(power, model.n) / model.propagator
    assert ratios(model, 1, index) == pytest.approx(expected, abs=2**-35)


def test_the_whitened_field_is_white_gaussian_noise():
    field = h4mpi.free_field(12, mass=0.5, seed=4)
    hat2 = sum(np.meshgrid(*[4 * np.sin(np.pi * np.arange(12) / 12) ** 2] * 4, sparse=True))
    white = np.fft.ifftn(np.fft.fftn(field) * np.sqrt(hat2 + 0.25)).real
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    for axis in range(4):
        assert abs(np.mean(white * np.roll(white, 1, axis))) < 4 / np.sqrt(white.size)


def test_orbit_averages_are_chi_squared_with_k_degrees_of_freedom():
    model = FreeField(Lattice.parse(8), 1.0)
    k = model.multiplicity
    uniform = stats.chi2.cdf([k * ratios(model, 9, index) for index in range(400)], k)
    for orbits in (model.real, ~model.real):
        assert stats.kstest(uniform[:, orbits].ravel(), "uniform").pvalue > 1e-3
    between_orbits = np.corrcoef(uniform.T)[np.triu_indices(len(k), 1)]
    assert np.abs(between_orbits).max() < 5 / np.sqrt(400)
    assert abs(np.corrcoef(uniform[1:].ravel(), uniform[:-1].ravel())[0, 1]) < 4 / np.sqrt(
        uniform.size
    )


def test_stored_errors_are_those_of_a_real_field(cli):
    cli("generate --lattice 16 --configs 1030")
    ensemble = h4mpi.load("ensemble.h5")
    exact = FreeField(Lattice.parse(16), 1.0).propagator
    expected = exact * np.sqrt(2 / (ensemble.multiplicity * 1030))
    assert np.mean((ensemble.error / expected) ** 2) == pytest.approx(
        1, abs=4 * np.sqrt(2 / 99 / 495)
    )
    assert stats.kstest((ensemble.mean - exact) / expected, "norm").pvalue > 1e-3


def test_a_bin_holds_the_configurations_of_its_index(cli):
    cli("generate --lattice 4 --configs 7 --first-config 5 --bins 3 --seed 8")
    fields = [h4mpi.free_field(4, seed=8, index=index) for index in (6, 9)]
    expected = h4mpi.Ensemble.from_arrays(fields, field=True).mean
    ensemble = h4mpi.load("ensemble.h5")
    assert ensemble.bin_counts.tolist() == [2, 2, 3]
    assert ensemble.bin_means[0] == pytest.approx(expected, abs=1e-10)


def test_a_massless_zero_mode_is_left_out_and_said_to_be(cli):
    assert "zero mode" in cli("generate --lattice 4 --mass 0 --configs 5").out
    assert h4mpi.load("ensemble.h5").n.any(axis=1).all()
    assert h4mpi.free_field(4, mass=0).mean() == pytest.approx(0, abs=1e-15)


@given(st.integers(0, 50), st.integers(1, 40), st.integers(2, 9), st.integers(1, 70))
def test_shares_are_equal_and_add_up_exactly(first, count, bins, ranks):
    model = FreeField(Lattice.parse(12), 1.0)
    kernel, counts = Kernel(model, 3), Stream(3, first, count).counts(bins)
    shared, whole = np.zeros((2, bins, len(model.n)), dtype=np.int64)
    for rank in range(ranks):
        pieces = share(first, counts, rank, ranks)
        assert sum(len(p.indices) * (p.stop - p.start) for p in pieces) == pytest.approx(
            count / ranks
        )
        kernel.add([Part(shared[p.bin], p.indices, p.start, p.stop) for p in pieces])
    kernel.add(
        [Part(whole[i % bins], np.array([i]), 0.0, 1.0) for i in range(first, first + count)]
    )
    assert (shared == whole).all()


def test_the_instruction_set_changes_no_bit(cli):
    cli("generate --lattice 10 --configs 20 --output native.h5")
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run(command("generate --lattice 10 --configs 20"), env=plain, check=True)
    assert numbers("ensemble.h5") == numbers("native.h5")


def test_the_field_needs_no_compiler():
    code = "import sys, h4mpi; h4mpi.free_field(4); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
