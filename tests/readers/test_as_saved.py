"""Inputs modelled on public files and bug reports. The truth is 1/(p² + 0.25)."""

import numpy as np
import pytest
from helpers import SHARED_DATA, needs_data, rms
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._diagnostic import Cause

DATA = SHARED_DATA / "as-saved"
pytestmark = needs_data
ARRAY = "--format array --lattice 16x16x16"


@pytest.fixture
def ingest(cli):
    def run(line, status=0):
        pattern, _, flags = line.partition(" ")
        return cli(
            f"ingest --lattice 12 --overwrite {flags}", *sorted(DATA.glob(pattern)), status=status
        )

    return run


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("jackknife_samples.txt --config-column jk", "--samples jackknife"),
        ("jackknife_files/*", "--samples jackknife"),
        ("bootstrap_samples.txt --config-column boot", "--samples bootstrap"),
        ("duplicated_configs.txt", "identical"),
        (f"fftshifted.npy {ARRAY}", "--centred"),
        ("cut_last_line.txt", "mid-line"),
        ("antiperiodic_unflagged.txt --lattice 12x12x12x24", "--antiperiodic-time"),
        ("time_first_numbered.txt --lattice 16x16x16x32", "time first"),
        ("time_first_antiperiodic.npy --format array --antiperiodic-time", "--axes tzyx"),
        ("unthermalised_start.txt", "--skip"),
        ("autocorrelated_unbinned.txt --bin-size 1", "--bin-size"),
        ("several_masses.txt", "--where"),
        ("momenta_as_ap.csv --value-column Dr", "--units ap"),
    ],
)
def test_the_cause_is_named(ingest, line, message):
    assert message in ingest(line, 2).err


def test_anisotropic_data_are_stored_and_only_fitted_by_slice(ingest, wrong, cli):
    assert "3.4" in ingest("anisotropic.csv --lattice 16x16x16x32 --value-column D(q)_s").err
    assert wrong("analyze ensemble.h5").causes == [Cause.UNLIKE_SLICES]
    cli("analyze ensemble.h5 --nt 0")


@pytest.mark.parametrize(
    "line",
    [
        "control.txt",
        "second_error_column.csv --value-column ZP",
        "reweighting_column.txt --weight-column weight",
        "sources/*",
        "streams_letter_ids.txt --bin-size auto",
        "replica_column.txt",
        "replica_labels.txt",
        "tagged_rows.txt --columns tag,n1,n2,n3,n4,value,error",
        "origin_zero_error.txt",
        "several_masses.txt --where mass=0.01",
        "half_integer_time.txt --lattice 12x12x12x24 --antiperiodic-time",
        "momenta_as_ap.csv --value-column Dr --units ap",
        "gvar_notation.txt",
        "plus_minus.txt",
        "complex_text.txt",
        "complex_parens.txt",
        f"fftshifted.npy {ARRAY} --centred",
        f"zero_mode_inf.npy {ARRAY}",
        f"complex_zero_imag.npy {ARRAY}",
        f"compound_re_im.h5 {ARRAY}",
        "time_first_antiperiodic.npy --format array --antiperiodic-time --axes tzyx",
    ],
)
def test_the_orbits_are_those_of_the_lattice_propagator(ingest, line):
    assert "smooth" not in ingest(line).err
    ensemble = h4mpi.load("ensemble.h5")
    ratio = h4mpi.combine(lambda f, phat2: f * (phat2 + 0.25), ensemble)
    assert rms(ratio.mean - 1) < 0.02  # the files' noise; a misreading costs 10% or more


def test_declared_samples_give_the_controls_result(ingest):
    results = []
    for line in (
        "control.txt",
        "jackknife_samples.txt --samples jackknife",
        "jackknife_files/* --samples jackknife",
        "bootstrap_samples.txt --samples bootstrap",
    ):
        ingest(line)
        results.append(h4mpi.extrapolate(h4mpi.load("ensemble.h5")))
    control, *jackknives, bootstrap = results
    for result in jackknives:
        assert_allclose([result.value, result.error], [control.value, control.error], rtol=2e-3)
    assert rms((bootstrap.value - control.value) / control.error) < 1
    assert np.median(bootstrap.error / control.error) == pytest.approx(1, abs=0.25)
