"""What the library offers beside the fits: facts, figures, messages and units."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import LOW_ORBITS, PATH, ROOT, free_ensemble, free_propagator, noisy_propagator
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import h4mpi
from h4mpi._options import option, written_as_flags
from h4mpi._units import HBAR_C
from h4mpi.library import results
from h4mpi.plots.paper import COMPARED

DATA = ROOT / "tests" / "data"


def sampled(**keywords):
    return h4mpi.Ensemble.from_points(LOW_ORBITS, noisy_propagator(30), lattice=12, **keywords)


def test_an_ensemble_tells_its_facts():
    quarks = free_ensemble("4x4x4x8", antiperiodic=True)
    assert quarks.lattice == (4, 4, 4, 8)
    assert_allclose(quarks.momenta[1], [0, 0, 0, 3 * np.pi / 8])
    assert_allclose(quarks.p2, (quarks.momenta**2).sum(axis=1))
    assert quarks.beta is quarks.tau_int is None
    assert 0 < sampled().tau_int < 1.5
    gluon = h4mpi.load(ROOT / "examples/qcd/qcd-12.h5", "gluon")
    assert gluon.beta == 5.8
    assert h4mpi.load(DATA / "v3-gauge.h5", "gluon").beta > 0
    assert h4mpi.observables(DATA / "v2-gauge.h5")[0] == "gluon"
    assert not hasattr(h4mpi.load(DATA / "v1-position.h5"), "momenta")


def test_select_keeps_the_bins_and_can_be_stored(here):
    whole = sampled()
    h4mpi.save(whole.select(whole.p2 < 3), "low.h5")
    assert (h4mpi.load("low.h5").bin_means == whole.bin_means[:, whole.p2 < 3]).all()
    for mask in ([True], whole.p2, whole.p2 < 0):
        with pytest.raises(h4mpi.InputError, match="mask"):
            whole.select(mask)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("v1-result-auto", "fishbone artifacts residuals chi2-scan"),
        ("v2-result-continuum", "approach residuals"),
        ("v4-result-factor", "factors residuals"),
        ("v1-position", "orbits"),
        ("v1-pair", "orbits"),
        ("v1-generated", "orbits raw-fishbone"),
    ],
)
def test_every_figure_is_a_figure(name, kinds):
    stored = h4mpi.load(DATA / f"{name}.h5")
    for kind in (None, *kinds.split()):
        figure = stored.plot(kind)
        assert isinstance(figure, Figure) and figure.axes[0].has_data()
    with pytest.raises(h4mpi.InputError, match=kinds.split()[0]):
        stored.plot("other")


def test_the_figures_of_the_study_come_from_a_free_field(cli):
    cli("generate --lattice 16 --configs 40")
    ensemble = h4mpi.load("ensemble.h5")
    for kind in (*COMPARED, "chi2-scan"):
        assert ensemble.plot(kind).axes[0].has_data()


def test_the_chiral_figure():
    masses = [
        h4mpi.Ensemble.from_points(LOW_ORBITS, noisy_propagator(30) + m, lattice=12, mass=m)
        for m in (0.1, 0.2)
    ]
    assert h4mpi.chiral_limit(masses).plot("chiral").axes[0].get_xlabel() == "$am$"


def test_each_matsubara_mode_has_its_colour():
    result = h4mpi.load(DATA / "v1-result-slices.h5")
    drawn = [own for own in result.plot().axes[0].containers if "nt" in own.get_label()]
    assert len({own[0].get_color() for own in drawn}) == len(set(result.coordinates["nt"])) > 1


def test_jupyter_gets_tables_in_which_text_stays_text():
    ensemble = sampled(observable="<b>$x$")
    for shown in (ensemble, h4mpi.extrapolate(ensemble, "democratic")):
        html = shown._repr_html_()
        assert "<table>" in html and "&lt;b&gt;" in html and "$x$" not in html
    assert ensemble.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_table_replaces_only_a_table(cli):
    cli("generate --lattice 12 --configs 30")
    cli("analyze ensemble.h5 --method local --csv command.csv")
    for _ in range(2):
        h4mpi.load("result.h5").to_csv("library.csv")
    assert Path("library.csv").read_text() == Path("command.csv").read_text()
    with pytest.raises(h4mpi.InputError, match="not a table"):
        h4mpi.load("result.h5").to_csv("ensemble.h5")


@pytest.mark.parametrize(
    ("named", "flag", "keyword"),
    [
        (option.n2_min(0), "--n2-min 0", "`n2_min=0`"),
        (option.spacings([0.1, 0.07]), "--spacing 0.1 0.07", "`spacings=[0.1, 0.07]`"),
        (option.linear(False), "--no-linear", "`linear=False`"),
        (option.where("a b=1"), "--where 'a b=1'", '`where="a b=1"`'),
        (option.lambda_, "--lambda", "`lambda_`"),
    ],
)
def test_an_option_as_a_flag_and_as_a_keyword(named, flag, keyword):
    with written_as_flags():
        assert str(named) == flag
    assert str(named) == keyword


def test_a_name_that_looks_like_a_flag_stays_as_it_is(here):
    with pytest.raises(h4mpi.InputError, match=r"z --mass_x\.h5"):
        h4mpi.load("z --mass_x.h5")


def test_an_unknown_keyword_is_not_ignored():
    with pytest.raises(TypeError, match="n2min"):
        h4mpi.extrapolate(free_ensemble(8), n2min=0)


def test_the_library_names_keywords_and_the_commands_flags(cli, refused):
    slow = np.repeat(noisy_propagator(30), 6, axis=0) + 1e-5 * noisy_propagator(180)
    options = {"lattice": 12, "bin_size": 1, "accept": "short-bins"}
    h4mpi.save(ensemble := h4mpi.Ensemble.from_points(LOW_ORBITS, slow, **options), "e.h5")
    result = h4mpi.extrapolate(ensemble, "democratic")
    for text in map(str, (ensemble, result, ensemble.warnings, result.warnings)):
        assert "bin_size" in text and "--" not in text
    assert "--bin-size auto" in cli("info e.h5").err
    assert "--bin-size auto" in cli("analyze e.h5 --method democratic").err
    with pytest.raises(h4mpi.InputError, match="`cut_size`"):
        h4mpi.extrapolate(ensemble, cut_size=1)
    assert "--cut-size" in refused("analyze e.h5 --cut-size 1")


def test_fits_run_on_one_blas_thread_and_restore_the_rest(monkeypatch):
    def counts():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    seen, run = [], results.analyze
    monkeypatch.setattr(results, "analyze", lambda *own: seen.append(counts()) or run(*own))
    with threadpool_limits(2, "blas"):
        h4mpi.extrapolate(sampled(), "democratic")
        assert (seen, counts()) == ([{1}], {2})


@pytest.mark.long
def test_another_unit_is_the_same_fit_without_fm(cli, refused):
    for size in (8, 12):
        n, values, errors = free_propagator(size, mass=8 / size)
        h4mpi.save(h4mpi.Ensemble.from_points(n, values, errors, lattice=size), f"{size}.h5")
    line = "continuum 8.h5 12.h5 --dimension -2 --n2-min 0 --at 0.9 1.5"
    cli(f"{line} --spacing {HBAR_C} {HBAR_C / 1.5} --output gev.h5")
    done = cli(f"{line} --spacing 1 0.6666666667 --unit $xi --csv xi.csv --plots plots")
    assert not re.search(r"GeV|\bfm\b|_gev", done.out + done.err + Path("xi.csv").read_text())
    result = h4mpi.load("result.h5")
    assert_allclose(result.value, h4mpi.load("gev.h5").value, rtol=1e-5)
    assert (abs(result.value - 1 / (result.coordinates["p"] ** 2 + 1)) < 3 * result.error).all()
    assert_allclose(result.at([1.5]).value, result.value[1])
    assert r"\$xi" in result.plot().axes[1].get_xlabel()
    shipped = [ROOT / f"examples/qcd/qcd-{size}.h5" for size in (12, 16)]
    assert "in fm" in refused("continuum --observable gluon --unit r0", *shipped)


@pytest.mark.long
def test_the_notebook(here, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PATH", PATH)
    os.symlink(ROOT / "examples" / "qcd", "qcd")
    notebook = nbformat.read(ROOT / "examples" / "table_to_figure.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=here)
    shown = [
        set(out["data"])
        for cell in notebook.cells
        for out in cell.get("outputs", ())
        if "data" in out
    ]
    assert ["image/png" in kinds for kinds in shown] == [False, True, False, True]
    assert "text/html" in shown[0] & shown[2]
    assert Path("gluon.pdf").stat().st_size and Path("gluon.csv").read_text().startswith("p_gev")
