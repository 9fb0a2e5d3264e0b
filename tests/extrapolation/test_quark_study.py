"""The shipped quark data."""

import numpy as np
import pytest
from helpers import ROOT, SHARED_DATA, needs_data, refusal, rms
from plain_quark import NAMES

import h4mpi
from benchmarks import quark_study
from h4mpi._diagnostic import Cause

FILES = {size: ROOT / "examples" / "quarks" / f"quarks-{size}.h5" for size in (16, 24)}


def test_they_are_small_and_complete():
    assert sum(path.stat().st_size for path in FILES.values()) < 3e6
    for (size, path), configs, mass in zip(FILES.items(), (60, 30), (0.0526, 0.0382), strict=True):
        found = h4mpi.load(path, "lp", mass)
        assert (found.lattice, found.n_configs, found.warnings) == ((size,) * 4, configs, ())


@needs_data
@pytest.mark.long
def test_they_agree_with_an_independent_code(cli):
    """All orbits of one observable move together, so each pull counts as one Gaussian number."""
    flags = "--lattice 16 --antiperiodic-time --samples jackknife --mass-column mass"
    cli(f"ingest {flags} --value-column {','.join(NAMES)}", SHARED_DATA / "quark/beta6.0-16.txt.gz")
    for name in NAMES:
        for mass in (0.0781, 0.0526, 0.02745):
            own, other = (h4mpi.load(path, name, mass) for path in (FILES[16], "ensemble.h5"))
            assert (own.n == other.n).all()
            assert rms((own.mean - other.mean) / np.hypot(own.error, other.error)) < 3.3


def test_the_usual_line_lies_near_the_ward_identity(cli):
    cli("chiral --pole lp --output chiral0.h5", FILES[16])
    assert float(quark_study.usual_line("v", 0).partition("(")[0]) == pytest.approx(0.778, rel=0.07)


@pytest.mark.long
def test_the_mass_function_is_refused_without_blaming_a_spacing(cli):
    """The Wilson term makes the lattices agree in lattice units, as if they had one spacing."""
    for size, path in FILES.items():
        cli(f"chiral --pole lp --output chiral{size}.h5", path)
        cli(f"derive chiral{size}.h5 --expression b/zq --output {size}.h5")
    masses = [h4mpi.load(f"{size}.h5") for size in FILES]
    found = refusal(h4mpi.continuum_limit, masses, dimension=1, n2_min=0)
    assert found.cause is Cause.LARGE_ARTIFACTS
