"""The rule: what is known to be wrong is refused, unless that one cause is accepted."""

import json
import re
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest
from helpers import ROOT, limit_plan, noisy_propagator, refusal, write_table
from numpy.testing import assert_allclose

import h4mpi
from benchmarks.theories import TUNING, simulate
from h4mpi._diagnostic import Cause, Refusal
from h4mpi.analysis import limit as driver
from h4mpi.fit.plan import Plan

QUARKS = ROOT / "examples" / "quarks" / "quarks-16.h5"
Z = partial(h4mpi.z_factors, nf=0, lambda_="0.242(15)")


def test_the_manual_sorts_every_cause():
    page = (ROOT / "docs" / "refusals.md").read_text()
    refusals, warnings = (
        set(re.findall(r"`([a-z-]+)`", " ".join(re.findall(r"^\| (.*?) \|", part, re.M))))
        for part in page.split("## Warnings")
    )
    assert refusals == {cause.word for cause in Cause if cause.refuses}
    assert warnings == {cause.word for cause in Cause if not cause.refuses}


def test_accept_overrides_one_cause_and_every_later_file_records_it(cli, wrong, refused):
    values = noisy_propagator(40)[[*range(40), 3]]
    write_table("t.txt", config=range(41), weight=np.linspace(1, 2, 41), value=values)
    line = "ingest t.txt --lattice 12"
    assert wrong(line).causes == [Cause.COPIES, Cause.IGNORED_WEIGHTS]
    assert wrong(f"{line} --accept copies").causes == [Cause.IGNORED_WEIGHTS]
    assert "not 'all'" in refused(f"{line} --accept all")
    cli(f"{line} --accept copies --accept ignored-weights --accept drift")
    cli("derive ensemble.h5 --expression 2*value --output twice.h5")
    cli("analyze twice.h5 --method global")
    for path in ("ensemble.h5", "twice.h5", "result.h5"):
        assert "ignored-weights" in cli(f"info {path}").out
        with h5py.File(path) as file:
            assert json.loads(file.attrs["accepted"]) == ["copies", "ignored-weights"]


def test_a_fault_that_a_released_file_stores_is_refused_when_it_is_used(cli, wrong):
    write_table("t.txt", config=range(41), value=noisy_propagator(40)[[*range(40), 3]])
    cli("ingest t.txt --lattice 12 --accept copies")
    h4mpi.save(replace(h4mpi.load("ensemble.h5"), accepted=()), "old.h5")
    cli("info old.h5")
    for line in ("analyze old.h5", "derive old.h5 --expression 2*value --output twice.h5"):
        assert wrong(line).causes == [Cause.COPIES]
    cli("analyze old.h5 --method global --accept copies")


# What h4mpi knows of the quark's observables.


class Admitted(Exception):
    pass


@pytest.fixture
def no_fit(monkeypatch):
    """These refusals need none."""

    def settled(*_):
        raise Admitted

    monkeypatch.setattr(Plan, "settled", settled)


@pytest.fixture
def derived(cli):
    cli("chiral", QUARKS)

    def of(expression):
        cli(f"derive chiral.h5 --expression {expression} --output z.h5 --overwrite")
        return h4mpi.load("z.h5")

    return of


@pytest.mark.parametrize(
    ("expression", "options", "cause"),
    [
        ("lp/zq", {"operator": "p"}, Cause.WRONG_OPERATOR),
        ("zq/la", {"operator": "v"}, Cause.WRONG_OPERATOR),
        ("lp/ls", {"operator": "p/s"}, Cause.WRONG_OPERATOR),
        ("zq/ls", {"operator": "s", "scheme": "smom"}, Cause.WRONG_SCHEME),
    ],
)
def test_data_that_are_another_factor(derived, no_fit, expression, options, cause):
    assert refusal(Z, derived(expression), **options).cause is cause


@pytest.mark.parametrize(
    ("expression", "operator"),
    [("zq", "q"), ("zq/lp", "p"), ("1/(lv/zq)", "v"), ("0.78*lv/ls", "s"), ("ls/lp", "p/s")],
)
def test_every_way_to_write_a_factor_is_admitted(derived, no_fit, expression, operator):
    with pytest.raises(Admitted):
        Z(derived(expression), operator=operator)


def test_the_measured_zq_is_not_that_of_smom_gamma(derived, no_fit):
    found = refusal(Z, derived("zq"), operator="q", scheme="smom-gamma")
    assert (found.cause, found.options) == (
        Cause.WRONG_SCHEME,
        {"scheme": "ri-prime", "space": "pair"},
    )


def test_smom_gamma_takes_the_field_from_the_vector_vertex(no_fit):
    ap = np.outer(np.linspace(0.7, 2.2, 12), [1, 1, 0, 0, 0, -1, -1, 0]) / 2**0.5
    options = {"lattice": 24, "space": "pair", "twisted": True, "units": "ap"}
    samples = 1 + 0.01 * np.random.default_rng(0).normal(size=(30, 12))
    zq, lv, ls = (
        h4mpi.Ensemble.from_points(ap, k * samples**k, observable=name, **options)
        for k, name in enumerate(("zq", "lv", "ls"), 1)
    )
    fit = partial(Z, spacings=[0.08, 0.06], operator="s", scheme="smom-gamma")

    def on_two_lattices(field):
        return [h4mpi.combine(lambda f, s, z=z: z * f / s, field, ls) for z in (0.7, 0.8)]

    with pytest.raises(Refusal) as caught:
        fit(on_two_lattices(zq))
    assert {found.cause for found in caught.value.diagnostics} == {Cause.WRONG_SCHEME}
    with pytest.raises(Admitted):
        fit(on_two_lattices(lv))


def test_the_artifact_of_another_operator(derived, no_fit):
    z = derived("zq/lv")
    scalar, vector = (h4mpi.one_loop_artifact(z, own) for own in "sv")
    assert refusal(Z, z, operator="v", artifact=[scalar]).cause is Cause.WRONG_ARTIFACT
    with pytest.raises(Admitted):
        Z(z, operator="v", artifact=[vector])


def test_the_one_loop_artifact_has_the_boosted_coupling():
    some = h4mpi.load(QUARKS, "zq", 0.0781)
    some = some.select(some.p2 < 0.4)
    own, given = (h4mpi.one_loop_artifact(some, "v", coupling=g2) for g2 in (None, 1 / 0.593693))
    assert_allclose(own.mean, given.mean, rtol=1e-5)


def test_the_action_is_stored_and_kept(cli, refused):
    values = noisy_propagator(20)
    for mass in (0.01, 0.02):
        write_table("t", config=range(20), zq=values * (1 + mass), lv=values**2 + mass)
        action = "--c1 Symanzik --csw 1.2 --coupling 1.9 --hyp 0.75,0.6,0.3 --smearing-steps 2"
        cli(f"ingest t --lattice 12 --value-column zq,lv --mass {mass} {action} --output {mass}.h5")
    cli("chiral 0.01.h5 0.02.h5")
    cli("derive chiral.h5 --expression zq/lv --output z.h5")
    cli("artifact z.h5 --operator v")
    stated = {"c1": -1 / 12, "csw": 1.2, "coupling": 1.9, "hyp": [0.75, 0.6, 0.3]}
    z = replace(h4mpi.load("z.h5"), action=None)
    expected = h4mpi.one_loop_artifact(z, "v", **stated, smearing_steps=2)
    assert_allclose(h4mpi.load("artifact.h5").mean, expected.mean)
    cli("ingest t --lattice 12 --value-column zq,lv --mass 0.03 --csw 1.2 --output thin.h5")
    assert "--accept mixture" in refused("chiral 0.01.h5 thin.h5 --overwrite")


@pytest.mark.parametrize(
    ("masses", "bare"), [((0.12,), False), ((0.12, 0.2), False), ((0.12, 0.15), True)]
)
def test_masses_that_may_be_hopping_parameters(masses, bare):
    measured = [h4mpi.load(QUARKS, "zq", mass) for mass in (0.0526, 0.0781)]
    measured = [replace(own, mass=mass) for own, mass in zip(measured, masses, strict=False)]
    h4mpi.chiral_limit(measured)
    ingested = [replace(own, action=None) for own in measured]
    if bare:
        assert refusal(h4mpi.chiral_limit, ingested).cause is Cause.BARE_MASSES
    assert h4mpi.chiral_limit(ingested, kappa_critical=0.16 if bare else None).mass == 0


def test_the_error_of_z_at_one_mass_covers_the_way_to_zero(derived):
    heavy = h4mpi.combine(np.divide, *(h4mpi.load(QUARKS, name, 0.0781) for name in ("zq", "ls")))
    chiral = derived("zq/ls")
    result = Z(heavy, operator="s")
    shift = np.median((heavy.mean / chiral.mean - 1)[chiral.p2 > 1])
    assert abs(shift) < result.parameter_budget["Z1"]["chiral"] / result.parameters["Z1"][0] < 0.2


def at_masses(*masses):
    return [
        replace(simulate(TUNING["free"], size, a, 1000, size), mass=mass * a)
        for (size, a), mass in zip(((10, 0.15), (12, 0.125)), masses, strict=True)
    ]


def test_a_continuum_limit_of_unlike_masses(monkeypatch):
    monkeypatch.setattr(driver, "likeliest_explanation", lambda *_: None)
    options = {"spacings": [0.15, 0.125], "mu": 3, "at": [2.5]}
    found = refusal(h4mpi.continuum_limit, at_masses(0.3, 0.5), **options)
    assert found.cause is Cause.UNLIKE_MASSES
    assert h4mpi.continuum_limit(at_masses(0.3, 0.35), **options).budget["chiral"] > 0
    plan = limit_plan(at_masses(0.3, 0.3), [0.15, 0.125])
    assert not any(dataset.ensemble.doubts for dataset in plan.datasets)


@pytest.mark.parametrize(
    ("observable", "expression", "linear"),
    [("gluon", "gluon*ghost^2", False), (None, "2*value", True)],
)
def test_what_is_known_to_lack_order_a(cli, observable, expression, linear):
    for size in (12, 16):
        path = ROOT / "examples" / "qcd" / f"qcd-{size}.h5"
        if not observable:
            own = h4mpi.load(path, "gluon")
            own = h4mpi.Ensemble.from_points(own.n, own.bin_means, lattice=size)
            h4mpi.save(own, path := f"own{size}.h5")
        cli(f"derive --expression {expression} --output {size}.h5", path)
    made = [h4mpi.load(f"{size}.h5") for size in (12, 16)]
    assert (1 in limit_plan(made, [0.1361, 0.1021]).orders) == linear
