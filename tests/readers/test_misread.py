"""Tables that invite a wrong guess. Each is read rightly, or is refused."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import SHARED_DATA, needs_data, refusal
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._diagnostic import Cause
from h4mpi.geometry import Lattice, Momenta
from h4mpi.readers import gauge

POINTS = Momenta(Lattice.parse(12)).orbits()[1:40]
EXACT = 1 / (((2 * np.pi * POINTS / 12) ** 2).sum(axis=1) + 1)
VALUES = EXACT * (1 + 0.01 * np.random.default_rng(0).normal(size=(24, len(POINTS))))
INGEST = "ingest t.csv --overwrite --lattice"


def save(header, rows, delimiter=","):
    Path("t.csv").write_text("".join(delimiter.join(map(str, r)) + "\n" for r in [header, *rows]))


def causes():
    return [found.cause for found in h4mpi.load("ensemble.h5").diagnostics]


def assert_read():
    ensemble, control = (
        h4mpi.load("ensemble.h5"),
        h4mpi.Ensemble.from_points(POINTS, VALUES, lattice=12),
    )
    assert_allclose([ensemble.mean, ensemble.error], [control.mean, control.error])
    assert not ensemble.warnings


def long_rows(cell):
    return [
        [c, *cell(n), v] for c, row in enumerate(VALUES) for n, v in zip(POINTS, row, strict=True)
    ]


FORMS = {
    "spaces": lambda n: " ".join(map(str, n)),
    "underscores": lambda n: "_".join(map(str, n)),
    "NumPy 2": lambda n: f'"{tuple(n)}"',
    "brackets": lambda n: str(n),
}


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("form", FORMS)
def test_a_vector_in_one_cell(cli, form, delimiter):
    save(["config", "p", "value"], long_rows(lambda n: [FORMS[form](n)]), delimiter)
    cli(f"{INGEST} 12")
    assert_read()


@pytest.mark.parametrize("first", ["config", "", None])
@pytest.mark.parametrize("form", FORMS)
def test_a_column_for_each_momentum(cli, form, first):
    table = [[first, *map(FORMS[form], POINTS)], *([c, *row] for c, row in enumerate(VALUES))]
    header, *rows = [row[1:] if first is None else row for row in table]
    save(header, rows)
    cli(f"{INGEST} 12")
    assert_read()


def test_of_two_vectors_the_named_one_is_read(cli, refused):
    save(["config", "mode", "p", "value"], long_rows(lambda n: [n + 1, n]))
    assert "--point-columns" in refused(f"{INGEST} 12")
    assert "'mode', 'p'" in refused(f"{INGEST} 12 --point-columns k")
    cli(f"{INGEST} 12 --point-columns p")
    assert_read()
    save(["config", "source_position", "p", "value"], long_rows(lambda n: [0 * n, n]))
    cli(f"{INGEST} 12")
    assert_read()


@pytest.mark.parametrize("prefix", ["x", "V", ""])
def test_default_names_are_only_positions(cli, refused, prefix):
    names = [f"{prefix}{i}" for i in range(1, 7)]
    save(names, [[*n, v, 0.9 * v] for n, v in zip(POINTS, EXACT, strict=True)])
    line = f"{INGEST} 12 --point-columns {','.join(names[:4])}"
    assert "--value-column" in refused(line)
    cli(f"{line} --value-column {names[4]} --error-column {names[5]}")
    assert_allclose(h4mpi.load("ensemble.h5").mean, EXACT)


@pytest.mark.parametrize(
    "profile", [[1, 0.01], np.exp(-0.02 * np.arange(8)), np.cosh(0.3 * np.arange(-4, 5))]
)
@pytest.mark.parametrize("prefix", ["C", ""])
def test_numbered_columns_that_are_no_configurations(refused, prefix, profile):
    names = [f"{prefix}{i}" for i in range(len(profile))]
    rows = np.column_stack([POINTS, np.outer(EXACT, profile)])
    save(["n1", "n2", "n3", "n4", *names], rows)
    assert "--value-column" in refused(f"{INGEST} 12")


@pytest.mark.parametrize(
    ("name", "more", "flags"),
    [("c{}", [], ""), ("{}", ["mean", "std"], ""), ("G2_{}_re", [], "--config-column G2_*_re")],
)
def test_numbered_columns_that_are_configurations(cli, name, more, flags):
    rows = np.column_stack([POINTS, VALUES.T, *[VALUES.mean(0), VALUES.std(0)][: len(more)]])
    save(["n1", "n2", "n3", "n4", *map(name.format, range(len(VALUES))), *more], rows)
    cli(f"{INGEST} 12 {flags}")
    assert_read()


@pytest.mark.parametrize("header", [["p", "D", "dD"], ["p2", "p4", "value"], ["a", "b", "c"]])
def test_a_header_without_components_is_quoted(refused, header):
    save(header, [[1, 2, 3], [2, 3, 4]])
    assert ",".join(header) in refused(f"{INGEST} 12")


@pytest.mark.parametrize("periodic", [False, True])
def test_loops_beyond_half_the_lattice(cli, wrong, periodic):
    r = np.arange(1, 16)
    distance = np.minimum(r, 16 - r) if periodic else r
    values = 0.1 * distance + 1e-3 * np.random.default_rng(1).normal(size=len(r))
    save(
        ["x", "y", "z", "value", "error"], np.column_stack([r, 0 * r, 0 * r, values, 1e-3 + 0 * r])
    )
    if periodic:
        assert not cli(f"{INGEST} 16x16x16 --space position").err
    else:
        assert wrong(f"{INGEST} 16x16x16 --space position").causes == [Cause.NOT_PERIODIC]
    cli(f"{INGEST} 32x32x32 --space position")
    assert not causes()


@pytest.mark.parametrize("header", ["R", "xyz"])
def test_the_length_of_a_loop_is_no_component(cli, refused, header):
    zeros = [0] * (len(header) - 1)
    rows = [[r, *zeros, t, np.exp(-0.1 * r * t), 0.01] for r in range(1, 7) for t in (1, 2)]
    save([*header, "T", "value", "error"], rows)
    for lattice in ("12x12x12", "12x12x12x24"):
        assert "--where" in refused(f"{INGEST} {lattice} --space position")
    cli(f"{INGEST} 12x12x12 --space position --where T=2")
    assert_allclose(h4mpi.load("ensemble.h5").mean, np.exp(-0.2 * np.arange(1, 7)))


def near_the_diagonal(half, seed):
    """Samples that share 99% of their variance, as RI-MOM data do."""
    n = Momenta(Lattice.parse("20x20x20x40")).orbits()
    p = 2 * np.pi * (n + np.array([0, 0, 0, half])) / [20, 20, 20, 40]
    p2, rng = (p**2).sum(axis=1), np.random.default_rng(seed)
    kept = (p2 > 0.8) & (p2 < 6) & ((p**4).sum(axis=1) < 0.33 * p2**2)
    noise = 4e-3 * (rng.normal(size=(20, 1)) + 0.1 * rng.normal(size=(20, kept.sum())))
    return n[kept], (1 + 0.1 * np.log(1 + 1 / p2[kept]) + 0.01 * p2[kept]) * (1 + noise)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("half", [0, 0.5])
def test_the_boundary_in_time_shows_below_the_shared_noise(half, seed):
    n, values = near_the_diagonal(half, seed)
    make = partial(h4mpi.Ensemble.from_points, n, values, lattice="20x20x20x40")
    assert not make(antiperiodic_time=bool(half)).warnings
    assert refusal(make, antiperiodic_time=not half).cause is Cause.WRONG_AXES


def test_components_that_count_from_one():
    values = EXACT + (VALUES - EXACT) / 10
    found = refusal(h4mpi.Ensemble.from_points, POINTS + 1, values, lattice=12)
    assert found.cause is Cause.WRONG_ORIGIN


def test_samples_are_not_advised_for_a_fault_in_a_few_points():
    members = np.vstack([POINTS, -POINTS])
    values = np.hstack([VALUES, VALUES[::-1] * (1 + 1e-3)])
    values[:, -3:] *= 1.2
    found = refusal(h4mpi.Ensemble.from_points, members, values, lattice=12)
    assert found.cause is Cause.UNLIKE_MEMBERS


DATA = SHARED_DATA / "misread"


@needs_data
@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("near-diagonal/antiperiodic.csv", "24x24x24x48", Cause.WRONG_AXES),
        ("near-diagonal/antiperiodic.csv", "24x24x24x48 --antiperiodic-time", None),
        (
            "near-diagonal/time-first.csv",
            "24x24x24x48 --antiperiodic-time --point-columns n0,n1,n2,n3",
            Cause.WRONG_AXES,
        ),
        ("one-based/in.csv", "16", Cause.WRONG_ORIGIN),
        ("loops-beyond-half/offaxis.csv", "16x16x16 --space position", Cause.NOT_PERIODIC),
    ],
)
def test_tables_after_bug_reports(cli, wrong, name, flags, cause):
    line = f"ingest {DATA / name} --lattice {flags}"
    assert wrong(line).causes == [cause] if cause else not cli(line).err


@needs_data
def test_hireps_quaternions_and_grids_checkpoint_hold_the_same_links():
    hirep, grid = (
        gauge.read(str(DATA / "gauge" / n)) for n in ("quaternions.hirep", "grid.scidac")
    )
    assert hirep.plaquette == pytest.approx(0.6000587634, abs=1e-10)
    assert_allclose(hirep.links, grid.links, atol=1e-12)
