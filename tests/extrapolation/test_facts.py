"""An ensemble carries its spacing, and what h4mpi knows of its observable."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT, free_ensemble, noisy_propagator, write_table

import h4mpi
from benchmarks.theories import TUNING, simulate
from h4mpi._diagnostic import Cause, Refusal
from h4mpi.analysis import limit as driver
from h4mpi.ensemble.spacing import Spacing
from h4mpi.theories.gauge.theory import wilson_spacing

FREE, SU2 = "generate --lattice 8 --configs 4", "generate --theory su2 --lattice 4 --configs 4"


def spacing(path, observable=None):
    ensemble = h4mpi.load(path, observable)
    return ensemble.spacing, ensemble.spacing_error


def test_ingest_stores_it_and_derive_and_analyze_use_it(cli, refused):
    write_table("t", config=range(20), value=noisy_propagator(20))
    assert "0.0930(10) fm" in cli("ingest t --lattice 12 --spacing 0.093(1)").out
    cli("derive ensemble.h5 --expression 2*value --output twice.h5")
    assert spacing("twice.h5") == (0.093, 0.001)
    with h5py.File("twice.h5") as file:
        assert (file.attrs["spacing"], file.attrs["format_version"]) == (0.093, 5)
    assert "p_gev" not in cli("analyze twice.h5 --method global --order 2").out
    cli("analyze twice.h5 --spacing stored --at 3")
    assert h4mpi.load("result.h5").p2 == pytest.approx((3 * 0.093 / 0.1973269804) ** 2)
    assert "cannot read the spacing" in refused("ingest t --lattice 12 --overwrite --spacing x")
    cli("ingest t --lattice 12 --output bare.h5")
    assert "stores no spacing" in refused("analyze bare.h5 --spacing stored")
    assert "bare.h5 stores no spacing" in refused("continuum bare.h5 twice.h5")


@pytest.mark.parametrize("line", [FREE, f"{SU2} --beta 3 --observables gluon"])
def test_resuming_and_merging_keep_it(cli, refused, line):
    cli(f"{line} --output a.h5 --spacing 0.1")
    cli(f"{line} --output a.h5 --configs 6")
    cli(f"{line} --output b.h5 --seed 2")
    assert (spacing("a.h5"), spacing("b.h5")) == ((0.1, 0), (None, None))
    cli("merge b.h5 a.h5 --output c.h5")
    assert spacing("c.h5") == (0.1, 0)
    cli(f"{line} --output b.h5 --seed 2 --spacing 0.2")
    assert "0.1 fm, but b.h5 has 0.2 fm" in refused("merge a.h5 b.h5 --output d.h5")


def test_the_wilson_action_knows_its_spacing(cli):
    shown = cli(f"{SU2} --beta 2.427").out
    assert "0.10769(18) fm" in shown
    assert "√σ = 440 MeV" in shown
    gluon = h4mpi.load("ensemble.h5", "gluon")
    assert (gluon.dimension, gluon.renormalised) == (-2, True)
    assert str(wilson_spacing(3, 5.8)) == "0.13613(19) fm"
    assert "r₀ = 0.5 fm" in wilson_spacing(3, 6.4).source
    assert [wilson_spacing(*case) for case in ((3, 5.6), (3, 7.0), (2, 2.2), (2, 2.7))] == [
        None
    ] * 4


@pytest.mark.parametrize(
    ("colours", "betas"), [(3, (5.7, 5.8, 5.95, 6.07, 6.2)), (2, (2.427, 2.509))]
)
def test_the_interpolation_meets_the_published_values(colours, betas):
    for beta in betas:
        published, near = wilson_spacing(colours, beta), wilson_spacing(colours, beta + 1e-9)
        assert abs(near.value - published.value) < near.error


@pytest.mark.long
def test_a_released_gauge_run_gains_its_spacing_and_merges_with_a_new_one(cli):
    shutil.copy(ROOT / "tests" / "data" / "v2-gauge.h5", "old.h5")
    cli("generate --theory su3 --beta 5.7 --lattice 4 --configs 2 --seed 2")
    cli("merge old.h5 ensemble.h5 --output both.h5")
    assert spacing("both.h5", "ghost")[0] == pytest.approx(0.5 / 2.922)


@pytest.fixture
def said(monkeypatch):
    """The causes that a continuum limit of two bare gluons finds, from their facts alone."""
    monkeypatch.setattr(driver, "likeliest_explanation", lambda *_: None)
    facts = {"observable": "gluon", "dimension": -2, "renormalised": True}
    made = [
        replace(simulate(TUNING["free"], size, a, 1000, size), scale=Spacing(a, 0.001), **facts)
        for size, a in ((10, 0.15), (12, 0.125))
    ]

    def causes(spacings=None, **options):
        try:
            result = h4mpi.continuum_limit(made, spacings, at=[2.5], **options)
        except Refusal as refusal:
            return [diagnostic.cause for diagnostic in refusal.diagnostics]
        assert spacings or (result.ensembles["stated_spacing_error"] == 0.001).all()
        return [diagnostic.cause for diagnostic in result.diagnostics]

    return causes


@pytest.mark.long
def test_continuum_takes_stored_spacings_and_refuses_others(said):
    assert said(mu=3) == said([0.151, 0.125], mu=3) == []
    assert said([0.15, 0.12], mu=3) == [Cause.WRONG_SPACING]


@pytest.mark.long
def test_continuum_asks_for_flags_that_the_observable_needs(said):
    assert Cause.MISSING_FACTOR in said(dimension=-2)
    assert said(mu=3, mom=True) == [Cause.MISSING_DIMENSION]
    assert said(mu=3, mom=True, dimension=-2) == said(mu=3, mom=True, dressing=True) == []


def test_units_in_figures_and_parameters(cli):
    h4mpi.save(replace(free_ensemble(12, 1), dimension=-2, renormalised=False), "e.h5")
    cli("analyze e.h5 --method global --dressing --plots p --plot-format svg")
    assert "p² × F (no dimension)" in Path("p/fishbone.svg").read_text()
    n = np.array([n for n in np.ndindex(5, 5, 5) if sorted(n) == list(n)][1:])
    values = 0.05 * np.linalg.norm(n, axis=1) - 4 * h4mpi.lattice_coulomb(n)
    potential = h4mpi.Ensemble.from_points(
        n, values, 0 * values + 1e-4, lattice="16x16x16", space="position"
    )
    shown = str(h4mpi.extrapolate(potential, "cornell", spacing=0.1973269804))
    assert "sigma = 0.05 ± " in shown
    assert "in units of 1/a², or 0.05 ± " in shown
    assert "GeV²" in shown
