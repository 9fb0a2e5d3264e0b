"""Inputs that invite a plausible wrong number. Each gives the right one, or is refused."""

import numpy as np
import pytest
from helpers import SHARED_DATA, needs_data

import h4mpi
from h4mpi._diagnostic import Cause

DATA = SHARED_DATA / "defaults"
pytestmark = needs_data
long = pytest.mark.long
QUARKS = "--antiperiodic-time --mass-column"
SCALAR = "--operator s --nf 3 --lambda 0.338(12)"
PAIRS = "--space pair --twisted --mass 0"


@pytest.fixture
def ingest(cli):
    return lambda files, flags: cli(f"ingest --lattice {flags}", *sorted(DATA.glob(files)))


def assert_orbit(path, index, truth, largest_error):
    found = h4mpi.load(path)
    assert abs(found.mean[index] - truth) < 2 * found.total_error[index] < 2 * largest_error


def assert_factors(truths, largest_error):
    found = h4mpi.load("result.h5").parameters.values()
    for (value, error), truth in zip(found, truths, strict=True):
        assert abs(value - truth) < 2 * error < 2 * largest_error


def test_a_bare_mass(ingest, cli, wrong):
    ingest("bare-mass/*", f"16 {QUARKS} m0 --value-column zq,ls --spacing 0.07")
    assert wrong("chiral ensemble.h5").causes == [Cause.BARE_MASSES]
    cli("chiral ensemble.h5 --critical-mass -0.31")
    cli("derive chiral.h5 --expression zq/ls --output z.h5")
    cli(f"renormalize z.h5 {SCALAR}")
    assert_factors([0.65], 0.04)


def test_a_hopping_parameter(ingest, cli, wrong):
    ingest("kappa-as-mass/*", f"8 {QUARKS} kappa --value-column zq")
    assert "--kappa-critical" in wrong("chiral ensemble.h5").text
    cli("chiral ensemble.h5 --kappa-critical 0.135196")
    assert_orbit("chiral.h5", 10, 0.8, 0.01)


@pytest.mark.parametrize(
    ("form", "name"), [("pole", "lp"), ("pole2", "lp"), ("quad2", "zq"), ("sqrt", "zq")]
)
def test_the_form_in_the_mass(ingest, cli, form, name):
    ingest(f"chiral-form/{form}.txt", f"8 {QUARKS} mass --value-column {name}")
    assert not cli("chiral ensemble.h5").err
    assert_orbit("chiral.h5", 10, 1, 0.1)


@long
@pytest.mark.parametrize(
    ("name", "lattices", "truth"),
    [("small", {16: 0.12, 24: 0.08}, 1.2), ("aM", {12: 0.16, 16: 0.12, 24: 0.08}, 0.15)],
)
def test_artifacts_of_order_a(ingest, cli, name, lattices, truth):
    for size in lattices:
        ingest(f"order-a/{name}-{size}.txt", f"{size} --independent --output {size}.h5")
    files = [f"{size}.h5" for size in lattices]
    assert "--no-linear" in cli("continuum", *files, "--at=2", "--spacing", *lattices.values()).out
    result = h4mpi.load("result.h5")
    assert abs(result.value[0] - truth) < 2 * result.error[0] < 0.04 * truth


def test_a_chain_with_a_memory(ingest):
    ingest("default-bin-size/*", "8")
    assert_orbit("ensemble.h5", 0, 0.6306, 0.01)


@pytest.mark.parametrize(
    ("name", "flags", "cause", "cure"),
    [
        ("samples-as-configs", "12", Cause.UNDECLARED_SAMPLES, "--samples jackknife"),
        ("wrong-convention", "12", Cause.WRONG_AXES, "--antiperiodic-time"),
        ("not-periodic", "12x12x12 --space position", Cause.NOT_PERIODIC, "--lattice 24x24x24"),
        (
            "overlapping-jackknife",
            "16 --antiperiodic-time --value-column ls --samples jackknife",
            Cause.OVERLAPPING_SAMPLES,
            "",
        ),
    ],
)
def test_what_ingest_refuses(cli, wrong, name, flags, cause, cure):
    line, files = f"ingest --lattice {flags}", list((DATA / name).iterdir())
    found = wrong(line, *files)
    assert found.causes == [cause]
    assert cure in found.text
    cli(f"{line} {cure or f'--accept {cause.word}'}", *files)


def test_a_ratio_of_values_with_errors(ingest, cli):
    ingest("errors-only-ratio/*", "16 --antiperiodic-time --value-column zq,ls")
    cli("derive ensemble.h5 --expression Z=zq/ls --independent --output z.h5")
    z, zq, ls = h4mpi.load("z.h5"), *(h4mpi.load("ensemble.h5", name) for name in ("zq", "ls"))
    assert z.mean[0] == pytest.approx(0.58809, abs=1e-5)
    assert z.error / z.mean == pytest.approx(np.hypot(zq.error / zq.mean, ls.error / ls.mean), 1e-3)


def test_momenta_that_end_too_low(ingest, refused):
    ingest("low-reach/*", f"24x24x24x48 {PAIRS} --spacing 0.12")
    assert "too low" in refused(f"renormalize ensemble.h5 {SCALAR} --scheme smom --mu 3")


@long
def test_the_factor_of_the_mass(ingest, cli, wrong):
    for size, a in ((24, 0.11), (32, 0.083), (48, 0.071)):
        flags = f"{size}x{size}x{size}x{2 * size} {PAIRS} --spacing {a} --output m{size}.h5"
        ingest(f"mass-factor/L{size}.txt", flags)
        cli(f"derive m{size}.h5 --expression 1/value --output s{size}.h5")
    line = f"renormalize {SCALAR} --scheme smom --mu 3"
    assert "Z_m = 1/Z_S" in wrong(f"{line} m24.h5 m32.h5 m48.h5").text
    cli(f"{line} s24.h5 s32.h5 s48.h5")
    assert_factors([0.7, 0.7, 0.69], 0.06)
